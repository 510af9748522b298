"""From a user's files to a `Day`."""

import json
import os
from datetime import date, datetime, timedelta
from itertools import pairwise
from pathlib import Path

from gridseam.contracts.day_exchange import DayBid
from gridseam.contracts.exchange import Rules
from gridseam.contracts.fields import EXAMPLE_INTERVAL, build
from gridseam.errors import InputError
from gridseam.files.text import Source, decode, name_of, read_bytes
from gridseam_iso.market.costs import STEEPEST
from gridseam_iso.market.day.bids import as_plans, faults_in
from gridseam_iso.market.day.from_pglib import from_pglib
from gridseam_iso.market.day.from_rts_gmlc import from_rts_gmlc
from gridseam_iso.market.day.inputs import Bidder, Day

_NO_RULES = Rules(
    interval_seconds=3600,
    max_segments=None,
    price_floor=-STEEPEST,
    price_cap=STEEPEST,
    n_minus_1=False,
)


def read_day(case: Source, day: date | None = None) -> Day:
    """Read a PGLib-UC JSON file, from its path or content, or a day of an RTS-GMLC folder."""
    try:
        if not isinstance(case, bytes) and os.path.isdir(case):  # noqa: PTH112  Path's can raise.
            if day is None:
                raise InputError.at("day", "an RTS-GMLC folder needs one, such as 2020-07-06")
            return from_rts_gmlc(Path(case), day)
        text = decode(read_bytes(case)).text
        if not text.lstrip().startswith("{"):
            raise InputError.at("", "is neither a PGLib-UC JSON file nor an RTS-GMLC folder")
        return from_pglib(text)
    except InputError as error:
        raise error.within(name_of(case)) from None


def read_bid(file: Path, bus: int) -> tuple[Bidder, list[datetime]]:
    """What `gridseam dso bid-day --json` wrote, named for its file, and the starts of its hours."""
    text = decode(read_bytes(file)).text
    try:
        try:
            document = json.loads(text)
            hours = [{"start": x["start"], "plans": x["plans"]} for x in document["intervals"]]
            fields = {"stores": document["stores"], "intervals": hours}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError.at("", "is not the output of `gridseam dso bid-day --json`") from None
        # The file names no feeder and no day, and neither is used.
        bid = build(DayBid, feeder="file", day=EXAMPLE_INTERVAL[:10], bus=bus, **fields)
        if faults := list(faults_in(bid, _NO_RULES)):
            raise InputError(faults)
        starts = [hour.start for hour in bid.intervals]
        if any(later - start != timedelta(hours=1) for start, later in pairwise(starts)):
            raise InputError.at("intervals", "must start one hour apart, in order")
    except InputError as error:
        raise error.within(str(file)) from None
    return Bidder(file.stem, bus, as_plans(bid)), starts
