"""What an engineer wants to know of a feeder before taking offers on it."""

from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Floats
from gridseam_dso.network.circuit import PHASE_LETTERS
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics import ac, ac_check, lindistflow, powerflow
from gridseam_dso.network.physics.linearisation import EXPORT, FeederLimits, LimitKind, Limits
from gridseam_dso.network.physics.monitored import head_terminals

WRONG_PU, WRONG_SHARE = 1e-3, 0.01
"""From these errors on, in voltage and in export over firm load, `lossless` is measurably wrong."""


@dataclass(frozen=True)
class Advice:
    """The settings to use in place of the defaults, and why."""

    model: str
    controls: str
    reason: str


@dataclass(frozen=True)
class PhaseLoad:
    phase: str
    mw: float
    mvar: float


@dataclass(frozen=True)
class BrokenLimit:
    name: str
    model: str
    value: float
    """Per unit for a voltage, else MW, Mvar or MVA; likewise `limit`."""
    limit: float


@dataclass(frozen=True)
class OfferNode:
    node: str
    phases: list[str]
    kv: float | None
    """Line to line."""


@dataclass(frozen=True)
class FeederReport:
    nodes: int
    node_phases: int
    branches: int
    rated_branches: int
    head: str
    """Where phase balance is measured."""
    firm_load_mw: float
    firm_load_mvar: float
    load_by_phase: list[PhaseLoad]
    """As the feeder head sees it under the lossless model: through windings, less capacitors."""
    broken_limits: list[BrokenLimit]
    """At firm load."""
    ac_check: ac_check.AcCheck
    voltage_error_pu: float | None
    """The lossless model's largest, at firm load; `voltage_error_at` is its place."""
    voltage_error_at: str | None
    offer_nodes: list[OfferNode]
    notes: tuple[str, ...]
    advice: Advice | None
    """None where the lossless model is near enough at firm load."""


def report(feeder: Feeder, limits: FeederLimits) -> FeederReport:
    linear, circuit = lindistflow.linearise(feeder, limits), feeder.network.circuit
    nowhere = np.zeros(0, np.intp)
    estimate = linear.quantities(nowhere, np.zeros((0, 1), complex))[:, 0]
    broken = _broken("lossless", linear.limits, estimate)
    checked, error, error_at = ac_check.AcCheck(passed=False, converged=False), None, None
    try:
        flow = powerflow.at_firm_load(feeder)
    except powerflow.NoPowerFlowError:
        pass
    else:
        checked = ac_check.judge(flow, limits, estimate[EXPORT], {})
        true = ac.quantities_at(feeder, limits, flow)
        broken += _broken("ac", ac.ac_limits(feeder, limits), true)
        error, error_at = _voltage_error(linear.limits, estimate, true)
    heads = feeder.branches.end[circuit.head_branches].tolist() or [circuit.source_node]
    return FeederReport(
        nodes=len(feeder.nodes),
        node_phases=circuit.conductors,
        branches=len(feeder.branches),
        rated_branches=int(np.isfinite(feeder.branches.rating_mva).sum()),
        head=", ".join(dict.fromkeys(feeder.nodes.names[node] for node in heads)),
        firm_load_mw=float(feeder.firm_load.real.sum()),
        firm_load_mvar=float(feeder.firm_load.imag.sum()),
        load_by_phase=_load_by_phase(feeder),
        broken_limits=broken,
        ac_check=checked,
        voltage_error_pu=error,
        voltage_error_at=error_at,
        offer_nodes=_offer_nodes(feeder),
        notes=feeder.notes,
        advice=_advice(feeder, checked.export_gap_mw, error),
    )


def _advice(feeder: Feeder, gap_mw: float | None, error_pu: float | None) -> Advice | None:
    load_mw = feeder.loads.where(~feeder.loads.is_generator).power.real.sum()
    errors = []
    if (error_pu or 0) > WRONG_PU:
        errors.append(f"{error_pu:.4f} pu in voltage")
    if gap_mw is not None and abs(gap_mw) > WRONG_SHARE * load_mw + 1e-6:
        errors.append(f"{abs(gap_mw):.4f} MW in export")
    if not errors:
        return None
    reason = f"at firm load the lossless model is off by {' and '.join(errors)}"
    return Advice("ac", "live" if feeder.script else "held", reason)


def _load_by_phase(feeder: Feeder) -> list[PhaseLoad]:
    head, network = head_terminals(feeder.network), feeder.network
    series = head.current.where(head.current.columns >= network.circuit.conductors)
    currents = series.times(lindistflow.state_at_firm_load(feeder), len(head))
    drawn = -network.no_load[head.conductor] * currents.conj()
    numbers = network.circuit.conductor_number[head.conductor]
    totals = {number: complex(drawn[numbers == number].sum()) for number in sorted(set(numbers))}
    return [PhaseLoad(PHASE_LETTERS[n], power.real, power.imag) for n, power in totals.items()]


def _broken(model: str, limits: Limits, values: Floats) -> list[BrokenLimit]:
    """The worst first, as a share of the limit."""
    nearest = np.clip(values, limits.lower, limits.upper)
    past = np.flatnonzero(np.abs(values - nearest) > 1e-7)
    past = past[np.argsort(-np.abs(values - nearest)[past] / (np.abs(nearest[past]) + 1e-9))]
    value, limit = (ac_check.unsquared(limits, each) for each in (values, nearest))
    return [
        BrokenLimit(limits.names[i], model, float(value[i]), float(limit[i])) for i in past.tolist()
    ]


def _voltage_error(
    limits: Limits, estimate: Floats, true: Floats
) -> tuple[float | None, str | None]:
    """Both models list the voltages in the same places."""
    voltages = np.flatnonzero(limits.kinds == LimitKind.VOLTAGE)
    if not len(voltages):
        return None, None
    errors = np.abs(ac_check.unsquared(limits, estimate)[voltages] - np.sqrt(true[voltages]))
    return float(errors.max()), limits.names[int(voltages[errors.argmax()])].removeprefix(
        "voltage at "
    )


def _offer_nodes(feeder: Feeder) -> list[OfferNode]:
    found = []
    for node, ports in feeder.ports.at_node.items():
        if phases := [label for label, port in ports.items() if feeder.ports.listed[port]]:
            kv = round(float(feeder.nodes.base_kv[node]) * 3**0.5, 6)
            found.append(OfferNode(feeder.nodes.names[node], phases, kv or None))
    return found
