"""Both sides' reserves and envelopes pass the audit, and tampered ones fail it."""

import random
from dataclasses import replace

import pytest

from gridseam_demo.ideal.audit import audit
from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_iso import Requirement
from tests.demo.random_systems import coordinate, random_system
from tests.demo.test_audit import failed, small_example, with_feeder


def holding(offer, draw):
    sizes = {f"{way}_mw": draw.choice((0, 0.1, 0.3)) for way in ("up", "down")}
    return replace(offer, up_price=draw.choice((0, 1, 4)), down_price=draw.choice((0, 2)), **sizes)


@pytest.mark.parametrize("seeds", [range(1), pytest.param(range(1, 30), marks=pytest.mark.long)])
def test_random_systems_with_reserves_and_envelopes_pass(seeds):
    for seed in seeds:
        (grid, feeders), draw = random_system(seed, envelopes=True), random.Random(seed)
        grid = replace(grid, generators=tuple(holding(unit, draw) for unit in grid.generators))
        for name, each in feeders.items():
            feeders[name] = replace(each, offers=tuple(holding(x, draw) for x in each.offers))
        zone = frozenset({feeders["f0"].bus})
        requirements = (
            Requirement("up", draw.uniform(0.3, 1.5), shortage_price=60),
            Requirement("up", 0.2, zone, 25),
            Requirement("down", draw.uniform(0.1, 1), shortage_price=40),
        )
        result = audit(coordinate(grid, feeders, requirements)[0])
        assert result.passed, (seed, [check for check in result.checks if not check.passed])


@pytest.fixture(scope="module")
def trapped():
    """The far resource's reserve is the cheaper, but its line carries only 0.1 MW."""
    offers = [
        Offer("energy", "generator", "1", (Block(0.5, 25),)),
        Offer("near", "generator", "1", (Block(0.5, 40),), up_mw=0.5, up_price=6),
        Offer("far", "generator", "2", (Block(0.5, 40),), up_mw=0.5, up_price=1),
    ]
    record = coordinate(*small_example(offers, envelopes=True), (Requirement("up", 0.3),))[0]
    assert audit(record).ideal_cost == pytest.approx(5 * 20 + 0.2 * 25 + 0.1 * 1 + 0.2 * 6)
    assert not failed(record)
    return record


def changed(record, **changes):
    awards = {
        name: replace(record.feeders["feeder"].awards[name], **own) for name, own in changes.items()
    }
    return with_feeder(record, awards=awards)


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "claim"),
    [
        ({"near": {"up_mw": 0.1}, "far": {"up_mw": 0.2}}, "every limit holds, whoever is called"),
        ({"near": {"up_mw": 0.3}, "far": {"up_mw": 0}}, "no dispatch delivers the award for less"),
        ({"near": {"up_mw": 0.1}}, "the reserves add up to the award"),
        ({"energy": {"up_mw": 0.1}}, "the reserves lie within the offers"),
        ({"far": {"up_price": 0.5}}, "the resources' prices are duals at the ISO's"),
        ({"far": {"max_injection_mw": 0.11}}, "every corner of the envelopes is safe"),
        ({"far": {"max_injection_mw": 0.09}}, "each envelope holds its award and reserves"),
    ],
)
def test_a_tampered_feeder_fails(trapped, changes, claim):
    assert claim in failed(changed(trapped, **changes))


@pytest.mark.long
def test_a_tampered_reserve_price_fails(trapped):
    (met,) = trapped.requirements
    record = replace(trapped, requirements=[replace(met, price=met.price + 1)])
    assert "the reserve prices are their duals" in failed(record)
    award = replace(trapped.feeders["feeder"].award, up_price=met.price + 1)
    assert "no offer or bid gains by another award" in failed(with_feeder(record, award=award))
