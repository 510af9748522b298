"""Which part of each deviation breaks an override or a limit, by the feeder's own model."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gridseam.arrays import Complexes, Floats
from gridseam_dso.market.problem import BATCH, FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.market.settlement.deviations import Harm, Metered
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.ac import linearise_about, quantities_at
from gridseam_dso.network.physics.lindistflow import linearise
from gridseam_dso.network.physics.linearisation import LimitKind, Linearisation
from gridseam_dso.network.physics.powerflow import NoPowerFlowError, solve
from gridseam_dso.network.readers.opendss.controls import LiveControls

TOLERANCE = 1e-6
"""By how much, in its own unit, a reading may pass a limit: the solver's rounding, and no more."""


def find_harm(
    feeder: Feeder,
    rules: FeederRules,
    meters: Sequence[Metered],
    most_mw: Mapping[str, float],
    held_at: Mapping[str, float],
) -> tuple[dict[str, Harm], list[str]]:
    """The harm by resource, and the names of the limits that the readings break.

    `most_mw` gives the overrides on resources, and `held_at` the limits that were relaxed.
    Deviations that push a limit too far share the excess pro rata, after those past an override.
    Each counts from the edge of its envelope, so a reading inside that is never blamed.
    A resource's MW and Mvar push together, so a `tan_phi` that it does not keep hides nothing.
    """
    awarded: Complexes = np.array([each.allowed for each in meters])
    metered: Complexes = np.array([each.metered for each in meters])
    past: Complexes = np.array([_past(each, most_mw) for each in meters])
    rest = metered - awarded - past
    problem, at_award = _model(feeder, rules, meters, _columns(awarded), _columns(metered))
    problem = _loosened(problem, at_award, held_at)
    values = problem.quantities(_columns(metered))
    excess = problem.excess(values)
    broken = np.flatnonzero(excess > TOLERANCE)

    shares = np.zeros(len(meters))
    for first in range(0, len(broken), BATCH):
        limits = broken[first : first + BATCH]
        outward = np.where(values[limits] > problem.upper[limits], 1, -1)
        rows = outward[:, None] * problem.fresh_rows(limits)
        by_past, push = (
            (rows * _columns(part)).reshape(len(limits), len(meters), -1).sum(axis=2).clip(min=0)
            for part in (past, rest)
        )
        left, pushed = excess[limits] - by_past.sum(axis=1), push.sum(axis=1)
        share = np.divide(left, pushed, out=np.zeros(len(limits)), where=pushed > 0)
        shares = np.maximum(shares, (share[:, None] * (push > 0)).max(axis=0).clip(max=1))
    harm = overridden(meters, most_mw)
    for each, part in zip(meters, (shares * rest).tolist(), strict=True):
        if abs(part) > TOLERANCE:
            known = harm.get(each.resource, Harm())
            cause = " and ".join(filter(None, [known.cause, "a limit of the feeder"]))
            mw, mvar = known.mw + abs(part.real), known.mvar + abs(part.imag)
            harm[each.resource] = Harm(mw, cause, mvar)
    return harm, [problem.network.limits.names[limit] for limit in broken.tolist()]


def overridden(meters: Sequence[Metered], most_mw: Mapping[str, float]) -> dict[str, Harm]:
    """The harm to overrides on resources alone, which needs no model of the feeder."""
    return {
        each.resource: Harm(abs(past.real), "the operator's override", abs(past.imag))
        for each in meters
        if (past := _past(each, most_mw))
    }


def _past(meter: Metered, most_mw: Mapping[str, float]) -> complex:
    """The part of a deviation that lies past an override. Only a block covers the Mvar too."""
    most, way = most_mw.get(meter.resource, math.inf), math.copysign(1, meter.deviation_mw)
    mw = min(max(way * meter.mw - most, 0.0), abs(meter.deviation_mw))
    return complex(way * mw, 0.0 if most else meter.deviation_mvar)


def _columns(injections: Complexes) -> Floats:
    """Each meter's MW and Mvar, as a dispatch of its three blocks in `_model`."""
    return np.column_stack([injections.real, injections.imag, np.zeros(len(injections))]).ravel()


def _model(
    feeder: Feeder, rules: FeederRules, meters: Sequence[Metered], awarded: Floats, metered: Floats
) -> tuple[FeederProblem, Floats]:
    """The limits with each meter as an offer of Mvar, and the quantities at the awards.

    Under `ac` it is exact at the readings, unless they have no power flow.
    """
    offers = [  # Columns go by name, so the names keep the order.
        Offer(f"{nth:09}", "generator", each.node, (), each.phases, each.tan_phi, max_mvar=1)
        for nth, each in enumerate(meters)
    ]
    blocks = Blocks.of(feeder, offers)
    network: Linearisation
    if rules.model == "ac":
        with suppress(NoPowerFlowError):
            before, after = (
                solve(feeder, blocks.ports, blocks.injections(mw)) for mw in (awarded, metered)
            )
            network = linearise_about(feeder, rules, after)
            at_award = quantities_at(feeder, rules, before)
            if rules.controls == "live" and feeder.script:
                live = LiveControls(feeder, rules)
                at_award, read = (
                    live.settled(blocks.ports, blocks.injections(mw)).values
                    for mw in (awarded, metered)
                )
                shift = read - quantities_at(feeder, rules, after)
                network = replace(network, base=network.base + shift)
            problem = FeederProblem(blocks, network, network.limits.lower, network.limits.upper)
            return problem, at_award
    network = linearise(feeder, rules)
    problem = FeederProblem(blocks, network, network.limits.lower, network.limits.upper)
    return problem, problem.quantities(awarded)


def _loosened(
    problem: FeederProblem, at_award: Floats, held_at: Mapping[str, float]
) -> FeederProblem:
    """What the market itself allowed is nobody's harm: a relaxed limit, or the envelopes."""
    limits = problem.network.limits
    held = np.array([held_at.get(name, np.nan) for name in limits.names])
    held = np.where(limits.kinds == LimitKind.VOLTAGE, held**2, held)
    allowed = [problem.lower, problem.upper, held, at_award]
    return replace(problem, lower=np.fmin.reduce(allowed), upper=np.fmax.reduce(allowed))
