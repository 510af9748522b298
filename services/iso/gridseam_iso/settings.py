"""The ISO's settings, read from GRIDSEAM_ISO_* variables."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator
from pydantic_settings import SettingsConfigDict

from gridseam.contracts.exchange import Rules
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

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.price_floor > self.price_cap:
            raise ValueError("price_floor must not lie above price_cap")
        return self

    @property
    def rules(self) -> Rules:
        return Rules.model_validate(self, from_attributes=True)
