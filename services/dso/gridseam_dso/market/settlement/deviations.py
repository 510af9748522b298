"""What a resource earns for the MW by which its meter differs from its award.

Within a band, a deviation settles at the award's price. Beyond it, extra injection is paid the
lower of that price and the LMP, and missing injection is bought back at the higher. The part that
does harm is paid nothing, and is still charged where the price is against it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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

    @property
    def deviation_mw(self) -> float:
        return self.mw - self.awarded_mw


@dataclass(frozen=True)
class Harm:
    mw: float = 0.0
    """How much of a deviation breaks a limit or an override. Never negative."""
    cause: str = ""
    """As its aggregator may read it: no limit is named."""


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
        each.resource: _earned(each, band_mw, lmp, harm.get(each.resource, Harm()))
        for each, band_mw in zip(meters, bands, strict=True)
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
        own_mw + (rest_mw and rest_mw * min(max(spare[name] / wanted[name], 0), 1))
        for name, own_mw, rest_mw in zip(owners, own, rest, strict=True)
    ]


def _earned(meter: Metered, band_mw: float, lmp: float, harm: Harm) -> Earned:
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
        notes.append(
            f"{size - band_mw:.6g} MW lie beyond the band, and are priced at the LMP of {lmp:.2f} "
            f"in place of {meter.price:.2f} $/MWh."
        )
    if harm.mw:
        notes.append(f"{harm.mw:.6g} MW broke {harm.cause}, and earn nothing.")
    return Earned(per_hour, " ".join(notes))
