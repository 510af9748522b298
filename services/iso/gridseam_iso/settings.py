"""The ISO's settings, read from GRIDSEAM_ISO_* variables."""

from datetime import UTC, date, datetime
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator
from pydantic_settings import SettingsConfigDict

from gridseam.contracts.exchange import ISO_TAKES, DayAheadRules, Rules, WallTime
from gridseam.intervals import Intervals, hours_of, known_zone
from gridseam.service.settings import ServiceSettings


class IsoSettings(ServiceSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDSEAM_ISO_")

    port: int = Field(default=8000, ge=0, le=65535)
    data: Path = Path("gridseam-iso")
    gate_share: float = Field(default=0.2, ge=0, le=288)
    catch_up_intervals: int = Field(default=2016, ge=1, le=100_000)
    """The most missed intervals that are cleared after an outage."""
    workers: int | None = Field(default=2, ge=0, le=1024)
    """The second starts only if an upload or a replay meets a clearing."""

    max_segments: int | None = Field(default=None, ge=1)
    price_floor: float = -1000
    price_cap: float = 2000
    n_minus_1: bool = False
    shortage_price: float = Field(default=10_000, gt=0, le=1e6)
    surplus_price: float = Field(default=-10_000, lt=0, ge=-1e6)
    overload_price: float = Field(default=5000, gt=0, le=1e6)

    day_ahead: bool = False
    time_zone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    """Whose days are traded."""
    day_gate: WallTime = "10:00"
    day_awards_by: WallTime = "13:30"
    commit_gap: float = Field(default=0.01, ge=0, le=1)
    commit_seconds: float = Field(default=480, gt=0, le=86_400)
    """After this long, the best commitment found so far is taken."""

    @model_validator(mode="after")
    def _days_fit_the_intervals(self) -> Self:
        if self.day_awards_by < self.day_gate:
            raise ValueError("day_awards_by must not lie before day_gate")
        for month in 1, 7:
            midnight = hours_of(date(datetime.now(UTC).year, month, 1), self.time_zone)[0]
            if self.day_ahead and Intervals(self.interval_seconds).containing(midnight) != midnight:
                raise ValueError(f"no interval starts at midnight in {self.time_zone}")
        return self

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_floor > self.price_cap:
            raise ValueError("price_floor must not lie above price_cap")
        return self

    @property
    def rules(self) -> Rules:
        times = {"gate": self.day_gate, "awards_by": self.day_awards_by}
        ahead = DayAheadRules(time_zone=self.time_zone, **times) if self.day_ahead else None
        more = {"day_ahead": ahead, "takes": list(ISO_TAKES)}
        return Rules.model_validate(dict(self) | more, extra="ignore")
