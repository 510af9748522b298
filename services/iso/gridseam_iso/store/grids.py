"""The grid in force, and those before it."""

from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.iso_results import GridSummary
from gridseam.contracts.problems import ConflictError
from gridseam.errors import Fault
from gridseam_iso.store.inputs import Outline
from gridseam_iso.store.tables import FeederRow, GeneratorRow, GridRow

_MOST_OUTLINES = 4
_outlines: dict[tuple[str, datetime], Outline] = {}


def newest(db: Session) -> GridRow | None:
    return db.scalar(select(GridRow).order_by(GridRow.id.desc()).limit(1))


def in_force(db: Session) -> GridRow:
    if (row := newest(db)) is None:
        raise ConflictError("the ISO has no grid yet; its operator runs `gridseam iso load-grid`")
    return row


def outline(row: GridRow) -> Outline:
    key = row.sha256, row.loaded_at
    if (found := _outlines.get(key)) is None:
        if len(_outlines) >= _MOST_OUTLINES:
            _outlines.clear()
        found = _outlines[key] = Outline.unpacked(row.outline)
    return found


def put_in_force(db: Session, sha256: str, file: bytes, new: Outline) -> GridSummary:
    row = newest(db)
    if row is None or row.sha256 != sha256:
        _check_keeps_connections(db, new)
        row = GridRow(sha256=sha256, loaded_at=datetime.now(UTC), file=file, outline=new.packed())
        db.add(row)
    return summary(row)


def summary(row: GridRow) -> GridSummary:
    grid = outline(row)
    return GridSummary(
        sha256=row.sha256,
        loaded_at=row.loaded_at,
        buses=len(grid.buses),
        branches=len(grid.branches),
        generators=len(grid.generators),
        load_mw=grid.load_mw,
        notes=grid.notes,
    )


def _check_keeps_connections(db: Session, new: Outline) -> None:
    generators = db.scalars(select(GeneratorRow)).all()
    faults = new.unknown_buses((f"generator {g.name}", g.bus) for g in generators)
    feeders = db.scalars(select(FeederRow))
    faults += new.unknown_buses((f"feeder {f.name} of {f.participant}", f.bus) for f in feeders)
    faults += [
        Fault(f"generator {g.name}", f"is registered at bus {g.bus}, but the file's is at {u.bus}")
        for g in generators
        if (u := new.generators.get(g.name)) and u.bus != g.bus
    ]
    if faults:
        raise ConflictError("move or retire these first, as this grid does not fit them", faults)
