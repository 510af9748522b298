"""An ISO that does not run gridseam: its terms, the tables to hand to it, and its awards."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Query

from gridseam.contracts.fields import Name, Time, build
from gridseam.contracts.outside import (
    EXAMPLE_OUTSIDE_INTERVAL,
    STEP_COLUMNS,
    AwardsEntered,
    OutsideAward,
    OutsideAwards,
    OutsideTerms,
    StepTables,
    TermsSet,
)
from gridseam.errors import InputError
from gridseam.files.tables import Column, read_table
from gridseam.service.http.access import api_router
from gridseam.service.http.downloads import CsvResponse, csv_download
from gridseam.service.http.parameters import Start, file_body
from gridseam_dso.api.parameters import DsoCall, MarketCall
from gridseam_dso.operation import outside
from gridseam_dso.operation.outside_awards import Entering, Placed

router = api_router("an outside ISO", "/v1/outside")

Confirm = Annotated[bool, Query(description="Take what looks like a slip.")]
Correct = Annotated[bool, Query(description="Replace an award that was entered before.")]

_AWARD_COLUMNS = (
    Column("interval", "time", optional=True, also=("interval_start",)),
    Column("feeder", optional=True),
    Column("mw", "number", optional=True, also=("award_mw", "cleared_mw", "export_mw")),
    Column("price", "number", also=("lmp", "lbmp", "clearing_price")),
)


@router.put("/terms")
def set_outside_terms(call: DsoCall, terms: OutsideTerms, confirm: bool = False) -> TermsSet:
    """From the next gate, bids are tables within these terms, and the operator enters the awards.

    To leave a linked gridseam ISO takes `confirm`. Linking one again ends the terms.
    """
    return call.change_inputs(lambda db: outside.set_terms(db, terms, confirm))


@router.get("/terms")
def show_outside_terms(call: DsoCall) -> OutsideTerms:
    """Those that the next gate will freeze."""
    with call.read() as db:
        return outside.terms_in_force(db)


@router.get("/bids/{start}")
def show_step_tables(call: DsoCall, start: Start, wait: bool = True) -> StepTables:
    """Each feeder's bid as price and MW steps. With `wait`, once all have been computed."""
    if wait:
        call.market.wait_for_bids(start)
    with call.read() as db:
        return outside.step_tables(db, start)


@router.get("/bids/{start}/csv", response_class=CsvResponse)
def export_step_tables(call: DsoCall, start: Start) -> CsvResponse:
    """The same, with a row for each feeder's fixed MW and one for each step."""
    tables = show_step_tables(call, start).tables
    rows = ([(start, one.feeder, one.bus, *row) for row in one.rows()] for one in tables)
    return csv_download("bids.csv", ("interval", "feeder", "bus", *STEP_COLUMNS), rows)


@router.post("/awards")
def enter_awards(
    call: DsoCall, body: OutsideAwards, confirm: Confirm = False, correct: Correct = False
) -> AwardsEntered:
    """Dispatch, price and settle the outside ISO's awards: all or none. A repeat is harmless."""
    placed = [(f"awards/{index}/", award) for index, award in enumerate(body.awards)]
    return _enter(call, placed, confirm, correct)


@router.post(
    "/awards/file",
    openapi_extra=file_body(
        "CSV or xlsx, with `lmp` and perhaps `interval`, `feeder` and `mw`.",
        f"interval,feeder,lmp\n{EXAMPLE_OUTSIDE_INTERVAL},north,25\n",
    ),
)
def upload_awards(
    call: DsoCall,
    interval: Time | None = None,
    feeder: Name | None = None,
    confirm: Confirm = False,
    correct: Correct = False,
) -> AwardsEntered:
    """The same, from a table. `interval` and `feeder` serve the rows that name none."""
    table, placed = read_table(call.body, _AWARD_COLUMNS), []
    for row in table.rows:
        try:
            if (start := row.time("interval") or interval) is None:
                raise InputError.at("interval", "is needed, in the file or as --interval")
            award = {"mw": row.optional_number("mw"), "lmp": row.number("price")}
            name = row.text("feeder") or feeder
            placed.append(
                (f"{row.place}, ", build(OutsideAward, interval=start, feeder=name, **award))
            )
        except InputError as error:
            for fault in error.faults:
                table.fault(row, fault.place, fault.cause)
    table.raise_faults()
    if not placed:
        raise InputError.at("", "the table has no awards")
    return _enter(call, placed, confirm, correct)


def _enter(
    call: MarketCall, placed: Sequence[Placed], confirm: bool, correct: bool
) -> AwardsEntered:
    schedule = call.service.schedule
    call.market.wait_for_bids(max(award.interval for _, award in placed))
    return call.change_inputs(lambda db: Entering(db, schedule, confirm, correct).enter(placed))
