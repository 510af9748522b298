"""`{when}` in a path: one interval, or every interval that has nothing of its own."""

from datetime import datetime
from typing import Annotated

from fastapi import Depends, Path, Request
from pydantic import TypeAdapter, ValidationError

from gridseam.contracts.fields import EXAMPLE_INTERVAL, Time
from gridseam.errors import InputError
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
