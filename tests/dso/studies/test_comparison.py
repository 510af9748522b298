from dataclasses import replace

import pytest
from pytest import approx

from gridseam_dso import Block
from gridseam_dso.market.resources.offers import ManagedStorage
from gridseam_dso.studies.comparison import compare
from tests.dso.studies.line import offer, study_of

BIG, SMALL = offer("big", "generator", 4, 10), offer("small", "generator", 0.5, 20)


@pytest.mark.parametrize(("model", "within"), [("lossless", 1e-6), ("ac", 1e-3)])
def test_three_hours_on_a_line_of_2_mw_give_the_figures_worked_by_hand(tmp_path, model, within):
    """Firm load is 0.5, 1 and 1.5 MW, which leaves 2.5 MW for export and 0.5 MW for import."""
    offers = [SMALL, offer("pump", "demand", 1.9, 40), BIG]
    found = compare(study_of(tmp_path, offers, [30, 50, 5], [0.5, 1, 1.5], model=model))
    assert found.limits.export_mw == approx([0.5, 0, 2], rel=within)
    assert found.limits.import_mw == approx([0, 0.5, 0], rel=within)

    free = found.ignoring_the_feeder  # It exports 2.1, 3.5 and -3.4 MW.
    assert free.value == approx((80 + 5 + 19) + (160 + 15) + 1.9 * 35, rel=within)
    assert free.violation_hours == 3
    assert max(abs(each.worst) for each in free.violations) == approx(3.5 / 3, rel=within)
    assert [abs(each.limit) for each in free.violations] == approx([2 / 3] * len(free.violations))

    fixed = (40 + 5 + 5) + (80 + 15) + 17.5
    ours = (80 + 4 + 19) + (120 + 30 + 10) + (17.5 + 1.4 * 30)
    assert (found.fixed_limits.value, found.gridseam.value) == approx((fixed, ours), rel=within)
    assert found.value_lost == approx(ours - fixed, rel=within)
    assert found.gridseam.surplus == approx(ours - (15 + 50 + 7.5), rel=within)
    assert found.fixed_limits.violation_hours == found.gridseam.violation_hours == 0
    assert found.wanted_mwh == approx([1, 3.8, 8])
    assert found.curtailed_mwh == approx([0.1, 0, 0], abs=within)
    assert found.fixed_curtailed_mwh == approx([0, 2.8, 4], abs=within)


def test_what_firm_load_alone_breaks_is_no_violation_and_leaves_no_room(tmp_path):
    offers = [offer("pump", "demand", 1, 40)]
    found = compare(study_of(tmp_path, offers, [50, 30, 50], load=2.4, hours=0.25))
    assert found.ignoring_the_feeder.violation_hours == 0.25
    assert found.limits.import_mw == [0]


def test_a_fixed_limit_cuts_the_dearest_block_first_and_buys_no_mvar(tmp_path):
    steps = replace(BIG, blocks=(Block(2, 25), Block(2, 10)), max_mvar=1)
    found = compare(study_of(tmp_path, [steps], [30]))
    assert found.fixed_limits.value == approx(2 * 20 + 1 * 5)


def test_a_battery_and_a_daily_limit_are_scheduled_within_their_fixed_limits(tmp_path):
    """Each may import 0.5 MW. Alone, the battery would move 2 MWh and the van take 1 at 10."""
    battery = offer("b", "storage", 2, 0, charge_blocks=(Block(2, 0),), managed=ManagedStorage(2))
    van = offer("van", "demand", 1, 60, daily_mwh=1)
    found = compare(study_of(tmp_path, [battery, van], [10, 20, 100]))
    assert found.ignoring_the_feeder.value == approx(2 * 90 + 50)
    assert found.fixed_limits.value == approx(0.5 * (90 + 80) + 0.5 * (50 + 40))
    assert found.fixed_curtailed_mwh == approx([1, 0], abs=1e-6)


def test_must_take_output_that_breaks_a_limit_counts_against_gridseam_too(tmp_path):
    found = compare(study_of(tmp_path, [offer("sun", "renewable", 4, None)], [30]))
    assert (found.gridseam.violation_hours, found.fixed_limits.violation_hours) == (1, 0)
    assert found.value_lost == approx(30)


def test_a_collapse_is_counted_and_the_fixed_limit_is_still_found(tmp_path):
    """The line can deliver no more than 1 / (4 r) = 5 MW."""
    offers = [offer("pump", "demand", 8, 40)]
    found = compare(study_of(tmp_path, offers, [30, 50], load=0, r=0.05, rating=0, model="ac"))
    free = found.ignoring_the_feeder
    assert (free.violation_hours, free.collapse_hours, free.value) == approx((1, 1, 80))
    assert found.limits.import_mw == approx([0.95], rel=2e-4)
