"""What an interval is cleared from. These models are stored, so they only ever gain fields."""

import zlib
from collections.abc import Iterable
from functools import cached_property
from typing import Self

from gridseam.contracts.fields import Contract
from gridseam.contracts.iso_inputs import GeneratorOffer
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.contracts.iso_results import Generator, GridFeeder, Supply
from gridseam.errors import Fault
from gridseam_iso.market.settlement import FIRST_RULES

Load = tuple[float, dict[int, float]]
"""A scale on the grid file's load, and the MW that replace it at some buses."""


class Stored(Contract):
    def packed(self) -> bytes:
        return zlib.compress(self.model_dump_json().encode(), 1)

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return cls.model_validate_json(zlib.decompress(packed))


class Outline(Stored):
    """As much of a grid as it takes to check requests and to name results."""

    buses: list[int]
    branches: list[str]
    ratings_mw: list[float | None]
    generators: dict[str, Supply]
    load_mw: float
    notes: list[str]

    @cached_property
    def positions(self) -> dict[int, int]:
        return {bus: position for position, bus in enumerate(self.buses)}

    def unknown_buses(self, buses: Iterable[tuple[str, int]]) -> list[Fault]:
        """A fault for each (place, bus) that is not on the grid."""
        return [
            Fault(place, f"the grid has no bus {bus}")
            for place, bus in buses
            if bus not in self.positions
        ]


class Conditions(Contract):
    """The grid's state in one interval, and the rules that it clears by."""

    load_scale: float
    bus_loads_mw: dict[int, float]
    branch_outages: list[str]
    generator_outages: list[str]
    n_minus_1: bool
    shortage_price: float
    surplus_price: float
    overload_price: float
    grid_model: int = 1
    """1 is `Grid.as_first_released`. From 2, circuits fail one by one and DC lines never gain."""
    requirements: list[ReserveRequirement] = []  # noqa: RUF012


class Inputs(Stored):
    """Frozen at the gate. With the grid, the bids and the last awards, they fix the result."""

    conditions: Conditions
    generators: list[Generator]
    offers: dict[str, GeneratorOffer]
    late_feeders: list[GridFeeder]
    notes: list[str]
    settlement_rules: int = FIRST_RULES
    takes: dict[str, list[str]] = {}  # noqa: RUF012
    """By DSO, the optional fields that its awards may have."""
    held_mw: dict[str, float] = {}  # noqa: RUF012
    """Generators that the day-ahead market holds: those that are off, and storage with no offer."""


class Before(Contract):
    """A committed unit in the last hour before a day."""

    on: bool
    hours: int
    """How long it had been so."""
    mw: float


class DayInputs(Stored):
    """Frozen at a day's gate. With the grid and the bids, they are all that it clears from."""

    hours: list[Inputs]
    loads: list[list[Load]]
    """By hour, over its intervals. Their mean is the forecast."""
    default_bids: list[Supply]
    """Of the feeders that did not bid."""
    before: dict[str, Before]
    price_cap: float
