"""Operating envelopes: a range for each resource, within which each may do as it likes.

Each direction of each resource is one claim on the feeder's room. The claims share it by
proportional fairness, under the rows of `limits/corners.py`.
"""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import SolveError
from gridseam_dso.market.ac import CURRENT_ROOM
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.limits.ac_corners import AcCorners
from gridseam_dso.market.limits.corners import Corners, Rows
from gridseam_dso.market.limits.relaxation import held_at_idle, relaxed_limits
from gridseam_dso.market.live.market import LiveMarket
from gridseam_dso.market.live.trials import Search
from gridseam_dso.market.opening import market_kind
from gridseam_dso.market.problem import FeederProblem
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer
from gridseam_dso.market.results import Dispatch, RelaxedLimit
from gridseam_dso.market.solvers.fair_shares import fair_shares
from gridseam_dso.market.solvers.iterate import Point
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.lindistflow import linearise
from gridseam_dso.network.physics.monitored import SensedLimits
from gridseam_dso.network.readers.opendss.controls import LiveControls

log = logging.getLogger(__name__)

MOST_ROUNDS = 60
DECIMALS = 9
LIVE_TRIALS = 16
LIVE_SHARES = 1.0, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0.05


@dataclass(frozen=True)
class Envelope:
    resource: str
    min_injection_mw: float
    max_injection_mw: float
    min_set_by: str | None
    """The limit that holds this end short of the offer, if any does; likewise `max_set_by`."""
    max_set_by: str | None


@dataclass(frozen=True)
class Envelopes:
    envelopes: tuple[Envelope, ...]
    """In the order of the offers."""
    relaxed_limits: tuple[RelaxedLimit, ...]
    """Those that firm load breaks alone. No resource may make them worse."""

    def table(self) -> list[dict[str, Any]]:
        return [asdict(envelope) for envelope in self.envelopes]


def envelopes(
    feeder: Feeder, offers: Sequence[Offer], rules: FeederRules = DEFAULT_RULES
) -> Envelopes:
    """The widest fair ranges, each between nothing and all that its resource offers.

    Every limit holds wherever each resource is within its own. Prices play no part, and a
    resource's only Mvar are those of its `tan_phi`.
    """
    blocks = _from_nothing(Blocks.of(feeder, [_without_prices(offer) for offer in offers]))
    corners: Corners
    if rules.model == "ac":
        idle = _idle(feeder, rules, blocks)
        problem = held_at_idle(idle.problem, CURRENT_ROOM)
        corners = AcCorners(idle.under(problem)).rated_in_reverse()
    else:
        network = linearise(feeder, rules)
        problem = FeederProblem(blocks, network, network.limits.lower, network.limits.upper)
        corners = Corners(problem := held_at_idle(problem))
    none = np.zeros((2, len(offers)))
    moves = _widest(corners, blocks.idle, none)
    names = _set_by(corners, blocks.idle, moves)
    if (share := _share_with_controls(rules, corners, blocks.idle, none, moves)) < 1:
        moves, names = share * moves, np.where(moves > 0, "the controls, as they move", names)
    ends = np.array([-moves[1], moves[0]]).round(DECIMALS) + 0.0
    resources = [offer.resource for offer in offers]
    found = map(Envelope, resources, *ends.tolist(), *names[::-1].tolist())
    return Envelopes(tuple(found), relaxed_limits(problem))


def with_envelopes(
    dispatch: Dispatch, feeder: Feeder, rules: FeederRules, problem: FeederProblem, mw: Floats
) -> Dispatch:
    """The same awards, each with its envelope if the rules ask for that."""
    if not (rules.envelopes and dispatch.awards):
        return dispatch
    reserves = np.array([(award.up_mw, award.down_mw) for award in dispatch.awards]).T
    ends = around_dispatch(feeder, rules, problem, mw, reserves).T.tolist()
    awards = (
        replace(award, min_injection_mw=least, max_injection_mw=most)
        for award, (least, most) in zip(dispatch.awards, ends, strict=True)
    )
    return replace(dispatch, awards=tuple(awards))


def around_dispatch(
    feeder: Feeder, rules: FeederRules, problem: FeederProblem, mw: Floats, reserves: Floats
) -> Floats:
    """(2, offers): the least and the most injection of each, around a dispatch that is safe.

    `problem` is the one that priced the dispatch, and `reserves` has each offer's up and down MW.
    The ranges contain those, and the room that is left is shared.
    """
    blocks = _from_nothing(problem.blocks)
    values = problem.quantities(mw)
    below, above = (values - problem.lower).clip(min=0), (problem.upper - values).clip(min=0)
    try:
        if rules.model == "ac":
            point = _idle(feeder, rules, blocks).towards(mw)
            point = replace(point, lower=point.values - below, upper=point.values + above)
            corners: Corners = AcCorners(point).rated_in_reverse()
        else:
            corners = Corners(
                FeederProblem(blocks, problem.network, values - below, values + above)
            )
        moves = _widest(corners, mw, reserves)
        share = _share_with_controls(rules, corners, mw, reserves, moves)
        moves = reserves + share * (moves - reserves)
    except SolveError as error:  # The award itself is safe, and must not be lost for this.
        log.warning("the envelopes are only the awards and their reserves: %s", error)
        moves = reserves
    awards = blocks.totals(mw)[0].round(12)
    ends: Floats = awards + [[-1], [1]] * np.maximum(moves.round(DECIMALS), reserves)[::-1] + 0.0
    return ends.round(12)


def _without_prices(offer: Offer) -> Offer:
    makes, takes = ([Block(b.mw, 0.0) for b in way] for way in (offer.blocks, offer.charge_blocks))
    return replace(offer, blocks=tuple(makes), charge_blocks=tuple(takes))


def _from_nothing(blocks: Blocks) -> Blocks:
    """An envelope also lets must-take output fail, and a must-run resource stop."""
    return replace(blocks, lower=blocks.lower.clip(max=0), upper=blocks.upper.clip(min=0))


def _idle(feeder: Feeder, rules: FeederRules, blocks: Blocks) -> Point:
    is_live = market_kind(feeder, rules) is LiveMarket
    limits = LiveControls(feeder, rules).sensed_limits() if is_live else rules
    return Point.idle(feeder, limits, blocks)


def _reach(blocks: Blocks, mw: Floats) -> Floats:
    """(2, offers): how far each could go up, and down."""
    return np.array([blocks.totals(each)[0] for each in (blocks.upper - mw, mw - blocks.lower)])


def _widest(corners: Corners, mw: Floats, least: Floats) -> Floats:
    return widest([corners], mw, least, _reach(corners.problem.blocks, mw))


def widest(cases: Sequence[Corners], mw: Floats, least: Floats, most: Floats) -> Floats:
    """(2, offers): the fair moves up and down, from `least` to `most`, that hold in every case."""
    claims = (most - least).clip(min=0)
    moves: Floats = least + claims
    count = 0
    for _ in range(MOST_ROUNDS):
        if not any([case.tighten(mw, *moves) for case in cases]):  # noqa: C419
            return moves
        rows, last = Rows(*map(np.concatenate, zip(*map(Corners.rows, cases), strict=True))), moves
        uses, room = np.hstack([rows.on_up, rows.on_down]), -rows.excess(mw, *least)
        moves = least + fair_shares(uses, room, claims.ravel()).reshape(least.shape)
        if not claims.any() or (count == len(room) and abs(moves - last).max() < 10**-DECIMALS):
            return moves  # What is still broken, `least` breaks alone.
        count = len(room)
    raise SolveError("the power flow confirmed no envelopes")


def _share_with_controls(
    rules: FeederRules, corners: Corners, mw: Floats, least: Floats, moves: Floats
) -> float:
    """The share of the way from `least` to `moves` that still holds once live controls have moved.

    Taps are discrete, so no corner is sure to be the worst. The engine tries those of the limits
    that are nearest to binding, both ends, and points drawn from within the ranges.
    """
    if not isinstance(corners, AcCorners) or not isinstance(corners.point.limits, SensedLimits):
        return 1.0
    centre, limits = corners.point, corners.point.limits
    controls = LiveControls(centre.flow.feeder, rules)
    shift = Search(controls, limits, centre).tried(centre).shift
    true = replace(centre, lower=centre.lower + shift, upper=centre.upper + shift)
    search, rows = Search(controls, limits, true), corners.rows()
    nearest = rows.on_mw[np.argsort(-rows.excess(mw, *moves))[:LIVE_TRIALS]]
    ways = np.sign(nearest[:, corners.columns])
    ends = np.outer([1, -1], np.ones(len(corners.columns)))
    within = np.random.default_rng(0).uniform(-2, 2, (LIVE_TRIALS, len(corners.columns)))
    ways = np.unique(np.vstack([ways, ends]), axis=0)
    ways = np.vstack([ways, 0.75 * ways, ways / 2, ways / 4, within.clip(-1, 1)])
    for share in LIVE_SHARES:
        up, down = least + share * (moves - least)
        points = (centre.towards(corners.moved(mw, w * np.where(w > 0, up, down))) for w in ways)
        if all(search.keeps_limits(search.tried(point)) for point in points):
            return share
    return 0.0


def _set_by(corners: Corners, mw: Floats, moves: Floats) -> np.ndarray:
    """(2, offers): for each move that falls short, the full limit of which it uses the most."""
    found = np.full(moves.shape, None, object)
    if corners.cuts:
        rows = corners.rows()
        uses = np.stack([rows.on_up, rows.on_down], axis=1)
        swings = np.einsum("lwo,wo->l", uses, moves)
        slack = np.maximum(-rows.excess(mw, *moves), 1e-3 * swings + 1e-12)
        cut_names = np.array([corners.names[cut.limit] for cut in corners.cuts], object)
        is_short = moves < _reach(corners.problem.blocks, mw) - 10**-DECIMALS
        found[is_short] = cut_names[(uses / slack[:, None, None]).argmax(axis=0)][is_short]
    return found
