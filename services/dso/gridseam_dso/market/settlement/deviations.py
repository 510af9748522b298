"""What a resource earns for the MW by which its meter differs from its award.

Within a band, a deviation settles at the award's price. Beyond it, extra injection is paid the
lower of that price and the LMP, and missing injection is bought back at the higher. The part that
does harm is paid nothing, and is still charged where the price is against it.

Mvar settle by the same rule, with nothing in place of the LMP: the ISO pays for none.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from gridseam.contracts.exchange import delivers

SAME_MW = 1e-9


@dataclass(frozen=True)
class Metered:
    """A resource's award, and its meter reading. With no award it has 0 MW at its node's price."""

    resource: str
    aggregator: str
    node: str
    phases: str
    tan_phi: float
    price: float
    awarded_mw: float
    mw: float
    reactive_price: float = 0.0
    awarded_mvar: float = 0.0
    mvar: float | None = None
    """All that the meter shows, those of `tan_phi` included. None counts as following the award."""
    held_mw: float = 0.0
    """The day-ahead MW within the award. Each that the meter does not show also costs `forfeit`."""
    forfeit: float = 0.0
    has_band: bool = True
    called_mw: float = 0.0
    """The part of `awarded_mw` that calls of its reserve added."""
    reserves: Sequence[Sequence[float]] = ()
    """The MW and price of its up reserve and of its down, if it offered any."""
    least_mw: float | None = None
    """With `most_mw`, the award's envelope, if it had one."""
    most_mw: float | None = None

    @property
    def deviation_mw(self) -> float:
        return self.mw - self.awarded_mw

    @property
    def fails_call(self) -> bool:
        called = self.called_mw
        return bool(called) and not delivers(self.awarded_mw - called, called, self.mw)

    @property
    def deviation_mvar(self) -> float:
        if self.mvar is None:
            return 0.0
        return round(self.mvar - self.tan_phi * self.mw - self.awarded_mvar, 12)

    @property
    def awarded(self) -> complex:
        """MW + j Mvar, without the Mvar of `tan_phi`; likewise `metered`."""
        return complex(self.awarded_mw, self.awarded_mvar)

    @property
    def allowed(self) -> complex:
        """The point of its envelope that is nearest to the reading, or else its award."""
        if self.least_mw is None or self.most_mw is None:
            return self.awarded
        return complex(min(max(self.mw, self.least_mw), self.most_mw), self.awarded_mvar)

    @property
    def metered(self) -> complex:
        return complex(self.mw, self.awarded_mvar + self.deviation_mvar)


@dataclass(frozen=True)
class Harm:
    mw: float = 0.0
    """How much of a deviation breaks a limit or an override. Never negative."""
    cause: str = ""
    """As its aggregator may read it: no limit is named."""
    mvar: float = 0.0


@dataclass(frozen=True)
class Earned:
    per_hour: float = 0.0
    note: str = ""
    """Empty if it is all at the award's price."""


def price_deviations(
    meters: Sequence[Metered],
    lmp: float,
    band_share: float,
    least_band_mw: float,
    harm: Mapping[str, Harm],
) -> dict[str, Earned]:
    """By resource, for the readings of one feeder."""
    bands = _within_band(meters, band_share, least_band_mw)
    return {
        each.resource: _earned(each, band_mw, lmp, harm.get(each.resource, Harm()), "MW")
        for each, band_mw in zip(meters, bands, strict=True)
    }


def price_reactive_deviations(
    meters: Sequence[Metered], band_share: float, least_band_mvar: float, harm: Mapping[str, Harm]
) -> dict[str, Earned]:
    """The same for the Mvar, each put in the place of its MW."""
    meters = [
        replace(m, price=m.reactive_price, awarded_mw=m.awarded_mvar, mw=m.metered.imag, held_mw=0)
        for m in meters
    ]
    harm = {name: Harm(each.mvar, each.cause) for name, each in harm.items()}
    bands = _within_band(meters, band_share, least_band_mvar)
    return {
        each.resource: _earned(each, band_mvar, 0.0, harm.get(each.resource, Harm()), "Mvar")
        for each, band_mvar in zip(meters, bands, strict=True)
    }


def _within_band(meters: Sequence[Metered], share: float, least_mw: float) -> list[float]:
    """The MW of each deviation that lie within the band.

    The least band is the aggregator's, not each resource's, so splitting one does not widen it.
    """
    own = [min(abs(each.deviation_mw), share * abs(each.awarded_mw)) for each in meters]
    rest = [abs(each.deviation_mw) - mw for each, mw in zip(meters, own, strict=True)]
    spare: dict[str, float] = defaultdict(lambda: least_mw)
    wanted: dict[str, float] = defaultdict(float)
    owners = [each.aggregator for each in meters]
    for name, own_mw, rest_mw in zip(owners, own, rest, strict=True):
        spare[name] -= own_mw
        wanted[name] += rest_mw
    return [
        (own_mw + (rest_mw and rest_mw * min(max(spare[name] / wanted[name], 0), 1)))
        * each.has_band
        for each, name, own_mw, rest_mw in zip(meters, owners, own, rest, strict=True)
    ]


def _earned(meter: Metered, band_mw: float, lmp: float, harm: Harm, unit: str) -> Earned:
    """Harm is counted from the far end of the deviation, and the band from the award."""
    size, sign = abs(meter.deviation_mw), math.copysign(1, meter.deviation_mw)
    inside = sign * meter.price  # $/h for each MW of the deviation's size.
    beyond = min(inside, sign * lmp)
    harmless = size - harm.mw
    per_hour = 0.0
    for low, high, rate in (0, band_mw, inside), (band_mw, size, beyond):
        paid_mw = min(max(harmless, low), high) - low if rate > 0 else high - low
        per_hour += rate * paid_mw
    notes = []
    if size - band_mw > SAME_MW and round(inside - beyond, 2):
        instead = f"the LMP of {lmp:.2f}" if unit == "MW" else "nothing"
        notes.append(
            f"{size - band_mw:.6g} {unit} lie beyond the band, and are priced at {instead} "
            f"in place of {meter.price:.2f} $/{unit}h."
        )
    held_mw = abs(meter.held_mw)
    missing_mw = min(held_mw - math.copysign(1, meter.held_mw) * meter.mw, held_mw)
    if missing_mw > SAME_MW and meter.forfeit:
        per_hour -= missing_mw * meter.forfeit
        notes.append(
            f"{missing_mw:.6g} day-ahead MW are missing, and repay {meter.forfeit:.2f} $/MWh "
            "of local premium and make-whole."
        )
    if harm.mw:
        notes.append(
            f"{harm.mw:.6g} {unit} broke {harm.cause}: they earn nothing, and pay any charge."
        )
    return Earned(per_hour, " ".join(notes))
