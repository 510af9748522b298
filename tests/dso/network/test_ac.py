import numpy as np
import pytest
from scipy import sparse

from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.physics import ac, ac_check, powerflow
from gridseam_dso.network.physics.linearisation import FeederLimits
from tests.dso.network.radial import Line, radial_feeder
from tests.dso.network.replay import MODELS, read_once


def resistor():
    """0.1 pu on each phase, so that a load p has the voltage (1 + sqrt(1 - 0.4 p)) / 2."""
    lines = [Line("s", "e", 10, rating_mva=3)]
    return radial_feeder(lines, [NodeLoad("e", "a", 0.9, 0)], kv=10 * 3**0.5)


def test_the_check_gives_the_figures_worked_by_hand():
    feeder = resistor()
    found = ac_check.check(feeder, FeederLimits(), feeder.connect("e", "b"), np.array([1.1]), 0.2)
    assert (found.lowest_voltage_pu, found.lowest_voltage_at) == (pytest.approx(0.9), "e.a")
    assert (found.highest_voltage_pu, found.highest_voltage_at) == (pytest.approx(1.1), "e.b")
    assert found.worst_loading == pytest.approx(1)
    assert (found.losses_mw, found.export_mw) == pytest.approx((0.2, 0), abs=1e-9)
    assert found.export_gap_mw == pytest.approx(-0.2)
    assert set(found.broken_limits) == {"voltage at e.a", "voltage at e.b"}
    assert not found.passed
    assert "0.9000 pu at e.a" in str(found)


@pytest.mark.parametrize(("held_at", "passed"), [(0.9, True), (0.901, False)])
def test_a_relaxed_limit_is_checked_where_it_is_held(held_at, passed):
    nothing = np.zeros(0, int), np.zeros(0)
    found = ac_check.check(resistor(), FeederLimits(), *nothing, -1, {"voltage at e.a": held_at})
    assert found.passed == passed


def test_a_load_past_the_nose_of_the_curve_has_no_power_flow():
    feeder = resistor()
    port = feeder.connect("e", "c")
    near = powerflow.solve(feeder, port, np.array([-2.475]))
    assert near.voltages_pu[port] == pytest.approx(0.55)
    assert powerflow.solve(feeder, port, np.array([0]), near).voltages_pu[port] == pytest.approx(1)
    with pytest.raises(powerflow.NoPowerFlowError):
        powerflow.solve(feeder, port, np.array([-2.51]), near)
    assert not ac_check.check(feeder, FeederLimits(), port, np.array([-2.51]), 0).converged


def test_a_current_that_is_zero_is_measured_along_its_voltage():
    feeder = resistor()
    linear = ac.linearise_about(feeder, FeederLimits(), powerflow.at_firm_load(feeder))
    values = linear.quantities(feeder.connect("e", "b"), np.array([[-0.01]]))[:, 0]
    assert values[list(linear.limits.names).index("current on s-e.b")] == pytest.approx(0.01)


@pytest.mark.parametrize("name", ["ieee13", "ieee34", "ieee37", "four-wire"])
def test_the_linearisation_is_the_tangent_of_the_power_flow(public_models, name):
    feeder = read_once(public_models / MODELS[name])
    limits = FeederLimits(balanced=True, branch_mw={feeder.branches.names[5]: 9})
    random, size = np.random.default_rng(2), feeder.firm_load.real.sum() / 100
    ports = random.choice(np.flatnonzero(feeder.ports.listed), 20, replace=False)
    here, step = size * (random.normal(size=(2, 20)) + 1j * random.normal(size=(2, 20)))
    flow = powerflow.solve(feeder, ports, here)
    linear, true = ac.linearise_about(feeder, limits, flow), ac.quantities_at(feeder, limits, flow)
    assert np.abs(linear.quantities(ports, here[:, None])[:, 0] - true).max() < 1e-10
    ahead, behind = (
        ac.quantities_at(feeder, limits, powerflow.solve(feeder, ports, here + h * step, flow))
        for h in (1e-3, -1e-3)
    )
    slopes = linear.sensitivities(sparse.eye_array(len(true), format="csr"))[:, ports]
    is_smooth = (true > 1e-3 * size) | (np.arange(len(true)) < 4)  # A magnitude has a kink at zero.
    gaps = (slopes.conj() @ step).real - (ahead - behind) / 2e-3
    assert np.abs(gaps[is_smooth]).max() < 1e-6
