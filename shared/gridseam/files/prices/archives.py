"""The files in what a user names: a file, a folder, a zip, or zips within those."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO

from gridseam.errors import InputError
from gridseam.files.text import Source, name_of, read_bytes
from gridseam.input_limits import MAX_FILES, MAX_UPLOAD_BYTES, MIB

_READ = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".zip", ".gz")
_DEEPEST = 3
"""ERCOT and AEMO publish zips of zips, and a user may zip those."""
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


@dataclass(frozen=True)
class File:
    name: str
    data: bytes


@dataclass
class Unpacker:
    """Holds one file at a time, so a year of large daily files needs no more memory than a day."""

    skipped: list[str] = field(default_factory=list)

    def files(self, source: Source) -> Iterator[File]:
        if isinstance(source, bytes) or not Path(source).is_dir():
            yield from self._opened(File(name_of(source), read_bytes(source)), 0)
            return
        for path in sorted(Path(source).rglob("*")):
            if path.is_file() and self._wanted(path.relative_to(source).as_posix(), str(path)):
                yield from self._opened(File(str(path), read_bytes(path)), 0)

    def _wanted(self, inner: str, name: str) -> bool:
        path = PurePosixPath(inner)
        if any(part.startswith((".", "__MACOSX", "~$")) for part in path.parts):
            return False
        if path.suffix.lower() not in _READ:
            self.skipped.append(name)
        return path.suffix.lower() in _READ

    def _opened(self, file: File, depth: int) -> Iterator[File]:
        if depth > _DEEPEST:
            raise InputError.at("", "lies too deep in zips within zips; unpack it", file.name)
        try:
            for member in self._members(file):
                yield from [file] if member is file else self._opened(member, depth + 1)
        except _DAMAGED as error:
            cause = "a damaged archive, or one with a password; download it again"
            raise InputError.at("", cause, file.name) from error

    def _members(self, file: File) -> Iterator[File]:
        stream = io.BytesIO(file.data)
        if file.data.startswith(b"\x1f\x8b"):
            with gzip.open(stream) as packed:
                yield File(file.name, _bounded(packed, file.name))
        elif not file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield file
        elif "[Content_Types].xml" in (archive := zipfile.ZipFile(stream)).namelist():
            yield file  # A workbook.
        elif len(archive.namelist()) > MAX_FILES:
            raise InputError.at("", f"holds more than the limit of {MAX_FILES:,} files", file.name)
        else:
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                name = f"{file.name}/{member.filename}".removeprefix("" if file.name else "/")
                if not member.is_dir() and self._wanted(member.filename, name):
                    with archive.open(member) as unpacked:
                        yield File(name, _bounded(unpacked, name))


def _bounded(stream: gzip.GzipFile | IO[bytes], name: str) -> bytes:
    data = stream.read(MAX_UPLOAD_BYTES + 1)
    if len(data) > MAX_UPLOAD_BYTES:
        cause = f"unpacks to more than the limit of {MAX_UPLOAD_BYTES // MIB} MiB"
        raise InputError.at("", cause, name)
    return data
