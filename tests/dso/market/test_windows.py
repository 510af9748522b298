import math
from itertools import pairwise

from gridseam_dso.market.resources.offers import Block, Offer
from gridseam_dso.market.resources.windows import Window, bounded, ramp_window, window_of

GENERATOR = Offer("g", "generator", "1", (Block(1, 10), Block(2, 20)))


def test_an_offer_within_its_limits_is_left_as_it_is():
    assert bounded(GENERATOR, 5, [Window(-1, 4)]) == GENERATOR


def test_a_derate_prevails_over_a_ramp_and_a_ramp_over_must_run():
    must_run = Window(low=2)
    assert window_of(bounded(GENERATOR, math.inf, [Window(0.5, 1), must_run])) == Window(1, 1)
    assert window_of(bounded(GENERATOR, 0.2, [Window(0.5, 1), must_run])) == Window(0.2, 0.2)
    assert window_of(bounded(GENERATOR, math.inf, [must_run])) == Window(2, 3)


def test_a_derate_bounds_what_demand_takes():
    demand = Offer("d", "demand", "1", (Block(2, 30),))
    assert window_of(bounded(demand, 0.5)) == Window(-0.5, 0)


def test_only_a_derate_curtails_must_take_output():
    solar = Offer("s", "renewable", "1", (Block(1), Block(1, 5)))
    assert window_of(bounded(solar, 0.4)) == Window(0.4, 0.4)
    assert window_of(bounded(solar, math.inf, [Window(0, 0.4)])) == Window(1, 1)


def test_a_ramp_reaches_further_after_intervals_without_an_award():
    assert ramp_window(5, 1, 3, None) == Window(2, 8)


def test_a_ramp_holds_and_still_climbs_when_each_award_comes_after_the_next_gate():
    awards, undecided = [0.0], Window(-1, 1)
    for _ in range(30):
        following = ramp_window(awards[-1], 1, 2, undecided)
        awards.append(undecided.high)
        undecided = following
    assert all(abs(after - before) <= 1 + 1e-12 for before, after in pairwise(awards))
    assert awards[-1] > 4


def test_storage_may_charge_all_that_it_offers_to():
    battery = Offer("b", "storage", "1", (Block(1, 30),), charge_blocks=(Block(2, 10),))
    assert window_of(battery) == Window(-2, 1)


def test_a_window_with_one_end_is_open_at_the_other():
    assert window_of(bounded(GENERATOR, math.inf, [Window(high=2)])) == Window(0, 2)


def test_every_mw_of_a_ramp_is_within_a_step_of_all_of_the_undecided_interval():
    assert ramp_window(5, 3, 2, Window(2.5, 7.5)) == Window(4.5, 5.5)
    assert ramp_window(5, 3, 2, Window(4.5, 5.5)) == Window(4, 6)


def test_a_ramp_starts_from_zero_after_an_undecided_interval_with_no_offer():
    assert ramp_window(9, 3, 2, Window(0, 0)) == Window(-1, 1)


def test_a_blocked_resource_has_no_negative_zero_in_its_window():
    for most_mw, wanted in (0.0, []), (math.inf, [Window(-0.0, -0.0)]):
        offer = bounded(Offer("d", "demand", "1", (Block(2, 30),)), most_mw, wanted)
        assert (str(offer.min_injection_mw), str(offer.max_injection_mw)) == ("0.0", "0.0")
