"""Meter readings, which only the operator enters."""

from functools import cache

from gridseam.contracts.dso_inputs import MeterReading, MeterReadings
from gridseam.contracts.fields import EXAMPLE_INTERVAL, Count, Time, build
from gridseam.contracts.taken import Taken
from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import read_meter_readings
from gridseam.service.http.access import api_router
from gridseam.service.http.parameters import file_body
from gridseam.service.http.when import TableTiming
from gridseam.spreading import by_interval, once_for_each_place
from gridseam_dso.api.parameters import DsoCall, OnFeeder
from gridseam_dso.operation import readings
from gridseam_dso.store.histories import HEAD_IN_FILES, Histories

router = api_router("settlement")


@router.post("/readings")
def post_readings(call: DsoCall, body: MeterReadings, confirm: bool = False) -> Count:
    """Settle each deviation from the award. A different reading later corrects it.

    The count is of the readings that were new or corrected. What looks like a slip of units is
    refused, unless `confirm` is true.
    """
    placed = [(f"readings/{i}/", reading) for i, reading in enumerate(body.readings)]
    enter = readings.prepare(call.market, placed, [], confirm)
    return call.change_inputs(lambda db: Count(count=enter(db)))


@router.post(
    "/readings/file",
    openapi_extra=file_body(
        "CSV or xlsx, with `mw` or `mwh`.", f"resource,interval,mw\nDDG1,{EXAMPLE_INTERVAL},0.09\n"
    ),
)
def upload_readings(
    call: DsoCall,
    timing: TableTiming,
    interval: Time | None = None,
    feeder: OnFeeder = None,
    confirm: bool = False,
) -> Taken:
    """The same, from a table. `interval` serves rows without one; `@head` is the feeder head.

    A row that lasts several intervals is spread over them, and counts once for each.
    """
    table = read_meter_readings(call.body, timing.at(interval), reactive=True)
    with call.read() as db:
        histories = Histories(db, table, feeder, call.market.settings.band_share)
        spread = by_interval(table, cache(histories.of), timing.intervals, confirm)
    placed, faults = [], []
    for read in spread:
        try:
            reading = build(
                MeterReading,
                interval=read.period.start,
                resource=None if read.resource == HEAD_IN_FILES else read.resource,
                feeder=feeder,
                mw=read.mw,
                mvar=read.mvar,
                state_of_charge_mwh=read.state_of_charge_mwh,
            )
            placed.append((f"{read.place}, ", reading))
        except InputError as error:
            faults += [Fault(f"{read.place}, {fault.place}", fault.cause) for fault in error.faults]
    with once_for_each_place():
        enter = readings.prepare(call.market, placed, faults, confirm)
    return call.change_inputs(lambda db: Taken(count=enter(db), warnings=table.warnings))
