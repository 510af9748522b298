"""The files that a model may read, found as Windows would find them."""

import io
import os
import posixpath
import re
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path

from gridseam.errors import InputError
from gridseam.files.text import read_bytes
from gridseam.input_limits import MAX_FILES, MAX_UNPACKED_BYTES, MIB


class Folder(ABC):
    """Paths are relative to the folder's root, with forward slashes."""

    @abstractmethod
    def entries(self, directory: str) -> Iterable[str]:
        """The names in a directory, or none if it is not one."""

    @abstractmethod
    def read(self, path: str) -> bytes: ...

    def find(self, directory: str, written: str) -> str | None:
        """The path that a file in `directory` means, whatever its letter case and slashes."""
        path = posixpath.normpath(posixpath.join(directory, written.replace("\\", "/")))
        if re.match(r"/|[A-Za-z]:|\.\.(/|$)", path):
            cause = "lies outside the model's folder; put the file inside, and give a relative path"
            raise InputError.at("", f"{written!r} {cause}")
        found = ""
        for part in path.split("/"):
            names = sorted(name for name in self.entries(found) if name.lower() == part.lower())
            if not names:
                return None
            found = posixpath.join(found, part if part in names else names[0])
        return found


class LocalFolder(Folder):
    def __init__(self, root: Path) -> None:
        self._root = root.resolve()

    def find(self, directory: str, written: str) -> str | None:
        if Path(written).is_absolute() and Path(written).is_relative_to(self._root):
            directory, written = "", Path(written).relative_to(self._root).as_posix()
        return super().find(directory, written)

    def entries(self, directory: str) -> Iterable[str]:
        try:
            return [entry.name for entry in (self._root / directory).iterdir()]
        except OSError:
            return ()

    def read(self, path: str) -> bytes:
        target = Path(os.path.realpath(self._root / path))
        if not target.is_relative_to(self._root):
            raise InputError.at("", f"{path!r} is a link that leads outside the model's folder")
        if not target.is_file():
            raise InputError.at("", f"{path!r} is not a file")
        return read_bytes(target)


class OneFile(Folder):
    """An upload that is not an archive."""

    def __init__(self, content: bytes) -> None:
        self._content = content

    def entries(self, directory: str) -> Iterable[str]:
        return ()

    def read(self, path: str) -> bytes:
        return self._content


class Archive(Folder):
    """A zip file, read in memory. Nothing is extracted, so no name in it is ever a real path."""

    _DAMAGE = (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        ValueError,
        OverflowError,
        RuntimeError,
    )

    def __init__(self, content: bytes) -> None:
        # Counted before the directory is parsed, which for millions of files would take long.
        if content.count(b"PK\x01\x02") > 2 * MAX_FILES:
            raise _too_many_files()
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except self._DAMAGE as error:
            raise InputError.at("", f"not a sound zip file: {error}") from None
        members = [member for member in self._zip.infolist() if member.filename[-1:] not in "/\\"]
        if len(members) > MAX_FILES:
            raise _too_many_files()
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise InputError.at("", f"unpacks to more than {MAX_UNPACKED_BYTES // MIB} MiB")
        self.comment = self._zip.comment
        self._members = {_member_path(member): member for member in members}
        self._entries: dict[str, set[str]] = {}
        for path in self._members:
            while path:
                path, name = posixpath.split(path)
                self._entries.setdefault(path, set()).add(name)

    @property
    def paths(self) -> list[str]:
        """Without what macOS adds."""
        return [path for path in self._members if not re.search(r"(^|/)(__MACOSX/|\._)", path)]

    def entries(self, directory: str) -> Iterable[str]:
        return self._entries.get(directory, ())

    def read(self, path: str) -> bytes:
        member = self._members.get(path)
        if member is None:
            raise InputError.at("", f"{path!r} is not a file")
        if member.flag_bits & 1:
            raise InputError.at(path, "is encrypted; zip the model without a password")
        # Only these two are unpacked no further than the size that the archive declares.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError.at(path, "has an unusual compression; zip it with plain deflate")
        try:
            with self._zip.open(member) as file:
                return file.read(member.file_size + 1)
        except self._DAMAGE as error:
            raise InputError.at(path, f"cannot be unpacked: {error}") from None


def _member_path(member: zipfile.ZipInfo) -> str:
    path = posixpath.normpath(member.filename.replace("\\", "/"))
    if re.match(r"/|[A-Za-z]:|\.\.(/|$)", path) or len(path) > 1000:
        raise InputError.at(member.filename[:200], "is not a path inside the archive")
    return path


def _too_many_files() -> InputError:
    return InputError.at("", f"holds more than {MAX_FILES:,} files")
