"""The ISO's client: reserve requirements and calls."""

from collections.abc import Iterator, Sequence

from gridseam.client.paths import interval_path
from gridseam.client.service import ServiceClient
from gridseam.client.transport import Moment, build, path_of
from gridseam.contracts.exchange import Product
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_reserves import (
    CallTerms,
    RequirementTerms,
    ReserveCall,
    ReserveRequirement,
)


class IsoReserves(ServiceClient):
    def require_reserve(
        self,
        name: str,
        product: Product,
        mw: float,
        buses: Sequence[int] | None = None,
        *,
        shortage_price: float = 1000,
        start: Moment | None = None,
        end: Moment | None = None,
    ) -> ReserveRequirement:
        """In the zone of `buses`, or else in the whole system."""
        terms = build(
            RequirementTerms,
            product=product,
            mw=mw,
            buses=buses,
            shortage_price=shortage_price,
            start=start,
            end=end,
        )
        return self._http.send("PUT", ReserveRequirement, path_of("requirements", name), terms)

    def requirements(self) -> Iterator[ReserveRequirement]:
        return self._http.items(ReserveRequirement, path_of("requirements"))

    def cancel_requirement(self, name: str) -> None:
        self._http.send("DELETE", Count, path_of("requirements", name))

    def call_reserve(
        self, interval: Moment, product: Product, share: float, start: Moment | None = None
    ) -> ReserveCall:
        """It holds until the interval ends or the next call. `start` is only without the clock."""
        terms = build(CallTerms, product=product, share=share, start=start)
        return self._http.send("POST", ReserveCall, interval_path(interval, "call"), terms)
