"""What a study gives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Any

from gridseam.arrays import Floats
from gridseam.files.prices import Prices
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.results import Rows
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.readers.opendss.shapes import LoadShapes
from gridseam_dso.studies.series import Series


@dataclass(frozen=True)
class StudiedLimit:
    name: str
    hours: float
    """For how long it binds."""
    worth: float
    """$ saved over the study for each `unit` by which it is eased, at the margin."""
    unit: str
    limit: float
    """Where it last bound."""


@dataclass(frozen=True)
class StudiedRelaxation:
    """A limit that firm load and must-take output break, held at "no worse than that"."""

    name: str
    hours: float
    limit: float
    held_at: float
    """At its worst."""
    unit: str


@dataclass(frozen=True, eq=False)
class Study:
    """Arrays have a row for each interval. Those with columns have one for each offer."""

    feeder: Feeder
    offers: tuple[Offer, ...]
    prices: Prices
    series: Series | None
    shapes: LoadShapes | None
    rules: FeederRules
    export_mw: Floats
    cost: Floats
    """$/h at offer prices, a managed battery's wear included."""
    lowest_price: Floats
    """$/MWh, of all nodes and phases; likewise `highest_price`."""
    highest_price: Floats
    injection_mw: Floats
    """Negative for demand, and for storage that charges."""
    mvar: Floats
    """What its offer of reactive power injects."""
    available_mw: Floats
    """The most that it could make or discharge, or for demand take."""
    price: Floats
    """$/MWh at the resource's node and phases."""
    payments: Floats
    """By resource, $ over the study, positive when its aggregator receives it."""
    offer_costs: Floats
    """By resource, $ over the study at its own offer prices; negative for what it takes."""
    state_of_charge_mwh: Mapping[str, Floats]
    """By managed battery, at the end of each interval."""
    limits: tuple[StudiedLimit, ...]
    """Those that bind, longest first."""
    relaxed_limits: tuple[StudiedRelaxation, ...]
    notes: tuple[str, ...]
    """What a reader should know before trusting the figures."""
    envelopes_mw: Floats | None = None
    """(intervals, offers, 2): the least and the most injection, if the rules ask for envelopes."""
    reserve_prices: Floats | None = None
    """The ISO's, of up and of down, in $/MW an hour. Without them the next three are None too."""
    up_mw: Floats | None = None
    down_mw: Floats | None = None
    reserve_payments: Floats | None = None
    """By resource, the part of its `payments` that is for reserves."""

    def __repr__(self) -> str:
        return f"<Study of {len(self.starts):,} intervals, surplus {self.surplus:,.2f} $>"

    @property
    def starts(self) -> tuple[datetime, ...]:
        """In UTC."""
        return self.prices.starts

    @property
    def hours(self) -> Floats:
        return self.prices.hours

    @property
    def lmp(self) -> Floats:
        return self.prices.lmp

    @property
    def zone(self) -> tzinfo:
        return self.prices.zone

    @property
    def resources(self) -> tuple[str, ...]:
        return tuple(offer.resource for offer in self.offers)

    @property
    def surplus(self) -> float:
        """$: what export and reserves earn, less the cost at offer prices. Load is an import."""
        each = self._by_interval
        reserves = sum(each[name] * each[name.replace("mw", "price")] for name in self._reserves)
        return float(self.hours @ (self.lmp * self.export_mw + reserves - self.cost))

    @property
    def _reserves(self) -> dict[str, Floats]:
        both = {"up_mw": self.up_mw, "down_mw": self.down_mw}
        return {name: mw for name, mw in both.items() if mw is not None}

    @property
    def _by_interval(self) -> dict[str, Floats]:
        names = "hours", "lmp", "export_mw", "cost", "lowest_price", "highest_price"
        columns = {name: getattr(self, name) for name in names}
        if self.reserve_prices is not None:
            columns["up_price"], columns["down_price"] = self.reserve_prices.T
        return columns | {name: mw.sum(axis=1) for name, mw in self._reserves.items()}

    def table(self) -> Rows:
        """The intervals, with their starts in local time."""
        names = self._by_interval
        columns = [column.tolist() for column in names.values()]
        return [
            {"start": start.astimezone(self.zone), **dict(zip(names, values, strict=True))}
            for start, *values in zip(self.starts, *columns, strict=True)
        ]

    def resource_table(self) -> Rows:
        """Each resource's net injection in MWh, and its money in $."""
        columns = self.hours @ self.injection_mw, self.payments, self.offer_costs
        rows = [
            {"resource": name, "mwh": mwh, "payment": paid, "cost": cost, "profit": paid - cost}
            for name, mwh, paid, cost in zip(
                self.resources, *((column + 0.0).tolist() for column in columns), strict=True
            )
        ]
        if self.reserve_payments is not None:
            for row, paid in zip(rows, self.reserve_payments.tolist(), strict=True):
                row["reserve_payment"] = paid
        return rows

    def awards(self) -> Iterator[dict[str, Any]]:
        """A row for each interval and resource."""
        names, held = self.resources, self._reserves
        matrices = self.injection_mw, self.mvar, self.available_mw, self.price
        for at, start in enumerate(self.starts):
            local = start.astimezone(self.zone)
            columns = (matrix[at].tolist() for matrix in matrices)
            for nth, (name, mw, mvar, available, price) in enumerate(
                zip(names, *columns, strict=True)
            ):
                ends = () if self.envelopes_mw is None else self.envelopes_mw[at, nth].tolist()
                states = self.state_of_charge_mwh.get(name)
                yield {
                    "start": local,
                    "resource": name,
                    "injection_mw": mw,
                    "mvar": mvar,
                    "available_mw": available,
                    "price": price,
                    "state_of_charge_mwh": None if states is None else float(states[at]),
                    **dict(zip(["min_injection_mw", "max_injection_mw"], ends, strict=False)),
                    **{way: float(sizes[at, nth]) for way, sizes in held.items()},
                }
