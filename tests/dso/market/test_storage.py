import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridseam_dso.market.resources.storage import Battery
from gridseam_dso.market.resources.windows import Window

BATTERY = Battery(2, 2, 1, min_mwh=0.1, charge_efficiency=0.9, discharge_efficiency=0.8)


def test_losses_fall_on_both_ways():
    assert BATTERY.gain_mwh(-1, 0.5) == pytest.approx(0.45)
    assert BATTERY.gain_mwh(1, 0.5) == pytest.approx(-0.625)


@pytest.mark.parametrize(
    ("state", "hours", "low", "high"),
    [
        (1.0, 1, 0, 0.72),
        (0.1, 1, -1, 0),
        (0.55, 1 / 12, -2, 2),
        (0.0, 1, -1 / 0.9, 0),
    ],
)
def test_the_window_is_what_power_and_energy_both_allow(state, hours, low, high):
    window = BATTERY.window(state, hours)
    assert (window.low, window.high) == pytest.approx((low, high))


def test_energy_that_an_undecided_interval_may_use_is_set_aside():
    window = BATTERY.window(0.55, 1, [Window(-0.2, 0.16)])
    assert (window.low, window.high) == pytest.approx((-0.3, 0.2))


@given(st.lists(st.tuples(st.sampled_from([0, 0.3, 1]), st.integers(0, 3)), max_size=40))
def test_the_state_stays_in_range_however_late_the_awards_come(steps):
    state, undecided = 0.5, []
    for share, lag in steps:
        undecided.append(BATTERY.window(state, 0.25, undecided))
        while len(undecided) > lag:
            window = undecided.pop(0)
            state += BATTERY.gain_mwh(window.low + share * (window.high - window.low), 0.25)
            assert 0.1 - 1e-12 <= state <= 1 + 1e-12
