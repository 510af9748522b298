"""Numbers and names as people type them. Each reader raises ValueError with the cause."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Self

from gridseam.files.export import restored
from gridseam.files.sheets import UNSAVED_FORMULA, Cell

_LONGEST = 200
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " "})
_WIDE = {0xFEE0 + code: code for code in range(0x21, 0x7F)}
_CURRENCY = re.compile(r"^([-+(]?) ?[$€£] ?| ?[$€£](?=\)?$)")
ACCOUNTANTS_ZERO = re.compile(r"\s*([$€£]\s*-|-\s*[$€£])\s*")
"""How a spreadsheet's accounting format writes 0. A dash alone may mean anything."""
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN = re.compile(r"-?(?![1-9][0-9]{0,2}\.[0-9]{3}$)[0-9]{1,20}(\.[0-9]{1,20})?")
"""The usual case, which needs no more thought: a large table is nearly all of these."""
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|NULL|NUM|REF|SPILL|VALUE)!)")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{other} '][0-9]{{3}})+)"
        rf"([{mark}][0-9]*)?([eE][-+]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers, which decides what 1,234 and 1.234 mean in it."""

    marks: frozenset[str]
    """The decimal marks of its numbers that can be read in only one way."""
    groupings: frozenset[str]
    """The marks that part thousands in those numbers."""
    comma_separated: bool

    @classmethod
    def of(cls, numbers: Iterable[Cell], separator: str) -> Self:
        marks: set[str] = set()
        groupings: set[str] = set()
        for text in {cell for cell in numbers if isinstance(cell, str)}:
            if _PLAIN.fullmatch(text):
                marks.update("." if "." in text else "")
                continue
            readings = _readings(_bare(text))
            if len(readings) == 1:
                marks.add(readings[0])
                groupings.update({".", ","}.intersection(text) - {readings[0]})
        return cls(frozenset(marks), frozenset(groupings), separator == ",")

    def number(self, cell: Cell, power_of_ten: int) -> float:
        if isinstance(cell, datetime):
            raise ValueError(f"the spreadsheet has made this number a date, {cell:%Y-%m-%d}")
        digits = self._digits(cell) if isinstance(cell, str) else repr(cell)
        # Shifted as a decimal, 123.4 kW is the very float that 0.1234 MW is.
        value = float(Decimal(digits).scaleb(power_of_ten) if power_of_ten else digits)
        if not math.isfinite(value):
            raise ValueError(f"{shown(cell)} is too large")
        return value

    def _digits(self, cell: str) -> str:
        if _PLAIN.fullmatch(cell):
            return cell
        _refuse_spreadsheet_error(cell)
        text = _bare(cell)
        readings = _readings(text)
        if not readings:
            raise ValueError(f"{shown(cell)} is not a number")
        either = _EITHER_WAY.fullmatch(text)
        mark = self._decimal_mark(text, either[1]) if either else readings[0]
        return re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", ".")

    def _decimal_mark(self, text: str, written: str) -> str:
        if self.marks == {written}:
            return written
        # A 20,5 alone does not make 1.500 a thousand times more: people mix marks as they type.
        if len(self.marks) == 1 and written in self.groupings:
            return next(iter(self.marks))
        if self.comma_separated and "," not in self.marks and (written == "." or self.marks):
            return "."
        whole = text.replace(written, "")
        raise ValueError(
            f"{text!r} is ambiguous, as {written!r} may mark decimals or thousands; "
            f"write {whole} or {text}0"
        )


def text_of(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime):
        raise ValueError(f"the spreadsheet has made this text a date, {cell:%Y-%m-%d}")
    _refuse_spreadsheet_error(cell)
    if len(cell) > _LONGEST:
        raise ValueError(f"longer than {_LONGEST} characters")
    text = cell if cell.isascii() else unicodedata.normalize("NFC", cell.replace("\xa0", " "))
    if not text.isprintable() and any(unicodedata.category(c) == "Cc" for c in text):
        raise ValueError(f"{shown(cell)} holds a line break or a control character")
    return restored(text)


def _bare(text: str) -> str:
    """Without a currency sign, and with an accountant's brackets or last minus as a minus."""
    if ACCOUNTANTS_ZERO.fullmatch(text):
        return "0"
    text = _CURRENCY.sub(r"\1", text.translate(_SIGNS).translate(_WIDE))
    if text.endswith("-"):
        return f"-{text[:-1]}"
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _readings(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    if len(text) > _LONGEST:
        return []
    return [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(text)]


def _refuse_spreadsheet_error(cell: str) -> None:
    if cell == UNSAVED_FORMULA:
        raise ValueError("a formula without a saved result; open the workbook and save it again")
    if _SPREADSHEET_ERROR.fullmatch(cell):
        raise ValueError(f"the spreadsheet's formula failed with {cell}")


def shown(cell: Cell) -> str:
    """As an error message quotes it."""
    return repr(str(cell)[:40])
