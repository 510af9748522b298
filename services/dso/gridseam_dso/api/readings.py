"""Meter readings, which only the operator enters."""

from collections.abc import Sequence

from gridseam.contracts.dso_inputs import MeterReading, MeterReadings
from gridseam.contracts.fields import EXAMPLE_INTERVAL, Count, Time, build
from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import read_meter_readings
from gridseam.service.http.access import api_router
from gridseam.service.http.parameters import file_body
from gridseam_dso.api.parameters import DsoCall, MarketCall, OnFeeder
from gridseam_dso.operation import readings

router = api_router("settlement")

HEAD_IN_FILES = "@head"


@router.post("/readings")
def post_readings(call: DsoCall, body: MeterReadings, confirm: bool = False) -> Count:
    """Settle each deviation from the award. A different reading later corrects it.

    The count is of the readings that were new or corrected. What looks like a slip of units is
    refused, unless `confirm` is true.
    """
    placed = [(f"readings/{i}/", reading) for i, reading in enumerate(body.readings)]
    return _enter(call, placed, [], confirm)


@router.post(
    "/readings/file",
    openapi_extra=file_body(
        "CSV or xlsx, with `mw` or `mwh`.", f"resource,interval,mw\nDDG1,{EXAMPLE_INTERVAL},0.09\n"
    ),
)
def upload_readings(
    call: DsoCall, interval: Time | None = None, feeder: OnFeeder = None, confirm: bool = False
) -> Count:
    """The same, from a table. `interval` serves rows without one; `@head` is the feeder head."""
    placed, faults = [], []
    hours = call.service.schedule.intervals.hours
    for read in read_meter_readings(call.body):
        try:
            if (start := read.interval or interval) is None:
                raise InputError.at(
                    "interval", "is needed, in the file or as --interval (?interval=)"
                )
            reading = build(
                MeterReading,
                interval=start,
                resource=None if read.resource == HEAD_IN_FILES else read.resource,
                feeder=feeder,
                mw=read.mw if read.mwh is None else read.mwh / hours,
                state_of_charge_mwh=read.state_of_charge_mwh,
            )
            placed.append((f"{read.place}, ", reading))
        except InputError as error:
            faults += [Fault(f"{read.place}, {fault.place}", fault.cause) for fault in error.faults]
    return _enter(call, placed, faults, confirm)


def _enter(
    call: MarketCall, placed: Sequence[readings.Placed], faults: Sequence[Fault], confirm: bool
) -> Count:
    enter = readings.prepare(call.market, placed, faults, confirm)
    return call.change_inputs(lambda db: Count(count=enter(db)))
