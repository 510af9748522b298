"""From a path or an upload to bytes, and from bytes to text, whichever program saved them."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from gridseam.errors import InputError
from gridseam.input_limits import MAX_UPLOAD_BYTES, MIB

Source = str | os.PathLike[str] | bytes
"""A file's path, or its content."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DEBRIS = re.compile(
    r"[À-ÿ]{3}"  # Cyrillic, Greek and East Asian text comes out as runs of accents.
    r"|[a-z][À-ÞŠŒŽŸ]"
    r"|[A-Za-z][£„][a-z]|£[^\d\s]"
    r"|[^\0-\x7fÀ-ÖØ-öø-ÿŠšŒœŽž€£°ºª·«»„“”\u2018\u2019\u2013\u2014\xa0]"
)


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed: bool
    """The file names no encoding and is not UTF-8, so it was read as Windows-1252."""


def name_of(source: Source) -> str:
    """What to call the source in an error. An upload has no name."""
    return "" if isinstance(source, bytes) else os.fspath(source)


def read_bytes(source: Source) -> bytes:
    """The content, refused if it cannot be read or is larger than an upload may be."""
    if isinstance(source, bytes):
        data = source
    else:
        try:
            with Path(source).open("rb") as file:
                data = file.read(MAX_UPLOAD_BYTES + 1)
        except OSError as error:
            raise InputError.at("", f"cannot be read: {error.strerror}", name_of(source)) from None
    if len(data) > MAX_UPLOAD_BYTES:
        cause = f"larger than the limit of {MAX_UPLOAD_BYTES // MIB} MiB"
        raise InputError.at("", cause, name_of(source))
    return data


def decode(data: bytes) -> Decoded:
    """The text, with every line ending in a bare newline."""
    named = _marked(data) or _unmarked_utf16(data)
    guessed = False
    try:
        text = data.decode(named or "utf-8")
    except UnicodeError:
        if named:
            raise InputError.at("", f"not valid {named.removesuffix('-sig')} text") from None
        text, guessed = data.decode("cp1252", errors="replace"), True
    # DOS programs end a file with Ctrl-Z, and files that were joined have marks in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError.at("", "not a text file")
    return Decoded(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed)


def reads_as_western(text: str) -> bool:
    """Whether Windows-1252 gave words, and not the debris of another code page."""
    return not _DEBRIS.search(text)


def _marked(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and Latin letters leave every other byte of UTF-16 zero."""
    head = data[:1024]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) <= len(head) / 4 or min(even, odd) > len(head) / 16:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
