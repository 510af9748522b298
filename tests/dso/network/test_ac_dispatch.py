"""An `ac` dispatch, held against the tools that a utility would check it with."""

import numpy as np
import pytest

from gridseam_dso import Block, FeederRules, Offer, bid, dispatch
from gridseam_dso.network.physics.ac import ac_limits
from gridseam_dso.network.physics.linearisation import LimitKind
from tests.dso.network.replay import MODELS, Replay, models, read_once

AC = FeederRules(model="ac")


def seeded_offers(feeder, seed, count=12, scale=1):
    """On the main voltage level: generation of thrice the load, and demand of half that."""
    random, ports = np.random.default_rng(seed), feeder.ports
    usable = np.flatnonzero(ports.listed & feeder.nodes.limited[ports.node_index])
    levels = feeder.nodes.base_kv[ports.node_index[usable]]
    places = random.choice(usable[levels > 0.9 * levels.max()], count, replace=False)
    size = 4.5 * scale * feeder.firm_load.real.sum() / count
    return [
        Offer(
            f"r{number}",
            "demand" if number % 3 == 2 else "generator",
            ports.nodes[port],
            (Block(size * random.uniform(0.5, 1.5), random.uniform(10, 50)),),
            phases=ports.phases[port] if number % 4 == 0 else "",
            tan_phi=0.3 * (number % 2),
        )
        for number, port in enumerate(places)
    ]


def replayed(master, feeder, offers, result, live=False, commands=()):
    replay = Replay(master, *commands)
    for offer, award in zip(offers, result.awards, strict=True):
        ports = feeder.connect(offer.node, offer.phases)
        for port in ports:
            power = (award.injection_mw * complex(1, offer.tan_phi) + 1j * award.mvar) / len(ports)
            replay.inject(offer.node, feeder.ports.phases[port], power)
    return replay.solved(live)


def excesses(feeder, result, replay):
    """The worst voltage past its limit in pu, and the worst current past its own as a share."""
    limits, held = ac_limits(feeder, AC), {it.name: it.held_at for it in result.relaxed_limits}
    voltage = current = -np.inf
    for name, kind, lower, upper in zip(*vars(limits).values(), strict=True):
        place, _, phases = name.split(" ", 2)[2].rpartition(".")
        if kind == LimitKind.VOLTAGE:
            band = [lower**0.5, upper**0.5, held.get(name, upper**0.5)]
            value = replay.voltage_pu(place, phases)
            voltage = max(voltage, min(band) - value, value - max(band))
        elif kind == LimitKind.FLOW:
            current = max(current, replay.mva(place, phases) / abs(held.get(name, upper)) - 1)
    return voltage, current


@pytest.mark.parametrize("name", models("iowa240", "ieee123", "european-lv", "ckt5", "ieee8500"))
def test_opendss_confirms_the_dispatch_at_both_ends_and_the_middle_of_the_bid(public_models, name):
    master = public_models / MODELS[name]
    feeder = read_once(master)
    is_lightly_loaded = name == "iowa240"
    offers = seeded_offers(feeder, seed=3, scale=4 if is_lightly_loaded else 1)
    curve = bid(feeder, offers, AC).curve
    load, closest = feeder.firm_load.real.sum(), -np.inf
    for award_mw in np.linspace(curve.mw[0], curve.mw[-1], 3):
        result = dispatch(feeder, offers, award_mw, 30.0, AC)
        replay = replayed(master, feeder, offers, result)
        voltage, current = excesses(feeder, result, replay)
        gap = abs(replay.export_mw - award_mw) / load
        print(f"{name} at {award_mw:.4f} MW: {voltage=:.1e} {current=:.1e} {gap=:.1e}")
        assert voltage < 1e-4
        assert current < 1e-3
        assert gap < 1e-3
        assert result.ac_check.passed
        closest = max(closest, voltage, current)
    assert closest > -1e-4, "the offers must be large enough to make a limit bind"


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("ieee34", "lossless"),
        ("ieee34", "ac"),
        pytest.param("ieee8500", "ac", marks=pytest.mark.long),
    ],
)
def test_a_feeder_outside_its_limits_gets_a_real_range_and_names_what_was_relaxed(
    public_models, name, model
):
    feeder = read_once(public_models / MODELS[name])
    made = bid(feeder, seeded_offers(feeder, seed=3, count=40), FeederRules(model=model))
    width = made.curve.mw[-1] - made.curve.mw[0]
    print(f"{name}, {model}: {width:.3f} MW wide, {len(made.relaxed_limits)} limits relaxed")
    assert width > 0.05 * feeder.firm_load.real.sum()
    assert any(limit.name.startswith("voltage at ") for limit in made.relaxed_limits)


@pytest.mark.long
def test_lossless_relaxes_only_the_voltages_that_opendss_finds_too_high(public_models):
    """On its own, that model would put over 3,000 of IEEE 8500's past 1.05 pu."""
    master = public_models / MODELS["ieee8500"]
    feeder, replay = read_once(master), Replay(master)
    ports = feeder.ports
    limited = np.flatnonzero(ports.listed & feeder.nodes.limited[ports.node_index])
    places = [(ports.nodes[port], ports.phases[port]) for port in limited]
    high = {
        f"voltage at {node}.{phases}"
        for node, phases in places
        if replay.voltage_pu(node, phases) > 1.05
    }
    assert high
    assert {limit.name for limit in bid(feeder, []).relaxed_limits} == high
    curve = bid(feeder, seeded_offers(feeder, seed=3, count=40)).curve
    assert np.ptp(curve.mw) > 0.05 * feeder.firm_load.real.sum()
