"""What a dispatch really does to the feeder, by AC power flow."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gridseam.arrays import Complexes, Flags, Floats, Indices
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.physics.ac import ac_limits, quantities_at
from gridseam_dso.network.physics.linearisation import EXPORT, FeederLimits, LimitKind, Limits
from gridseam_dso.network.physics.powerflow import NoPowerFlowError, PowerFlow, solve

Controls = Literal["held", "live"]

VOLTAGE_TOLERANCE_PU = 1e-4
LIVE_TOLERANCE_PU = 5e-4
"""With the controls moving. A tap is 6e-3 pu."""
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

    controls: Controls = "held"
    """Under which the figures above were found."""
    live: "LiveCheck | None" = None
    """What happens when the controls move. None only in a check by the first release."""

    def __str__(self) -> str:
        return " ".join([*self._facts(), *([self.live.summary] if self.live else [])])

    def _facts(self) -> list[str]:
        if not self.converged:
            return ["The AC check fails: the power flow has no solution."]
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
        return facts


@dataclass(frozen=True)
class LiveCheck:
    """The same dispatch with regulators and capacitors free to move, as OpenDSS solves it."""

    state: Literal["settled", "unsettled", "none", "unknown"]
    """`none`: the feeder has no controls. `unknown`: they could not be run."""
    summary: str
    passed: bool | None = None
    """None unless they were run. The figures are None unless they settled."""
    steps: Mapping[str, int] = field(default_factory=dict)
    """By how many each regulator's tap rises, and each capacitor switches on."""
    lowest_voltage_pu: float | None = None
    highest_voltage_pu: float | None = None
    export_mw: float | None = None
    broken_limits: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Moved:
    """Where a dispatch leaves the feeder once its controls have moved."""

    values: Floats = field(default_factory=lambda: np.zeros(0))
    """The quantities of the AC model."""
    voltages_pu: Floats = field(default_factory=lambda: np.zeros(0))
    """As in a `PowerFlow`; likewise `loadings`."""
    loadings: Floats = field(default_factory=lambda: np.zeros(0))
    losses_mw: float = 0.0
    steps: Mapping[str, int] = field(default_factory=dict)
    failure: str = ""
    """Why they did not settle, if they did not."""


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
    values = quantities_at(flow.feeder, limits, flow)
    bounds = ac_limits(flow.feeder, limits)
    return _judged(bounds, values, flow.losses_mw, award_mw, held, VOLTAGE_TOLERANCE_PU)


def with_controls(
    checked: AcCheck,
    moved: Moved | str | None,
    controls: Controls,
    bounds: Limits,
    award_mw: float,
    held: Mapping[str, float],
) -> AcCheck:
    """A check with the controls held, and what they do. Under `live`, that is the whole check.

    `moved` is None for a feeder with no controls, and else may say why they could not be run.
    """
    if not isinstance(moved, Moved):
        return replace(checked, live=not_run(moved))
    if moved.failure:
        true = AcCheck(passed=False, converged=False)
        live = LiveCheck("unsettled", f"With the controls live, {moved.failure}.", False)
    else:
        true = _judged(bounds, moved.values, moved.losses_mw, award_mw, held, LIVE_TOLERANCE_PU)
        figures = true.lowest_voltage_pu, true.highest_voltage_pu, true.export_mw
        summary = _story(true, moved.steps, is_news=controls == "held")
        live = LiveCheck("settled", summary, true.passed, moved.steps, *figures, true.broken_limits)
    return replace(true if controls == "live" else checked, controls=controls, live=live)


def not_run(cause: str | None) -> LiveCheck:
    if cause is None:
        return LiveCheck("none", "The feeder has no controls that move.")
    return LiveCheck("unknown", f"What the controls would do is not known: {cause}.")


def _story(true: AcCheck, steps: Mapping[str, int], is_news: bool) -> str:
    moves = some_of((f"{name} by {step:+d}" for name, step in steps.items()), 4)
    story = f"Live controls move {moves or 'no tap or capacitor'}."
    if not is_news or (true.passed and not steps):
        return story
    verdict = "passes" if true.passed else f"fails on {some_of(true.broken_limits, 3)}"
    story += f" The check then {verdict}, with an export of {true.export_mw:z.4f} MW"
    if true.lowest_voltage_at:
        story += f" and from {true.lowest_voltage_pu:.4f} to {true.highest_voltage_pu:.4f} pu"
    return f"{story}."


def _judged(
    bounds: Limits,
    quantities: Floats,
    losses_mw: float,
    award_mw: float,
    held: Mapping[str, float],
    tolerance_pu: float,
) -> AcCheck:
    is_voltage = bounds.kinds == LimitKind.VOLTAGE
    values = unsquared(bounds, quantities)
    broken = _broken(bounds, values, held, tolerance_pu)
    is_current = np.array([name.startswith("current on ") for name in bounds.names], bool)
    loadings = values / np.where(is_current, bounds.upper, 1)
    return AcCheck(
        not broken,
        True,
        *_extreme(bounds, values, is_voltage, -1),
        *_extreme(bounds, values, is_voltage, 1),
        *_extreme(bounds, loadings, is_current, 1),
        losses_mw=losses_mw,
        export_mw=float(values[EXPORT]),
        export_gap_mw=float(values[EXPORT] - award_mw),
        broken_limits=broken,
    )


def unsquared(bounds: Limits, values: Floats) -> Floats:
    """With voltages in per unit."""
    return np.where(bounds.kinds == LimitKind.VOLTAGE, np.sqrt(np.maximum(values, 0)), values)


def _broken(
    bounds: Limits, values: Floats, held: Mapping[str, float], tolerance_pu: float
) -> tuple[str, ...]:
    is_voltage = bounds.kinds == LimitKind.VOLTAGE
    relaxed = np.array([held.get(name, np.nan) for name in bounds.names])
    lower = np.fmin(unsquared(bounds, bounds.lower), relaxed)
    upper = np.fmax(unsquared(bounds, bounds.upper), relaxed)
    size = np.minimum(np.abs(values), np.maximum(-lower, upper))
    tolerance = np.where(is_voltage, tolerance_pu, FLOW_TOLERANCE * size + 1e-6)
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
