"""Meter readings, which only the operator enters."""

from functools import cache

from sqlalchemy.orm import Session

from gridseam.contracts.fields import EXAMPLE_INTERVAL, Count, Time
from gridseam.contracts.iso_inputs import GridReadings
from gridseam.contracts.taken import Taken
from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import read_meter_readings
from gridseam.service.http.access import api_router
from gridseam.service.http.parameters import Start, file_body
from gridseam.service.http.when import TableTiming
from gridseam.spreading import by_interval, once_for_each_place
from gridseam_iso.api import uploads
from gridseam_iso.api.parameters import IsoCall
from gridseam_iso.store import readings, results
from gridseam_iso.store.histories import Histories

router = api_router("settlement")


@router.post("/intervals/{start}/readings")
def post_readings(call: IsoCall, start: Start, body: GridReadings, confirm: bool = False) -> Count:
    """Settle each deviation from the award at the LMP. A different reading later corrects it.

    The count is of the readings that were new or corrected. One so large that it looks like a
    slip of units is refused, unless `confirm` is true.
    """
    placed = [(f"readings/{i}/resource", reading) for i, reading in enumerate(body.readings)]
    return call.write(
        lambda db: Count(count=readings.book(db, results.cleared(db, start), placed, confirm))
    )


@router.post(
    "/readings/file",
    openapi_extra=file_body(
        "CSV or xlsx, with `mw` or `mwh`.", f"resource,interval,mw\ngen1,{EXAMPLE_INTERVAL},4.9\n"
    ),
)
def upload_readings(
    call: IsoCall, timing: TableTiming, interval: Time | None = None, confirm: bool = False
) -> Taken:
    """The same, from a table of any number of intervals. `interval` serves rows without one.

    A row that lasts several intervals is spread over them, and counts once for each.
    """
    table = read_meter_readings(call.body, timing.at(interval))
    with call.read() as db:
        histories = Histories(db, table)
        spread = by_interval(table, cache(histories.of), timing.intervals, confirm)
    by_start = uploads.by_start(spread)

    def book(db: Session) -> Taken:
        count, faults = 0, list[Fault]()
        for start, placed in by_start.items():
            try:
                count += readings.book(db, results.cleared(db, start), placed, confirm)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(faults)
        return Taken(count=count, warnings=table.warnings)

    with once_for_each_place():
        return call.write(book)
