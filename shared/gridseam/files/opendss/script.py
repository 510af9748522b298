"""Joins a model's files into one list of commands, so that the engine never sees a user's path.

Only what names a file is understood here. Everything else is left for the engine to parse.
"""

import base64
import io
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from gridseam.errors import Fault, InputError
from gridseam.files.opendss.folders import Folder
from gridseam.files.text import decode
from gridseam.input_limits import MAX_FILES, MAX_UNPACKED_BYTES, MIB

_MOST_COMMANDS = 2_000_000
_DEEPEST = 50
_NAME = r""""[^"]*"|'[^']*'|\([^()]*\)|\[[^\[\]]*\]|\{[^{}]*\}"""
_FILE_COMMAND = re.compile(
    rf"(red\w*|com\w*|cd|busc\w*|lat\w*)(?:[\s,]+|(?=[\"'(\[]))(?:file\s*=\s*)?({_NAME}|[^\s,=]+)",
    re.IGNORECASE,
)
_DATA_PATH = re.compile(rf"set\s.*?\bdatapath\s*=\s*({_NAME}|[^\s,]+)", re.IGNORECASE)
_DEFINITION = re.compile(r"~|(new|edit|more|m|batchedit)\s|[^\s=]+\s*=", re.IGNORECASE)
_DATA_FILE = re.compile(
    rf"""\b((?:pq)?csv(?:file)?|sng(?:file)?|dbl(?:file)?|file)\s*=\s*({_NAME}|[^\s,)\]}}"']+)""",
    re.IGNORECASE,
)
_BEFORE_COMMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^!/]|/(?!/))*+""")
_CIRCUIT = re.compile(r"""^\s*new\s+(object\s*=\s*)?["']?circuit\.""", re.IGNORECASE | re.MULTILINE)
_PROGRAM_MARKS = (b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


@dataclass
class Script:
    commands: list[tuple[str, str]] = field(default_factory=list)
    """Each with its place in the user's files."""
    data: dict[str, str] = field(default_factory=dict)
    """Load shapes and coordinates, in base 64, under the plain names that the commands now use."""
    notes: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)


def _defines_circuit(text: str) -> bool:
    return any(_CIRCUIT.match(line) for _, line in _commands(text))


def find_master(folder: Folder, paths: Iterable[str]) -> str:
    """The uppermost Master.dss, else the one file that defines a circuit or is named master."""
    models = sorted(path for path in paths if path.lower().endswith(".dss"))
    names = {path: posixpath.basename(path).lower() for path in models}
    found = [path for path in models if names[path] == "master.dss"]
    found = found or [path for path in models if "master" in names[path]]
    found = found or [path for path in models if _defines_circuit(model_text(folder.read(path)))]
    if not found:
        raise InputError.at("", "holds no .dss file with a 'New Circuit' command")
    depth = min(path.count("/") for path in found)
    found = [path for path in found if path.count("/") == depth]
    if len(found) > 1:
        cause = f"holds several models ({', '.join(found[:8])}); name the one to read Master.dss"
        raise InputError.at("", cause)
    return found[0]


def join_files(folder: Folder, master: str) -> Script:
    joiner = _Joiner(folder, master)
    joiner.include(master, ())
    return joiner.script


class _Joiner:
    def __init__(self, folder: Folder, master: str) -> None:
        self.script = Script()
        self._folder, self._home = folder, posixpath.dirname(master)
        self._working = self._home
        self._data_names: dict[str, str] = {}
        self._bytes = 0

    def include(self, path: str, parents: tuple[str, ...]) -> None:
        if path in parents or len(parents) > _DEEPEST:
            raise InputError.at("", f"{path!r} redirects to itself, or redirects lie too deep")
        shown = posixpath.relpath(f"/{path}", f"/{self._home}")
        for number, line in _commands(model_text(self._read(path))):
            place = f"{shown}, line {number}" if parents else f"line {number}"
            try:
                self._add(place, line, (*parents, path))
            except InputError as error:
                raise InputError(Fault(f.place or place, f.cause) for f in error.faults) from None

    def _add(self, place: str, line: str, parents: tuple[str, ...]) -> None:
        named = _FILE_COMMAND.match(line)
        word, written = (named[1].lower(), _unquoted(named[2])) if named else ("?", "")
        directory = posixpath.dirname(parents[-1])
        if "redirect".startswith(word) or "compile".startswith(word):
            path = self._find(directory, written)
            if word.startswith("c"):
                self._working = posixpath.dirname(path)
            self.include(path, parents)
        elif "buscoords".startswith(word) or "latlongcoords".startswith(word):
            try:
                self._append(place, f"{word} {self._data(directory, written, is_text=True)}")
            except InputError as error:
                self.script.notes.append(f"{place}: no coordinates: {error}")
        elif word == "cd":
            self._change_directory(directory, written)
        elif _DEFINITION.match(line):
            self._append(place, _DATA_FILE.sub(lambda use: self._renamed(use, directory), line))
        else:
            if moved := _DATA_PATH.match(line):
                self._change_directory(directory, _unquoted(moved[1]))
            self._append(place, line)

    def _append(self, place: str, command: str) -> None:
        if len(self.script.commands) >= _MOST_COMMANDS:
            raise InputError.at("", f"a model may have at most {_MOST_COMMANDS:,} commands")
        self.script.commands.append((place, command))

    def _change_directory(self, directory: str, written: str) -> None:
        """Often a folder on its author's machine, which then does not matter."""
        with suppress(InputError):
            self._working = self._folder.find(directory, written) or self._working

    def _renamed(self, use: re.Match[str], directory: str) -> str:
        is_text = not use[1].lower().startswith(("sng", "dbl"))
        return f"{use[1]}={self._data(directory, _unquoted(use[2]), is_text)}"

    def _data(self, directory: str, written: str, is_text: bool) -> str:
        path = self._find(directory, written)
        if path not in self._data_names:
            content = self._read(path)
            if is_text:
                content = model_text(content).encode()
            elif content.startswith(_PROGRAM_MARKS):
                raise InputError.at("", f"{written!r} is a program, and not data")
            self._data_names[path] = name = f"data{len(self._data_names)}"
            self.script.data[name] = base64.b64encode(content).decode()
        return self._data_names[path]

    def _find(self, directory: str, written: str) -> str:
        for start in dict.fromkeys((directory, self._working)):
            for name in (written, f"{written}.dss"):
                if found := self._folder.find(start, name):
                    return found
        hint = "; zip the master file together with the files that it names"
        raise InputError.at("", f"no file {written!r}{'' if self._folder.entries('') else hint}")

    def _read(self, path: str) -> bytes:
        content = self._folder.read(path)
        self.script.files.append(path)
        self._bytes += len(content)
        if len(self.script.files) > MAX_FILES or self._bytes > MAX_UNPACKED_BYTES:
            limit = f"{MAX_FILES:,} files or {MAX_UNPACKED_BYTES // MIB} MiB"
            raise InputError.at("", f"the model reads more than {limit}")
        return content


def model_text(content: bytes) -> str:
    """Some exporters leave a few NUL bytes in a line. UTF-16 has many, and keeps them."""
    return decode(
        content if content.count(0) > len(content) / 8 else content.replace(b"\0", b" ")
    ).text


def _commands(text: str) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, raw in enumerate(io.StringIO(text), start=1):
        line = raw.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
            continue
        if ("!" in line or "//" in line) and (code := _BEFORE_COMMENT.match(line)):
            line = code[0].rstrip()
        if line:
            yield number, line


def _unquoted(token: str) -> str:
    return token[1:-1].strip() if token[0] in "\"'([{" and len(token) > 1 else token
