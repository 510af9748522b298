"""Tables of firm load."""

import re
from dataclasses import replace
from datetime import datetime

from gridseam.errors import Fault
from gridseam.files.periods import TimedTable, Timing, read_timed
from gridseam.files.tables import Column, Row, Table, read_table
from gridseam.files.text import Source
from gridseam.input_limits import MAX_NODES
from gridseam_dso.files.nodes import (
    NODE,
    PHASES,
    ConnectionCheck,
    connection_check,
    phases_of,
    restore_nodes,
)
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import NodeLoad

_LOAD_COLUMNS = (
    replace(NODE, most=(MAX_NODES, "nodes")),
    PHASES,
    Column("mw", "number", also=("p_mw", "load_mw")),
    Column("mvar", "number", optional=True, also=("q_mvar", "load_mvar")),
)


def read_loads(source: Source, feeder: Feeder | None = None) -> tuple[NodeLoad, ...]:
    """Firm load by node and phases, from a path or an upload. Consumption is positive."""
    table = read_table(source, _LOAD_COLUMNS)
    restore_nodes(table, feeder)
    loads = _loads(table.rows, table, connection_check(feeder))
    table.raise_faults()
    return tuple(loads)


def read_timed_loads(
    content: bytes, timing: Timing, feeder: Feeder
) -> tuple[TimedTable, list[tuple[list[Row], list[datetime], list[NodeLoad]]]]:
    """An upload's rows, intervals and loads. In a wide table, `7.a` is phase a of node 7."""
    nodes = feeder.nodes.index
    timed = read_timed(content, _LOAD_COLUMNS, timing, nodes)
    table, check = timed.table, connection_check(feeder)
    for row in () if "node" in table.columns else table.rows:
        name = row.text("node").casefold()
        if name not in nodes and (found := re.fullmatch(r"(.+)[. _]([abc-]{1,5})", name)):
            row.values["node"], row.values["phases"] = found.groups()
    restore_nodes(table, feeder)
    reported: set[tuple[str, str]] = set()

    def first_faults(node: str, phases: str) -> tuple[Fault, ...]:
        """A wrong name is reported once, and not for each of a week's intervals."""
        if timed.is_timed and (node, phases) in reported:
            return ()
        reported.add((node, phases))
        return check(node, phases)

    loads = [
        (rows, starts, _loads(rows, table, first_faults))
        for rows, starts in timed.stretches(timing.intervals)
    ]
    table.raise_faults()
    return timed, loads


def _loads(rows: list[Row], table: Table, connection_faults: ConnectionCheck) -> list[NodeLoad]:
    seen: dict[tuple[str, str], Row] = {}
    loads = []
    for row in rows:
        if table.hopeless:
            break
        mvar = row.optional_number("mvar")
        load = NodeLoad(row.text("node"), phases_of(row), row.number("mw"), mvar)
        for fault in connection_faults(load.node, load.phases):
            table.fault(row, fault.place, fault.cause)
        first = seen.setdefault((load.node.casefold(), load.phases), row)
        if first is not row:
            table.fault(row, "node", f"the load at {load.node!r} is already on {first.place}")
        loads.append(load)
    return loads
