"""The lossless model against equation (9) worked by hand, and against OpenDSS."""

import cvxpy
import numpy as np
import pytest
from scipy import sparse

from gridseam.errors import InputError
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.physics.lindistflow import linearise
from gridseam_dso.network.physics.linearisation import EXPORT, FeederLimits, LimitKind
from tests.dso.network.radial import Line, radial_feeder
from tests.dso.network.replay import MODELS, Replay, read_once

NOWHERE = np.zeros(0, int), np.zeros((0, 1), complex)
KV = 10 * 3**0.5  # So that 100 ohms are 1 pu.


def chain():
    lines = [Line("s", "m", 1 + 2j, rating_mva=6), Line("m", "e", 3 + 1j, "b", rating_mva=1)]
    loads = [NodeLoad("m", "", 1.5, 0.3), NodeLoad("e", "b", 0.4, 0.2)]
    return radial_feeder(lines, loads, kv=KV, source_pu=1.02)


def by_name(linear, ports=NOWHERE[0], injections=NOWHERE[1]):
    return dict(zip(linear.limits.names, linear.quantities(ports, injections)[:, 0], strict=True))


def rows(linear, chosen):
    return linear.sensitivities(sparse.eye_array(len(linear.limits.names), format="csr")[chosen])


def some_injections(feeder, cases):
    random = np.random.default_rng(1)
    ports = random.choice(len(feeder.ports), 30, replace=False)
    return ports, 0.01 * (random.normal(size=(30, cases)) + 1j * random.normal(size=(30, cases)))


def test_flows_and_squared_voltages_are_those_of_equation_9():
    feeder = chain()
    limits = FeederLimits(balanced=True, branch_mw={"S-M": 2})
    found = by_name(linearise(feeder, limits), feeder.connect("e"), np.array([[0.1 + 0.05j]]))
    at_m = 1.02**2 - 2 * (0.01 * 0.8 + 0.02 * 0.25)
    expected = {
        "export at the substation": -1.8,
        "balance of phases a and b": 0.3,
        "balance of phases b and c": -0.3,
        "total flow on s-m": 1.8,
        "real flow on s-m.b": 0.8,
        "reactive flow on s-m.b": 0.25,
        "real flow on m-e.b": 0.3,
        "voltage at m.a": 1.02**2 - 2 * (0.01 * 0.5 + 0.02 * 0.1),
        "voltage at m.b": at_m,
        "voltage at e.b": at_m - 2 * (0.03 * 0.3 + 0.01 * 0.15),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-13)


def test_a_load_raises_one_coupled_phase_and_lowers_the_other():
    feeder = radial_feeder(
        [Line("s", "e", np.full((3, 3), 1j) + 2j * np.eye(3))], [NodeLoad("e", "a", 1, 0)], kv=KV
    )
    found = by_name(linearise(feeder, FeederLimits()))
    shift = 2 * 0.01 * np.sin(np.pi / 3)
    assert [found[f"voltage at e.{phase}"] for phase in "abc"] == pytest.approx(
        [1, 1 + shift, 1 - shift]
    )


def test_limits_come_from_the_file_unless_the_operator_sets_them():
    limits = linearise(chain(), FeederLimits(vmax=1.1, balanced=True, substation_mw=4)).limits
    bounds = dict(zip(limits.names, zip(limits.lower, limits.upper, strict=True), strict=True))
    assert bounds["export at the substation"] == (-4, 4)
    assert bounds["balance of phases a and b"] == (0, 0)
    assert bounds["voltage at e.b"] == pytest.approx((0.95**2, 1.1**2))
    assert bounds["reactive flow on s-m.c"] == (-2, 2)
    assert "voltage at s.a" not in bounds


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        (FeederLimits(vmin=1.06), "vmin: must lie between zero and vmax"),
        (FeederLimits(substation_mw=float("nan")), "must be zero or more"),
        (FeederLimits(branch_mw={"s-n": 1}), "no branch 's-n'; did you mean 's-m'"),
    ],
)
def test_limits_that_make_no_sense_are_refused(limits, cause):
    with pytest.raises(InputError, match=cause):
        linearise(chain(), limits)


@pytest.mark.parametrize(
    ("name", "error_pu"), [("ieee13", 0.010), ("ieee123", 0.006), ("iowa240", 0.0005)]
)
def test_voltages_are_within_the_stated_error_of_opendss(public_models, name, error_pu):
    replay = Replay(public_models / MODELS[name])
    found = by_name(linearise(read_once(public_models / MODELS[name]), FeederLimits()))
    worst = max(
        abs(value**0.5 - replay.voltage_pu(*quantity.removeprefix("voltage at ").split(".")))
        for quantity, value in found.items()
        if quantity.startswith("voltage")
    )
    assert worst < error_pu


def test_exchange_is_clean_through_switches_regulators_and_windings(public_models):
    feeder = read_once(public_models / MODELS["iowa240"])
    export, a_less_b = rows(linearise(feeder, FeederLimits(balanced=True)), [EXPORT, 1])
    assert (export == 1).all()
    for node in ("bus1004", "bus2010", "bus3081", "t_bus1003_l"):
        assert a_less_b[feeder.connect(node)] == pytest.approx([1, -1, 0], abs=1e-12)
    assert a_less_b[feeder.connect("t_bus1011_l", "a-b")] == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", ["ieee37", "four-wire", "iowa240"])
def test_one_case_many_cases_and_sensitivities_agree(public_models, name):
    feeder = read_once(public_models / MODELS[name])
    linear = linearise(feeder, FeederLimits(balanced=True))
    slopes = rows(linear, np.arange(len(linear.limits.names)))
    ports, injections = some_injections(feeder, 64)
    for used in (slice(10), slice(30)):
        moved = (slopes[:, ports[used]].conj() @ injections[used]).real
        expected = linear.quantities(*NOWHERE) + moved
        assert np.abs(linear.quantities(ports[used], injections[used]) - expected).max() < 1e-11
    assert np.abs(linear.quantities(ports, injections[:, :1]) - expected[:, :1]).max() < 1e-11
    weights = sparse.random_array((64, len(slopes)), density=0.02, rng=0, format="csr")
    for some in (weights, weights[:3]):
        assert np.abs(linear.sensitivities(some, ports) - some @ slopes[:, ports]).max() < 1e-9


@pytest.mark.parametrize("name", ["iowa240", pytest.param("ieee8500", marks=pytest.mark.long)])
def test_a_general_solver_solves_the_sparse_form(public_models, name):
    feeder = read_once(public_models / MODELS[name])
    linear = linearise(feeder, FeederLimits(balanced=True))
    form, (ports, injections) = linear.sparse_form(), some_injections(feeder, 1)
    columns = np.concatenate([ports, ports + len(feeder.ports)])
    most = np.abs(np.concatenate([injections.real, injections.imag]))[:, 0]
    state, power = cvxpy.Variable(form.balance.shape[1]), cvxpy.Variable(60, bounds=[-most, most])
    values = form.base + form.of_state @ state + form.of_injection[:, columns] @ power
    voltages = values[np.flatnonzero(linear.limits.kinds == LimitKind.VOLTAGE)]
    laws = [form.balance @ state == form.injection[:, columns] @ power]
    cvxpy.Problem(cvxpy.Maximize(cvxpy.min(voltages)), laws).solve(solver=cvxpy.HIGHS)
    chosen = power.value[:30, None] + 1j * power.value[30:, None]
    assert np.abs(values.value - linear.quantities(ports, chosen)[:, 0]).max() < 1e-6
