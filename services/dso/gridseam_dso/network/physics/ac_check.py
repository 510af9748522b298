"""What a dispatch really does to the feeder, by AC power flow."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.physics.ac import ac_limits, quantities_at
from gridseam_dso.network.physics.linearisation import EXPORT, FeederLimits, LimitKind, Limits
from gridseam_dso.network.physics.powerflow import NoPowerFlowError, PowerFlow, solve

VOLTAGE_TOLERANCE_PU = 1e-4
FLOW_TOLERANCE = 1e-3
"""As a share of the limit."""


@dataclass(frozen=True)
class AcCheck:
    """A figure is None if the power flow has no solution, or the feeder has no such limit."""

    passed: bool
    """There is a solution, and no voltage, rating or substation limit is broken. Losses always part
    a lossless dispatch from its award and from exact phase balance, so those do not fail it."""
    converged: bool
    lowest_voltage_pu: float | None = None
    lowest_voltage_at: str | None = None
    highest_voltage_pu: float | None = None
    highest_voltage_at: str | None = None
    worst_loading: float | None = None
    """Current over rating: 1 is fully loaded."""
    worst_loading_at: str | None = None
    losses_mw: float | None = None
    export_mw: float | None = None
    export_gap_mw: float | None = None
    """The true export less the award."""
    broken_limits: tuple[str, ...] = ()
    """The worst first."""

    def __str__(self) -> str:
        if not self.converged:
            return "The AC check fails: the power flow has no solution."
        broken = f"fails on {some_of(self.broken_limits, 3)}"
        facts = [
            f"The AC check {'passes' if self.passed else broken}.",
            f"True export is {self.export_mw:z.4f} MW ({self.export_gap_mw:+z.4f} from the award),",
            f"and losses are {self.losses_mw:z.4f} MW.",
        ]
        if self.lowest_voltage_at:
            facts += [
                f"Voltage runs from {self.lowest_voltage_pu:.4f} pu at {self.lowest_voltage_at}",
                f"to {self.highest_voltage_pu:.4f} pu at {self.highest_voltage_at}.",
            ]
        if self.worst_loading_at:
            facts += [
                f"The highest loading is {self.worst_loading:.1%}, on {self.worst_loading_at}."
            ]
        return " ".join(facts)


def check(
    feeder: Feeder,
    limits: FeederLimits,
    ports: Indices,
    injections: Complexes,
    award_mw: float,
    held: Mapping[str, float] | None = None,
) -> AcCheck:
    """`held` gives the value at which each relaxed limit is held; a voltage is not squared."""
    try:
        flow = solve(feeder, ports, injections)
    except NoPowerFlowError:
        return AcCheck(passed=False, converged=False)
    return judge(flow, limits, award_mw, held or {})


def judge(
    flow: PowerFlow, limits: FeederLimits, award_mw: float, held: Mapping[str, float]
) -> AcCheck:
    bounds = ac_limits(flow.feeder, limits)
    is_voltage = bounds.kinds == LimitKind.VOLTAGE
    values = unsquared(bounds, quantities_at(flow.feeder, limits, flow))
    broken = _broken(bounds, values, held)
    is_current = np.array([name.startswith("current on ") for name in bounds.names], bool)
    loadings = values / np.where(is_current, bounds.upper, 1)
    return AcCheck(
        not broken,
        True,
        *_extreme(bounds, values, is_voltage, -1),
        *_extreme(bounds, values, is_voltage, 1),
        *_extreme(bounds, loadings, is_current, 1),
        losses_mw=flow.losses_mw,
        export_mw=float(values[EXPORT]),
        export_gap_mw=float(values[EXPORT] - award_mw),
        broken_limits=broken,
    )


def unsquared(bounds: Limits, values: Floats) -> Floats:
    """With voltages in per unit."""
    return np.where(bounds.kinds == LimitKind.VOLTAGE, np.sqrt(np.maximum(values, 0)), values)


def _broken(bounds: Limits, values: Floats, held: Mapping[str, float]) -> tuple[str, ...]:
    is_voltage = bounds.kinds == LimitKind.VOLTAGE
    relaxed = np.array([held.get(name, np.nan) for name in bounds.names])
    lower = np.fmin(unsquared(bounds, bounds.lower), relaxed)
    upper = np.fmax(unsquared(bounds, bounds.upper), relaxed)
    size = np.minimum(np.abs(values), np.maximum(-lower, upper))
    tolerance = np.where(is_voltage, VOLTAGE_TOLERANCE_PU, FLOW_TOLERANCE * size + 1e-6)
    excess = np.maximum(lower - values, values - upper) / tolerance
    broken = np.flatnonzero((excess > 1) & (bounds.kinds != LimitKind.BALANCE))
    return tuple(bounds.names[index] for index in broken[np.argsort(-excess[broken])])


def _extreme(
    bounds: Limits, values: Floats, among: Flags, sign: int
) -> tuple[float | None, str | None]:
    if not among.any():
        return None, None
    index = int(np.where(among, sign * values, -np.inf).argmax())
    _quantity, _at, place = bounds.names[index].split(" ", 2)
    return float(values[index]), place
