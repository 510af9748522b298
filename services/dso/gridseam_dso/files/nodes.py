"""The columns that say where a row stands on the feeder: its node and phases."""

import re
from collections.abc import Callable
from functools import cache

from gridseam.errors import Fault, InputError
from gridseam.files.tables import Column, Row, Table
from gridseam_dso.network.feeder import Feeder

ConnectionCheck = Callable[[str, str], tuple[Fault, ...]]
NODE = Column("node", also=("bus",))
PHASES = Column("phases", optional=True, also=("phase",))


def plain_node(name: str) -> str:
    """Node 11, once a spreadsheet or pandas has made it 11.0 or 11,0. But 1.000 may be 1000."""
    return re.sub(r"^([0-9]+)[.,](?!000$)0+$", r"\1", name)


def restore_nodes(table: Table, feeder: Feeder | None) -> None:
    """A name stays as it is if the feeder has it, or if other rows have names such as 11.2."""
    written = {row.text("node") for row in table.rows}
    if feeder is not None:
        written -= feeder.nodes.index.keys()
    elif any(re.fullmatch(r"[0-9]+[.,]0*[1-9][0-9]*", name) for name in written):
        return
    plain = {name: plain_node(name) for name in written}
    for row in table.rows:
        row.values["node"] = plain.get(row.text("node"), row.text("node"))


def connection_check(feeder: Feeder | None) -> ConnectionCheck:
    @cache
    def faults(node: str, phases: str) -> tuple[Fault, ...]:
        try:
            if feeder is not None:
                feeder.connect(node, phases)
        except InputError as error:
            return error.faults
        return ()

    return faults


def phases_of(row: Row) -> str:
    return row.text("phases").casefold().replace(" ", "").replace("\u2013", "-")
