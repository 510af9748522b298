"""Reserve requirements and calls."""

from functools import partial
from typing import Annotated

from fastapi import Path
from sqlalchemy import select
from sqlalchemy.orm import Session

from gridseam.contracts.fields import Count, Name, Page
from gridseam.contracts.iso_reserves import (
    CallTerms,
    RequirementTerms,
    ReserveCall,
    ReserveRequirement,
)
from gridseam.errors import InputError
from gridseam.service.http.access import api_router
from gridseam.service.http.paging import Paging
from gridseam.service.http.parameters import Start
from gridseam_iso.api.parameters import IsoCall
from gridseam_iso.store import calls, grids, results
from gridseam_iso.store.tables import RequirementRow

router = api_router("reserves")

RequirementName = Annotated[Name, Path(examples=["system"])]


@router.put("/requirements/{name}")
def require_reserve(
    call: IsoCall, name: RequirementName, terms: RequirementTerms
) -> ReserveRequirement:
    """Set a requirement under a name of your choice, or change it, wherever the gate is open."""

    def require(db: Session) -> ReserveRequirement:
        placed = (("buses", bus) for bus in terms.buses or ())
        if faults := grids.outline(grids.in_force(db)).unknown_buses(placed):
            raise InputError(faults)
        db.merge(RequirementRow(name=name, **dict(terms)))
        return ReserveRequirement(name=name, **dict(terms))

    return call.change_inputs(require)


@router.get("/requirements")
def list_requirements(call: IsoCall, paging: Paging) -> Page[ReserveRequirement]:
    """By name."""
    convert = partial(ReserveRequirement.model_validate, from_attributes=True)
    with call.read() as db:
        return paging.of_query(db, select(RequirementRow), [RequirementRow.name], convert)


@router.delete("/requirements/{name}")
def cancel_requirement(call: IsoCall, name: RequirementName) -> Count:
    """Intervals whose gate has closed keep it."""
    return call.remove(RequirementRow, name)


@router.post("/intervals/{start}/call")
def call_reserve(call: IsoCall, start: Start, terms: CallTerms) -> ReserveCall:
    """Call a share of a cleared interval's reserve. Each DSO that holds some is pushed the call.

    The called energy is booked at the LMP. The same product and share again change nothing.
    """
    schedule = call.service.schedule

    def make(db: Session) -> ReserveCall:
        now = schedule.now() if schedule.running else None
        return calls.make(db, results.cleared(db, start), terms, now)

    return call.write(make)
