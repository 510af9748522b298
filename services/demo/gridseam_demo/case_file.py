"""Case files: a grid and its feeders, named in TOML by paths relative to the file."""

import datetime
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from gridseam.contracts.fields import BusId, Name, faults_of
from gridseam.contracts.iso_inputs import CommitmentTerms, Scale
from gridseam.contracts.iso_reserves import CallTerms, RequirementTerms
from gridseam.errors import Fault, InputError
from gridseam.files.names import nearest_hint
from gridseam.files.text import decode, read_bytes
from gridseam.intervals import known_zone

BUNDLED = Path(__file__).parent / "cases"


def _existing(path: Path, info: ValidationInfo) -> Path:
    if path == Path():
        raise ValueError("must be a path in quotes")
    folder: Path = info.context or Path()
    found = folder / str(path).replace("\\", "/")
    if not str(path).isprintable():
        raise ValueError(f"{str(path)!r} has a control character; write paths with / or in '...'")
    if not found.exists():
        beside = [file.name for file in found.parent.glob("*")]
        raise ValueError(f"{found} does not exist{nearest_hint(found.name, beside)}")
    return found


def _unquoted(value: object) -> object:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


File = Annotated[Path, AfterValidator(_existing)]
PerUnit = Annotated[float, Field(strict=True, gt=0, le=2)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class CaseFeeder(_Table):
    dso: Name
    bus: Annotated[BusId, BeforeValidator(_unquoted)]
    network: File
    offers: File
    source: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    vmin: PerUnit | None = None
    vmax: PerUnit | None = None
    balanced: bool = False
    model: Literal["lossless", "ac"] = "lossless"
    controls: Literal["held", "live"] = "held"
    substation_mw: Annotated[float, Field(gt=0)] | None = None
    max_segments: Annotated[int, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.vmin and self.vmax and self.vmin >= self.vmax:
            raise ValueError(f"vmin ({self.vmin:g}) must be below vmax ({self.vmax:g})")
        return self


Hourly = Annotated[tuple[Scale, ...], Field(min_length=24, max_length=24)]


class Weather(_Table):
    """By the hour on the local clock."""

    load: Hourly
    """A scale on the load of the grid and of every feeder."""
    sun: Hourly = (1.0,) * 24
    """A scale on the renewables' offers."""


class CaseDay(_Table):
    date: datetime.date
    time_zone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    units: dict[Name, CommitmentTerms] = {}
    """Those of the grid's generators that the day-ahead market turns on and off."""
    forecast: Weather
    actual: Weather


class Case(_Table):
    grid: File
    feeders: Annotated[dict[Name, CaseFeeder], Field(min_length=1)]
    notes: tuple[str, ...] = ()
    """Shown with the results: which parts are stand-ins, for instance."""
    day: CaseDay | None = None
    """With it, the case trades a whole day in both markets."""
    generators: File | None = None
    """A table of offers, in place of those generators' costs in the grid file."""
    requirements: dict[Name, RequirementTerms] = {}
    call: CallTerms | None = None
    """Made once the interval has settled."""

    @model_validator(mode="after")
    def _a_day_can_be_audited(self) -> Self:
        if self.day and any(x.model == "ac" or x.max_segments for x in self.feeders.values()):
            raise ValueError("a case with a day takes neither the ac model nor max_segments")
        if self.day and (self.generators or self.requirements or self.call):
            raise ValueError("a case with a day takes no generators, requirements or call")
        if self.call and self.call.product not in {x.product for x in self.requirements.values()}:
            raise ValueError(f"the call is of {self.call.product} reserve, and none is required")
        return self

    @property
    def dsos(self) -> list[str]:
        return list(dict.fromkeys(feeder.dso for feeder in self.feeders.values()))


_TABLES: dict[str, type[BaseModel]] = {
    "feeders": CaseFeeder,
    "day": CaseDay,
    "requirements": RequirementTerms,
    "call": CallTerms,
}


def read_case(case: str | Path) -> Case:
    """A bundled case by its name, or a case file by its path. All faults are reported at once."""
    path = _locate(case)
    try:
        return Case.model_validate(_parse(path), context=path.parent)
    except ValidationError as error:
        raise InputError(_faults(error), str(case)) from None
    except InputError as error:
        raise error.within(str(case)) from None


def _locate(case: str | Path) -> Path:
    bundled = sorted(file.parent.name for file in BUNDLED.glob("*/case.toml"))
    if case in bundled:
        return BUNDLED / case / "case.toml"
    path = Path(case)
    if not path.exists():
        cause = f"neither a file nor a bundled case ({', '.join(bundled)})"
        raise InputError.at("", cause + nearest_hint(str(case), bundled), str(case))
    return path / "case.toml" if path.is_dir() else path


def _parse(path: Path) -> dict[str, object]:
    try:
        # Text pasted from a page or a mail brings no-break spaces, which TOML does not allow.
        return tomllib.loads(decode(read_bytes(path)).text.replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        hint = "; write paths with / or in '...'" if "\\" in cause or "hex" in cause else ""
        raise InputError.at(place, f"not valid TOML: {cause.lower()}{hint}") from None


def _faults(error: ValidationError) -> Iterator[Fault]:
    for detail, fault in zip(error.errors(), faults_of(error.errors()), strict=True):
        keys = [str(key) for key in detail["loc"] if key != "[key]"]
        cause = fault.cause
        if detail["type"] == "extra_forbidden":
            table = Case if len(keys) == 1 else _TABLES[keys[0]]
            if table is CaseDay and len(keys) > 2:
                table = CommitmentTerms if keys[1] == "units" else Weather
            known = table.model_fields
            cause = "unknown key" + (nearest_hint(keys[-1], known) or f"; use {', '.join(known)}")
        elif detail["type"] == "missing":
            cause = "missing"
        elif detail["type"] == "path_type":
            cause = "must be a path in quotes"
        elif detail["type"] != "value_error":
            cause = f"{cause[0].lower()}{cause[1:]}, but is {detail['input']!r}"
        yield Fault(".".join(keys), cause)
