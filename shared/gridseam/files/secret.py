"""A key or a setting that is kept in a file of its own."""

from pathlib import Path

from gridseam.errors import InputError
from gridseam.files.text import decode, read_bytes


def read_secret(path: str | Path) -> str:
    """PowerShell's `>` saves UTF-16, and Notepad may add a byte-order mark."""
    try:
        return decode(read_bytes(path)).text.strip()
    except InputError as error:
        raise error.within(str(path)) from None
