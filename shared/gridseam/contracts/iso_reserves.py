"""Reserves at the ISO: what its operator requires and calls, and what each requirement got."""

import re
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gridseam.contracts.exchange import Product, Share
from gridseam.contracts.fields import BusId, Contract, Time, example
from gridseam.input_limits import MAX_NODES

Buses = Annotated[list[BusId], Field(min_length=1, max_length=MAX_NODES)]
Amount = Annotated[float, Field(strict=True, ge=0, le=1e6)]


def _listed(buses: object) -> object:
    """A table's cell and a form's field hold the list as text."""
    if not isinstance(buses, str):
        return buses
    if not re.fullmatch(r"[0-9]{1,10}([\s,;]+[0-9]{1,10})*", buses := buses.strip(" ,;")):
        raise ValueError("must be bus numbers, such as 1 2 5")
    return [int(bus) for bus in re.findall(r"[0-9]+", buses)]


class RequirementTerms(Contract):
    """Reserve to be held in every interval that overlaps this time."""

    model_config = example(product="down", mw=0.5)

    product: Product
    mw: Amount
    buses: Annotated[Buses | None, BeforeValidator(_listed, Buses | str | None)] = None
    """Of its zone, as a list or as text. Null for the whole system."""
    shortage_price: Amount = 1000
    """$/MW an hour. Rather than pay more, the market goes short."""
    start: Time | None = None
    end: Time | None = None

    @model_validator(mode="after")
    def _ends_after_its_start(self) -> Self:
        if self.start and self.end and self.end <= self.start:
            raise ValueError("end must lie after start")
        return self


class ReserveRequirement(RequirementTerms):
    name: str


class RequirementResult(Contract):
    name: str
    product: Product
    mw: float
    price: float
    """What one MW more of it would cost, in $/h."""
    shortage_mw: float


class CallTerms(Contract):
    """It holds to the end of the interval, or until the next call. A share of 0 ends a call."""

    model_config = example(product="down", share=0.5)

    product: Product
    share: Share
    """Of every award's reserve."""
    start: Time | None = None
    """Only without the clock, and by default the earliest possible. With the clock it is now."""


class ReserveCall(CallTerms):
    start: Time
    mw: float
    """All that is called from `start` on. Up is positive."""
