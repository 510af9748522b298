"""Tells an OpenDSS script from other files, and finds the master among a folder's files."""

import posixpath
import re
from collections.abc import Iterable
from contextlib import suppress

from gridseam.errors import InputError
from gridseam.files.opendss.folders import Folder
from gridseam.files.opendss.script import commands_of, join_files, model_text

FEEDER_FORMATS = (
    "a feeder is read from OpenDSS (a master file, its folder or a zip), "
    "MATPOWER (.m or .mat) or pandapower (.json)"
)
_CIRCUIT = re.compile(r"""new\s+(object\s*=\s*)?["']?circuit\.""", re.IGNORECASE)
_INCLUDES = re.compile(r"""(redirect|compile)(\s+\S+$|\s*["'(\[]|\s+\S+\.\w)""", re.IGNORECASE)
_LOAD = re.compile(r"""new\s+(object\s*=\s*)?["']?load\.""", re.IGNORECASE)
_SCRIPT_ENDINGS = ("", ".dss", ".txt", ".dat", ".ckt", ".odss", ".opendss")


def is_script(content: bytes) -> bool:
    """Whether it defines a circuit, or names another script."""
    return _has(content, _CIRCUIT, _INCLUDES)


def find_master(folder: Folder, paths: Iterable[str]) -> str:
    """The uppermost Master.dss, else the one file that is named master or defines a circuit."""
    names = {path: posixpath.basename(path).lower() for path in sorted(paths)}
    models = [path for path, name in names.items() if name.endswith(".dss")]
    scripts = [
        path for path, name in names.items() if posixpath.splitext(name)[1] in _SCRIPT_ENDINGS
    ]

    def having(among: Iterable[str], *commands: re.Pattern[str]) -> list[str]:
        return [path for path in among if _has(_content(folder, path), *commands)]

    found = (
        [path for path in models if names[path] == "master.dss"]
        or [path for path in models if "master" in names[path]]
        or having((path for path in scripts if "master" in names[path]), _CIRCUIT, _INCLUDES)
    )
    if found:
        return _uppermost(found)
    found = having(models, _CIRCUIT) or having(scripts, _CIRCUIT) or having(names, _CIRCUIT)
    if not found:
        raise InputError.at("", f"holds no file with a 'New Circuit' command; {FEEDER_FORMATS}")
    circuit = _uppermost(found)
    if any(_LOAD.match(command) for _, command in join_files(folder, circuit).commands):
        return circuit
    # With no load it is only a part, if another file puts it together with the rest.
    others = having((path for path in scripts if path != circuit), _INCLUDES)
    return _uppermost([path for path in others if _reads(folder, path, circuit)] or [circuit])


def _uppermost(paths: list[str]) -> str:
    depth = min(path.count("/") for path in paths)
    found = [path for path in paths if path.count("/") == depth]
    if len(found) > 1:
        cause = f"holds several models ({', '.join(found[:8])}); name the one to read Master.dss"
        raise InputError.at("", cause)
    return found[0]


def _has(content: bytes, *commands: re.Pattern[str]) -> bool:
    with suppress(InputError):
        lines = commands_of(model_text(content))
        return any(command.match(line) for _, line in lines for command in commands)
    return False


def _content(folder: Folder, path: str) -> bytes:
    """A script that cannot be read is refused. Any other file is passed over."""
    try:
        return folder.read(path)
    except InputError:
        if path.lower().endswith(".dss"):
            raise
        return b""


def _reads(folder: Folder, master: str, path: str) -> bool:
    with suppress(InputError):
        return path in join_files(folder, master).files
    return False
