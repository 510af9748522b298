"""The theorems with offers of Mvar: free, tied and alone, against (9) written out and CVXPY."""

from dataclasses import replace

import numpy as np
import pytest

from gridseam_demo.ideal.audit import audit
from gridseam_dso import bid
from tests.demo.branch_flow import equation_9
from tests.demo.test_theorems import Run, failures


def some_then_more(some, more):
    many = pytest.param(range(some, more), marks=pytest.mark.long)
    return pytest.mark.parametrize("seeds", [range(some), many], ids=["some", "more"])


@some_then_more(6, 72)
def test_the_bid_stays_exact_and_dispatch_and_prices_are_optimal_for_the_ideal_case(seeds):
    paid = 0
    for seed in seeds:
        run = Run(seed, reactive=True)
        result = audit(run.record)
        assert failures(result) == [], seed
        assert max(result.cost_gap, result.max_dispatch_gap_mw) <= 1e-6, seed
        for name, each in run.feeders.items():
            made, done = bid(each.feeder, each.offers, each.rules), run.dispatches[name]
            assert made.method == "pivoting", seed
            paid += any(a.mvar * a.reactive_price > 1e-3 for a in done.awards)
            # Mvar made and taken at once would cost more than the net Mvar do.
            net = run.record.feeders[name]
            assert done.cost == pytest.approx(net.bid.at(done.export_mw), abs=1e-6), seed
            if made.relaxed_limits:
                continue
            whole = equation_9(each.radial, each.offers, each.rules)
            ends = [whole.minimum([("export", 1)]), -whole.minimum([("export", -1)])]
            assert made.curve.mw[[0, -1]] == pytest.approx(ends, abs=1e-6), seed
            for mw in np.random.default_rng(seed).uniform(*sorted(ends), 2):
                direct = equation_9(each.radial, each.offers, each.rules, mw).minimum()
                assert made.curve.at(mw) == pytest.approx(direct, rel=1e-6, abs=1e-6), seed
    assert paid >= len(seeds) / 6


@some_then_more(1, 12)
@pytest.mark.parametrize(
    "rules", [{"max_segments": 1}, pytest.param({"model": "ac"}, marks=pytest.mark.long)]
)
def test_shortened_bids_and_ac_keep_their_guarantees(seeds, rules):
    for seed in seeds:
        assert failures(audit(Run(seed, reactive=True, **rules).record)) == [], seed


def test_the_audit_finds_mvar_that_are_withheld_or_mispriced():
    runs = (Run(seed, reactive=True).record for seed in range(12))
    record, name, resource, award = next(
        (record, name, resource, award)
        for record in runs
        for name, feeder in record.feeders.items()
        for resource, award in feeder.awards.items()
        if award.mvar * award.reactive_price > 0.1
    )
    energy, dearer = award.price * award.injection_mw, 2 * award.reactive_price
    for wrong, claim in (
        (replace(award, mvar=0, payment=energy), "every enforced limit holds"),
        (replace(award, payment=energy), "every payment is"),
        (replace(award, reactive_price=dearer, payment=energy + dearer * award.mvar), "the D-LMPs"),
    ):
        feeder = record.feeders[name]
        feeders = {name: replace(feeder, awards=feeder.awards | {resource: wrong})}
        failed = failures(audit(replace(record, feeders=record.feeders | feeders)))
        assert any(check.claim.startswith(claim) for check in failed), claim
