"""`{when}` in a path: one interval, or every one that has nothing of its own; a table's times."""

from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Query, Request
from pydantic import TypeAdapter, ValidationError

from gridseam.contracts.fields import EXAMPLE_INTERVAL, Time
from gridseam.errors import InputError
from gridseam.files.periods import Timing
from gridseam.files.times import zone_of
from gridseam.intervals import STANDING

_TIME: TypeAdapter[datetime] = TypeAdapter(Time)


async def _when(
    request: Request,
    when: Annotated[
        str,
        Path(
            description="An interval's start, or `standing` for every interval without its own.",
            examples=[EXAMPLE_INTERVAL],
            json_schema_extra={"anyOf": [{"format": "date-time"}, {"enum": ["standing"]}]},
        ),
    ],
) -> datetime:
    if when == "standing":
        return STANDING
    try:
        moment = _TIME.validate_python(when)
    except ValidationError:
        cause = f"must be `standing`, or a time with an offset such as {EXAMPLE_INTERVAL}"
        raise InputError.at("when", cause) from None
    start: datetime = request.app.state.service.schedule.intervals.start(moment, "when")
    return start


When = Annotated[datetime, Depends(_when)]


async def _timing(
    request: Request,
    minutes: Annotated[
        int | None, Query(ge=1, le=31 * 1440, description="How long each row lasts.")
    ] = None,
    time_zone: Annotated[
        str | None, Query(max_length=100, description="Of times that have no offset.")
    ] = None,
) -> Timing:
    try:
        zone = zone_of(time_zone) if time_zone else None
    except ValueError as error:
        raise InputError.at("time_zone", str(error)) from None
    return Timing(request.app.state.service.schedule.intervals, None, minutes, zone)


TableTiming = Annotated[Timing, Depends(_timing)]
