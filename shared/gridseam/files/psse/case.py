"""A `.raw` file's real power and reactances, in MATPOWER's tables.

Fields have the names that PSS/E's data format manual gives them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gridseam.files.matpower import Branch, Bus, BusType, Case, DcLine, Gen
from gridseam.files.matpower.case import checked_case
from gridseam.files.matpower.statements import Fields
from gridseam.files.psse.records import RawFile, Record, split_raw

_NOT_MODELLED = ("multi-terminal DC", "FACTS device", "GNE device", "induction machine")
_WINDINGS_OUT = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}
"""By a three-winding transformer's STAT."""
_WIDTHS = {"bus": len(Bus), "gen": len(Gen), "branch": len(Branch), "dcline": len(DcLine)}


@dataclass(frozen=True)
class RawCase:
    case: Case
    """With no costs, and nothing that only an AC power flow would use."""
    generator_names: list[str]
    switches: list[int]
    """The rows of the branches that are breakers or switches."""
    notes: list[str]


def read_raw(text: str) -> RawCase:
    return _Reader(split_raw(text)).read()


class _Reader:
    def __init__(self, file: RawFile) -> None:
        self.revision, self.base_mva, self.sections = file.revision, file.base_mva, file.sections
        self.rows: dict[str, list[list[float]]] = {table: [] for table in _WIDTHS}
        self.lines: dict[str, list[int]] = {table: [] for table in _WIDTHS}
        self.buses: dict[float, list[float]] = {}
        self.last_bus = 0.0
        self.switches: list[int] = []
        self.corrected: list[str] = []

    def read(self) -> RawCase:
        self._add_buses()
        self._add_demand()
        names = self._add_generators()
        self._add_lines()
        records = iter(self.sections["transformer"])
        for first in records:
            self._add_transformer(first, records)
        self._add_dc_lines()
        tables = {table: np.array(rows) for table, rows in self.rows.items()}
        fields = Fields({"baseMVA": np.array(self.base_mva), **tables}, row_lines=self.lines)
        return RawCase(checked_case(fields), names, self.switches, self._notes())

    def _add(self, table: str, record: Record, values: dict[int, float]) -> list[float]:
        row = [0.0] * _WIDTHS[table]
        for column, value in values.items():
            row[column] = value
        self.rows[table].append(row)
        self.lines[table].append(record.line)
        return row

    def _bus(self, record: Record, index: int, name: str) -> list[float]:
        """A minus before the number only marks the metered end."""
        number = abs(record.number(index, name))
        if number not in self.buses:
            raise record.error(f"there is no bus {number:.15g}")
        return self.buses[number]

    def _add_buses(self) -> None:
        for record in self.sections["bus"]:
            number = record.number(0, "the bus number")
            values: dict[int, float] = {
                Bus.BUS_I: number,
                Bus.BASE_KV: record.number(2, "BASKV", 0),
                Bus.BUS_TYPE: abs(record.number(3, "IDE", BusType.PQ)),
                Bus.GS: record.number(4, "GL", 0) if self.revision <= 30 else 0,
            }
            self.buses[number] = self._add("bus", record, values)
        self.last_bus = max(self.buses, default=0)

    def _add_demand(self) -> None:
        """At 1 pu. Switched shunts have only susceptance, which moves no real power."""
        for record in self.sections["load"]:
            mw = sum(record.number(*field, 0) for field in ((5, "PL"), (7, "IP"), (9, "YP")))
            if self.revision >= 34 and record.number(16, "DGENM", 0):
                mw -= record.number(14, "DGENP", 0)
            self._bus(record, 0, "I")[Bus.PD] += mw * bool(record.number(2, "STATUS", 1))
        for record in self.sections["fixed shunt"]:
            mw = record.number(3, "GL", 0) * bool(record.number(2, "STATUS", 1))
            self._bus(record, 0, "I")[Bus.GS] += mw

    def _add_generators(self) -> list[str]:
        names: dict[str, None] = {}
        status = 15 if self.revision >= 35 else 14
        for record in self.sections["generator"]:
            bus = self._bus(record, 0, "I")[Bus.BUS_I]
            name = f"gen{bus:.0f}-{record.text(1, '1')}"
            if name in names:
                raise record.error(f"bus {bus:.0f} has two generators with this ID")
            names[name] = None
            values: dict[int, float] = {
                Gen.GEN_BUS: bus,
                Gen.GEN_STATUS: record.number(status, "STAT", 1),
                Gen.PMAX: record.number(status + 2, "PT", 9999),
                Gen.PMIN: record.number(status + 3, "PB", -9999),
            }
            self._add("gen", record, values)
        return list(names)

    def _add_branch(
        self, record: Record, ends: list[list[float]], x: float, rates_at: int, closed: bool
    ) -> list[float]:
        values: dict[int, float] = {
            Branch.F_BUS: ends[0][Bus.BUS_I],
            Branch.T_BUS: ends[1][Bus.BUS_I],
            Branch.BR_X: x,
            Branch.RATE_A: record.number(rates_at, "the first rating", 0),
            Branch.RATE_C: record.number(rates_at + 2, "the third rating", 0),
            Branch.BR_STATUS: closed,
        }
        return self._add("branch", record, values)

    def _add_lines(self) -> None:
        rates, shunts = (7, 19) if self.revision >= 34 else (6, 9)
        for record in self.sections["branch"]:
            ends = [self._bus(record, 0, "I"), self._bus(record, 1, "J")]
            closed = bool(record.number(shunts + 4, "ST", 1))
            if record.text(2).startswith(("@", "*")):
                self.switches.append(len(self.rows["branch"]))
            self._add_branch(record, ends, record.number(4, "X"), rates, closed)
            for end, field in zip(ends, ((shunts, "GI"), (shunts + 2, "GJ")), strict=True):
                end[Bus.GS] += record.number(*field, 0) * self.base_mva * closed
        for record in self.sections["switching device"]:
            ends = [self._bus(record, 0, "I"), self._bus(record, 1, "J")]
            closed = bool(record.number(16, "STAT", 1))
            self.switches.append(len(self.rows["branch"]))
            self._add_branch(record, ends, record.number(3, "X", 1e-4), 4, closed)

    def _add_transformer(self, first: Record, records: Iterator[Record]) -> None:
        """Each winding is an ideal ratio t, with the reactance between the two ratios.

        MATPOWER has one ratio, so two windings become a TAP of t1 / t2 and X * t2**2.
        """
        count = 3 if first.number(2, "K", 0) else 2
        buses = [self._bus(first, index, "IJK"[index]) for index in range(count)]
        impedances, *windings = _following(first, records, count + 1)
        ratios = [_ratio(first, *pair) for pair in zip(windings, buses, strict=True)]
        status = first.number(11, "STAT", 1)
        if count == 2:
            x = self._reactance(first, impedances, 0) * ratios[1] ** 2
            self._add_winding(windings[0], buses, x, ratios[0] / ratios[1], bool(status))
            return
        if status not in _WINDINGS_OUT:
            raise first.error("STAT must be from 0 to 4")
        self.last_bus += 1
        kind = BusType.PQ if status else BusType.NONE
        star = self._add("bus", first, {Bus.BUS_I: self.last_bus, Bus.BUS_TYPE: kind})
        # Between windings 1 and 2, 2 and 3, and 3 and 1.
        pairs = [self._reactance(first, impedances, pair) for pair in range(3)]
        for index, winding in enumerate(windings):
            x = round(sum(pairs) / 2 - pairs[(index + 1) % 3], 10)
            closed = index not in _WINDINGS_OUT[int(status)]
            self._add_winding(winding, [buses[index], star], x, ratios[index], closed)

    def _add_winding(
        self, winding: Record, ends: list[list[float]], x: float, tap: float, closed: bool
    ) -> None:
        row = self._add_branch(winding, ends, x, 3, closed)
        row[Branch.TAP], row[Branch.SHIFT] = tap, winding.number(2, "ANG", 0)
        if closed and winding.number({34: 22, 35: 23}.get(self.revision, 13), "TAB", 0):
            self.corrected.append(f"{row[Branch.F_BUS]:.0f}-{row[Branch.T_BUS]:.0f}")

    def _reactance(self, first: Record, impedances: Record, pair: int) -> float:
        """Per unit of the system's MVA. CZ says how the file gives it."""
        code, x = first.number(5, "CZ", 1), impedances.number(3 * pair + 1, "X")
        if code == 1:
            return x
        mva = impedances.number(3 * pair + 2, "SBASE", self.base_mva)
        if code not in (2, 3) or mva <= 0:
            raise first.error("CZ must be 1, or 2 or 3 with a positive SBASE on the next line")
        if code == 3:
            # The file has the load loss in W, and the size of the impedance.
            r = impedances.number(3 * pair, "the load loss", 0) / 1e6 / mva
            if abs(r) > abs(x):
                raise impedances.error("the load loss is more than this impedance allows")
            x = math.sqrt((x - r) * (x + r))
        return x * self.base_mva / mva

    def _add_dc_lines(self) -> None:
        records = iter(self.sections["two-terminal DC"])
        for first in records:
            ends = _following(first, records, 2)
            mode, setting = first.number(1, "MDC", 0), first.number(3, "SETVL")
            kv = first.number(4, "VSCHD")
            mw = abs(setting) * (kv / 1e3 if mode == 2 else 1)
            loss = first.number(2, "RDC") * (mw / kv) * (mw / kv) if kv else 0
            # A negative power, or a current at the inverter's voltage, is what arrives.
            sent = mw + loss * (mode == 2 or setting < 0)
            self._add_transfer(first, ends, sent, loss, bool(mode))
        records = iter(self.sections["VSC DC"])
        for first in records:
            ends = sorted(_following(first, records, 2), key=lambda end: end.number(1, "TYPE"))
            # The converter of type 2 sets the MW that it feeds to its bus, and 0 is switched off.
            running = bool(first.number(1, "MDC", 1) and ends[0].number(1, "TYPE"))
            self._add_transfer(first, ends, ends[1].number(3, "DCSET"), 0, running)

    def _add_transfer(
        self, first: Record, ends: list[Record], mw: float, loss_mw: float, running: bool
    ) -> None:
        values: dict[int, float] = {
            DcLine.F_BUS: self._bus(ends[0], 0, "the converter's bus")[Bus.BUS_I],
            DcLine.T_BUS: self._bus(ends[1], 0, "the converter's bus")[Bus.BUS_I],
            DcLine.BR_STATUS: running,
            DcLine.PMIN: mw,
            DcLine.PMAX: mw,
            DcLine.LOSS0: loss_mw,
        }
        self._add("dcline", first, values)

    def _notes(self) -> list[str]:
        notes = [
            f"the {name} data from line {self.sections[name][0].line} are not modelled"
            for name in _NOT_MODELLED
            if self.sections[name]
        ]
        if self.sections["substation"]:
            notes.append("the breakers in the substation data are not read: each bus is whole")
        if self.corrected:
            more = f" and {len(self.corrected) - 20} more" if len(self.corrected) > 20 else ""
            names = ", ".join(self.corrected[:20])
            notes.append(f"impedance correction tables are not applied to {names}{more}")
        if any(row[DcLine.BR_STATUS] for row in self.rows["dcline"]):
            notes.append("DC lines are held at their scheduled MW")
        return notes


def _following(first: Record, records: Iterator[Record], count: int) -> list[Record]:
    found = [record for _, record in zip(range(count), records, strict=False)]
    if len(found) < count:
        raise first.error(f"this record needs {count + 1} lines, and its section ends before that")
    return found


def _ratio(first: Record, winding: Record, bus: list[float]) -> float:
    """Per unit of the bus's base voltage. CW says how the file gives it."""
    code, base_kv = first.number(4, "CW", 1), bus[Bus.BASE_KV]
    ratio = winding.number(0, "WINDV", base_kv if code == 2 else 1)
    unit_kv = {2.0: 1.0, 3.0: winding.number(1, "NOMV", 0)}.get(code)
    if code not in (1, 2, 3) or (unit_kv and base_kv <= 0):
        raise first.error("CW must be 1, or 2 or 3 at buses that have a BASKV")
    ratio *= unit_kv / base_kv if unit_kv else 1
    if not 0.1 < ratio < 10:
        raise winding.error(f"WINDV comes to {ratio:g} pu of the bus's voltage; check it and CW")
    return ratio
