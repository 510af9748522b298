"""A `.raw` file as sections of records, whichever revision wrote it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

from gridseam.errors import InputError

REVISIONS = range(29, 36)

_HEADER = re.compile(r"\s*+(?:@![^\n]*+\s*+)*+[01][ \t,]++\d[\d.]*+([^\n]*+)", re.ASCII)
_SECTION_END = re.compile(r"^[ \t]*+0[ \t]*+(?:/|$)", re.MULTILINE)
_REVISION_IN_COMMENT = re.compile(r"PSS\S{0,6}E\D{1,2}(\d\d)\b", re.IGNORECASE)
_FIELD = re.compile(r"""\s*+(?:'([^']*+)'|"([^"]*+)"|([^\s,/]*+))\s*+(,?)""")
_SECTIONS = {
    "bus": 29,
    "load": 29,
    "fixed shunt": 31,
    "generator": 29,
    "branch": 29,
    "switching device": 34,
    "transformer": 29,
    "area": 29,
    "two-terminal DC": 29,
    "VSC DC": 29,
    "impedance correction": 29,
    "multi-terminal DC": 29,
    "multi-section line": 29,
    "zone": 29,
    "inter-area transfer": 29,
    "owner": 29,
    "FACTS device": 29,
    "switched shunt": 29,
    "GNE device": 32,
    "induction machine": 33,
    "substation": 34,
}
"""In the file's order, each with the first of `REVISIONS` that has it."""
_LAST_NEEDED = "transformer"


@dataclass(frozen=True, slots=True)
class Record:
    line: int
    fields: list[str]
    comment: str

    def text(self, index: int, default: str = "") -> str:
        return (self.fields[index] if index < len(self.fields) else "") or default

    def number(self, index: int, name: str, default: float | None = None) -> float:
        """A field that is blank or left off takes the default, if PSS/E has one."""
        text = self.text(index)
        if not text and default is not None:
            return default
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.error(f"{name} must be a number, not {text[:40]!r}" if text else f"no {name}")

    def error(self, cause: str) -> InputError:
        return InputError.at(f"line {self.line}", cause)

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0" and not any(map(_is_number, self.fields[1:2]))


@dataclass(frozen=True)
class RawFile:
    revision: int
    base_mva: float
    sections: dict[str, list[Record]]


def is_raw(text: str) -> bool:
    """Whether it starts with a case identification record, and is not just a table of numbers."""
    header = _HEADER.match(text)
    return bool(header and ("/" in header[1] or _SECTION_END.search(text)))


def split_raw(text: str) -> RawFile:
    lines = [row for row in enumerate(text.split("\n"), 1) if not row[1].lstrip().startswith("@!")]
    first = next(index for index, (_, line) in enumerate(lines) if line.strip())
    header = _record(*lines[first])
    if header.number(0, "IC"):
        raise header.error("IC is 1, so this holds only changes to a case; save the whole case")
    if (base_mva := header.number(1, "SBASE")) <= 0:
        raise header.error("SBASE must be positive")
    # Two lines of title follow, which may be blank or hold anything.
    records = [record for line in lines[first + 3 :] if (record := _record(*line)).fields]
    if not records:
        raise header.error("the file ends before its bus data; was it cut short?")
    revision = _revision(header, records[0])
    if revision not in REVISIONS:
        read = f"{REVISIONS[0]} to {REVISIONS[-1]}"
        raise header.error(f"PSS/E revision {revision} is not read; save the case as one of {read}")
    rest = iter(records)
    if revision >= 34 and (records[0].ends_section or not _is_number(records[0].fields[0])):
        _section(rest)  # The solver's settings.
    return RawFile(revision, base_mva, _sections(rest, revision))


def _revision(header: Record, first_bus: Record) -> int:
    """Older files name it only in a comment, or show it by the length of a bus record."""
    if stated := header.number(2, "REV", 0):
        return int(stated)
    if named := _REVISION_IN_COMMENT.search(header.comment):
        return int(named[1])
    if _is_number(first_bus.text(1)) or len(first_bus.fields) not in (9, 11, 13):
        raise header.error("the PSS/E revision is not stated; write it as this line's third value")
    return {11: 30, 9: 32, 13: 33}[len(first_bus.fields)]


def _sections(records: Iterator[Record], revision: int) -> dict[str, list[Record]]:
    names = [name for name, since in _SECTIONS.items() if since <= revision]
    if revision <= 30:
        names.remove("switched shunt")
        names.insert(names.index("VSC DC") + 1, "switched shunt")
    sections: dict[str, list[Record]] = {name: [] for name in _SECTIONS}
    follows = ""
    for position, name in enumerate(names):
        # Some programs leave this section out, and their comments show it.
        if name == "switching device" and "BEGIN TRANSFORMER" in follows:
            continue
        sections[name], end = _section(records)
        if end is None and (sections[name] or position <= names.index(_LAST_NEEDED)):
            raise InputError.at("", f"the file ends within its {name} data; was it cut short?")
        if end is None or not end.ends_section:
            break
        follows = end.comment.upper()
    return sections


def _section(records: Iterator[Record]) -> tuple[list[Record], Record | None]:
    """Its records, and the one that ends it: a 0, or a Q that ends all the data."""
    found: list[Record] = []
    for record in records:
        if record.ends_section or record.fields in (["Q"], ["q"]):
            return found, record
        found.append(record)
    return found, None


def _record(number: int, line: str) -> Record:
    """Commas or blanks part the fields, and a slash outside quotes starts a comment."""
    fields, position, line = [], 0, line.strip()
    while position < len(line) and line[position] != "/":
        found = _FIELD.match(line, position)
        assert found
        fields.append((found[1] or found[2] or found[3] or "").strip())
        position = found.end()
    return Record(number, fields, line[position:])


def _is_number(text: str) -> bool:
    return bool(text) and text[0] in "+-.0123456789"
