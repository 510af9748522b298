"""The DSO's settings, read from GRIDSEAM_DSO_* variables."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator
from pydantic_settings import SettingsConfigDict

from gridseam.contracts.exchange import MAX_PLANS
from gridseam.intervals import known_zone
from gridseam.service.settings import ServiceSettings


class DsoSettings(ServiceSettings):
    model_config = SettingsConfigDict(env_prefix="GRIDSEAM_DSO_")

    port: int = Field(default=8001, ge=0, le=65535)
    data: Path = Path("gridseam-dso")
    gate_share: float = Field(default=0.6, ge=0, le=288)

    price_floor: float = -1000.0
    """$/MWh. The floor and the cap bind offers, never a bid or a price."""
    price_cap: float = 10_000.0
    band_share: float = Field(default=0.03, ge=0, le=1)
    """Of an award. Within this band, a deviation settles at the award's price."""
    least_band_mw: float = Field(default=0.001, ge=0, le=1000)
    """The band is at least this, for all of an aggregator's resources on a feeder together."""
    surplus_account: str = Field(default="@surplus", pattern=r"^@[\w -]{1,80}$")
    """Stands in for firm load on a feeder that has none."""

    day_ahead: bool = False
    """Whether to bid a day ahead, if the ISO has that market."""
    day_lead_minutes: int = Field(default=30, ge=1, le=720)
    """How long before the ISO's day-ahead gate this DSO's own closes."""
    day_plans: int = Field(default=16, ge=1, le=MAX_PLANS)
    day_solve_seconds: float = Field(default=1200, gt=0, le=86_400)
    """How long one feeder's bid or dispatch of a day may take."""
    time_zone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    """Of the day for daily limits and managed batteries, unless the ISO names one."""
    token_seconds: int = Field(default=3600, ge=1, le=30 * 86_400)
    """How long an OpenADR token lasts, in real time."""

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_floor >= self.price_cap:
            raise ValueError("price_floor must be below price_cap")
        return self
