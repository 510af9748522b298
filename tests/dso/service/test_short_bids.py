from pytest import approx

from tests.dso.service.markets import grid_at, offer
from tests.iso.api.markets import HOUR, NOON


def test_recent_lmps_shorten_a_bid_only_where_asked_and_it_replays(start):
    dso = start.linked(grid_at(20)).with_paper_feeder(max_segments=2)
    dso.acme.post_offers([offer("DDG1", (0.1, 10), (1, 40), (1, 200))])

    def breakpoint_mw(hours):
        dso.trade(hours)
        return dso.operator.feeder_interval(NOON + hours * HOUR, "north").bid.points[1][0]

    assert [breakpoint_mw(0), breakpoint_mw(1)] == approx([1.1, 1.1])
    dso.operator.change_feeder("north", recent_price_days=1)
    # At 20 $/MWh only the first block is worth running. A day on, those LMPs are too old.
    assert [breakpoint_mw(2), breakpoint_mw(27)] == approx([0.1, 1.1])
    dso.operator.change_feeder("north", recent_price_days=None)
    assert dso.operator.replay(NOON + 2 * HOUR).matches
