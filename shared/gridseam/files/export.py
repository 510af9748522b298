"""CSV that a spreadsheet opens without running any of it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
_FORMULA_START = r"""[\s"']*[-+=@\uff0b\uff0d\uff1d\uff20]"""
# A spreadsheet set to another separator starts a new cell inside ours.
_FORMULA = re.compile(rf"(?:^|(?<=[;\t\r\n]))(?={_FORMULA_START})")
_DEFUSED = re.compile(rf"(?:^|(?<=[;\t\r\n]))'(?={_FORMULA_START})")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that would start a formula gets an apostrophe. Negative numbers stay numbers."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return out.getvalue()


def restored(cell: str) -> str:
    """The text that `csv_text` was given, so that an exported name can be read back."""
    return _DEFUSED.sub("", cell) if "'" in cell else cell


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(float(value) + 0.0)
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, datetime):
        return value.isoformat()
    text = str(value)
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA.sub("'", text)
