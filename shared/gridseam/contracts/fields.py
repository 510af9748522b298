"""The types that every contract is made of. Each admits only what both databases can store."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Generic, TypeVar

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    HttpUrl,
    ValidationError,
)

from gridseam.errors import Fault, InputError

EXAMPLE_INTERVAL = "2030-01-01T12:00:00Z"
NAME_PATTERN = r"^[^\x00-\x20\x7f/\\@.][^\x00-\x1f\x7f/\\]*$"
LABEL_PATTERN = r"^[^\x00-\x1f\x7f]+$"
_PATTERNS_IN_WORDS = {
    NAME_PATTERN: "a name has no slash or control character, and does not start with '@', '.' "
    "or a space",
    LABEL_PATTERN: "must be one line of text, without control characters",
}

Model = TypeVar("Model", bound=BaseModel)


class Contract(BaseModel):
    """A misspelt field is refused, not ignored."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def example(**fields: Any) -> ConfigDict:
    """`model_config = example(...)` gives a contract its OpenAPI example."""
    return ConfigDict(json_schema_extra={"examples": [fields]})


def faults_of(errors: Iterable[Mapping[str, Any]], skip: int = 0) -> Iterator[Fault]:
    """Pydantic's errors as faults, each placed by its path less the first `skip` steps."""
    for error in errors:
        cause = _PATTERNS_IN_WORDS.get(error.get("ctx", {}).get("pattern"), error["msg"])
        steps = (str(step).replace("~", "~0").replace("/", "~1") for step in error["loc"][skip:])
        yield Fault("/".join(steps), cause.removeprefix("Value error, "))


def build(contract: type[Model], /, **fields: Any) -> Model:
    """A contract from its fields, or an InputError that places each bad one."""
    try:
        return contract(**fields)
    except ValidationError as error:
        raise InputError(faults_of(error.errors())) from None


def _written_time(value: object) -> object:
    if isinstance(value, datetime):
        return value
    if not isinstance(value, str) or not re.match(r"\d{4}-\d\d-\d\d", value):
        raise ValueError(f"must be a time with an offset, such as {EXAMPLE_INTERVAL}")
    # An offset's "+" that was not escaped in a URL arrives as a space.
    return re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", value)


def _in_utc(time: datetime) -> datetime:
    if not 1971 <= time.year <= 2199:
        raise ValueError("the year must be between 1971 and 2199")
    return time.astimezone(UTC)


def _plain_address(text: str) -> str:
    address = HttpUrl(text)
    if address.username or address.password or address.fragment:
        raise ValueError("must not hold a user name, a password or a fragment")
    return str(address)


Name = Annotated[str, Field(min_length=1, max_length=100, pattern=NAME_PATTERN)]
"""Of a participant, an aggregator or a feeder: safe as one segment of a path."""
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=LABEL_PATTERN)]
"""Any one line of text."""
Time = Annotated[AwareDatetime, BeforeValidator(_written_time), AfterValidator(_in_utc)]
Number = Annotated[float, Field(strict=True, ge=-1e9, le=1e9)]
Quantity = Annotated[float, Field(strict=True, ge=0, le=1e9)]
BusId = Annotated[int, Field(strict=True, ge=0, le=2**31 - 1)]
Address = Annotated[str, Field(max_length=2000), AfterValidator(_plain_address)]
"""An http or https URL."""

Item = TypeVar("Item")


class Page(Contract, Generic[Item]):
    items: list[Item]
    next: str | None = None
    """Pass this as `after` for the next page. Null on the last page."""


class Count(Contract):
    count: int
    """How many things the request stored or removed."""
