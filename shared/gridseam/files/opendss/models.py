"""Finds a model's master file and the folder that it may read from."""

import io
import os
import zipfile
from pathlib import Path

from gridseam.errors import InputError
from gridseam.files.opendss.folders import Archive, Folder, LocalFolder, OneFile
from gridseam.files.opendss.masters import find_master, is_script
from gridseam.files.opendss.script import Script, join_files
from gridseam.files.text import Source, name_of, read_bytes

_NAMES_MASTER = b"gridseam master: "


def is_archive(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_master(path: Path) -> bool:
    """Whether this is a model on disk, which may need the files around it."""
    if path.suffix.lower() == ".dss" or os.path.isdir(path):  # noqa: PTH112  Path's can raise.
        return True
    is_other = path.suffix.lower() in (".m", ".mat", ".json", ".zip")
    return not is_other and os.path.isfile(path) and is_script(read_bytes(path))  # noqa: PTH113


def read_script(source: Source) -> Script:
    """From a master file, a folder or a zip, or from the bytes of a zip or of a lone file."""
    return join_files(*_open(source))


def bundle(path: str | os.PathLike[str]) -> bytes:
    """A zip of exactly the files that a master file or folder needs, with the master named."""
    try:
        folder, master = _open(path)
        needed = join_files(folder, master).files
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            archive.comment = _NAMES_MASTER + master.encode()
            for name in sorted(set(needed)):
                # With no date, so that the same model gives the same bytes.
                archive.writestr(zipfile.ZipInfo(name), folder.read(name), zipfile.ZIP_DEFLATED)
    except InputError as error:
        raise error.within(name_of(path)) from None
    return packed.getvalue()


def _open(source: Source) -> tuple[Folder, str]:
    path = None if isinstance(source, bytes) else Path(os.path.realpath(source))
    if path and path.is_dir():
        folder = LocalFolder(path.parent)
        paths = (Path(path.name, name).as_posix() for name in folder.entries(path.name))
        return folder, find_master(folder, paths)
    content = read_bytes(source)
    if is_archive(content):
        archive = Archive(content)
        if archive.comment.startswith(_NAMES_MASTER):
            return archive, archive.comment.removeprefix(_NAMES_MASTER).decode(errors="replace")
        return archive, find_master(archive, archive.paths)
    if path is None or not path.is_file():
        return OneFile(content), "Master.dss"
    # The root is one level up, because models share line codes with their siblings.
    return LocalFolder(path.parent.parent), Path(path.parent.name, path.name).as_posix()
