"""Meter readings, which only the operator enters."""

from sqlalchemy.orm import Session

from gridseam.contracts.fields import EXAMPLE_INTERVAL, Count, Time
from gridseam.contracts.iso_inputs import GridReadings
from gridseam.service.http.access import api_router
from gridseam.service.http.parameters import Start, file_body
from gridseam_iso.api import uploads
from gridseam_iso.api.parameters import IsoCall
from gridseam_iso.store import readings, results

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
def upload_readings(call: IsoCall, interval: Time | None = None, confirm: bool = False) -> Count:
    """The same, from a table of any number of intervals. `interval` serves rows without one."""
    by_interval = uploads.read_readings(call.body, interval, call.service.schedule.intervals)

    def book(db: Session) -> Count:
        return Count(
            count=sum(
                readings.book(db, results.cleared(db, start), placed, confirm)
                for start, placed in by_interval.items()
            )
        )

    return call.write(book)
