"""Counts a workbook's rows and names in its XML, so that one past a limit is refused unparsed."""

import html
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import islice

from gridseam.errors import InputError

Limits = Callable[[Sequence[str]], Iterable[tuple[int, int, str]]]
"""For a header: each limited column's position, the most names it may hold, and what they are."""

_TAG = re.compile(rb"<[^>]*>")
_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)\d+"([^>/]*)>(.*?)</(?:\w+:)?c>', re.DOTALL)


def count_rows(xml: bytes) -> int:
    prefix = _prefix(xml, b"sheetData")
    return xml.count(b"<%srow " % prefix) + xml.count(b"<%srow>" % prefix)


def refuse_too_many_names(
    archive: zipfile.ZipFile, xml: bytes, rows: int, limits: Limits, title_rows: int
) -> None:
    """A sheet that is written in another way passes here, and is counted once it is parsed."""
    prefix, strings = _prefix(xml, b"sheetData"), cache(lambda: _shared_strings(archive))
    for row in islice(re.finditer(rb"(?s)<%srow\b.*?</%srow>" % (prefix, prefix), xml), title_rows):
        cells = _CELL.findall(row[0])
        header = [
            _text(strings()[int(_text(content))] if b't="s"' in attributes else content)
            for _, attributes, content in cells
        ]
        for position, most, what in limits(header):
            letters, _, heading = cells[position]
            if rows > most:
                column = rb'<%sc r="%s\d+"[^>/]*>(.*?)</%sc>' % (prefix, letters, prefix)
                if len(set(re.compile(column).findall(xml, row.end())) - {heading}) > most:
                    raise InputError.at("", f"more than the limit of {most:,} {what}")
            return


def _shared_strings(archive: zipfile.ZipFile) -> list[bytes]:
    xml = archive.read(next(name for name in archive.namelist() if "sharedstrings" in name.lower()))
    return re.split(rb"<%ssi\b[^>]*>" % _prefix(xml, b"sst"), xml)[1:]


def _prefix(xml: bytes, tag: bytes) -> bytes:
    """Some programs write <x:row> for <row>."""
    found = re.search(rb"<(\w+:)?%s\b" % tag, xml)
    return found[1] or b"" if found else b""


def _text(xml: bytes) -> str:
    return html.unescape(_TAG.sub(b"", xml).decode(errors="replace")).strip()
