"""Small feeders to check by hand, and seeded random ones that are degenerate on purpose."""

import math

import numpy as np

from gridseam_dso import Block, FeederRules, Offer
from gridseam_dso.network.loads import NodeLoad
from tests.dso.network.radial import Line, radial_feeder

STYLES = ["plain", "one price", "one node", "twin limits", "overloaded"]


def offer(resource, node, mw, price=None, kind="generator", **more):
    return Offer(resource, kind, node, (Block(mw, price),), **more)


def two_nodes(rating_mva=math.inf, ohms=0.001, load_mw=0.0):
    """At 10 kV, so that 1 MW through 1 ohm moves the squared voltage by 0.02."""
    loads = [NodeLoad("far", "", load_mw)] if load_mw else []
    return radial_feeder([Line("head", "far", ohms, rating_mva=rating_mva)], loads, kv=10)


def random_system(seed, style="plain", nodes=14, offers=16):
    random = np.random.default_rng(seed)
    twins = style == "twin limits"
    phases, lines = {"n0": "abc"}, []
    for index in range(1, nodes):
        parent = f"n{(index - 1) // 3 if twins else random.integers(max(0, index - 4), index)}"
        has = phases[parent]
        if not twins and index > 3 and random.random() < 0.25:
            has = random.choice(list(has))
        phases[f"n{index}"] = has
        ohms = (1 + 2j) * (1 if twins else random.uniform(0.2, 1.2))
        coupled = ohms * (0.65 * np.eye(len(has)) + 0.35)
        rating = 0.6 if twins else random.choice([math.inf, math.inf, random.uniform(0.6, 2.5)])
        lines.append(Line(parent, f"n{index}", coupled, has, rating))
    most_load = {"twin limits": 0.0, "overloaded": 0.5}.get(style, 0.06)
    loads = [
        NodeLoad(node, phase, random.uniform(0, most_load), random.uniform(0, most_load / 3))
        for node, has in phases.items()
        for phase in has
    ]
    offered = [_random_offer(random, f"r{index}", phases, style) for index in range(offers)]
    rules = FeederRules(
        vmin=0.97,
        vmax=1.03,
        balanced=bool(random.random() < 0.3),
        substation_mw=random.choice([None, None, 1.5]),
    )
    return radial_feeder(lines, loads), offered, rules


def _random_offer(random, name, phases, style):
    node = list(phases)[-1] if style == "one node" else random.choice(list(phases))
    round_numbers = style in ("twin limits", "one node")

    def block():
        mw = random.choice([0.2, 0.6]) if round_numbers else random.uniform(0.05, 0.8)
        price = random.choice([-5, 10, 20, 30]) if round_numbers else random.uniform(-10, 50)
        return Block(float(mw), 20.0 if style == "one price" else float(price))

    return Offer(
        name,
        random.choice(["generator", "generator", "demand"]),
        node,
        tuple(block() for _ in range(random.integers(1, 4))),
        phases=random.choice(["", "", *phases[node]]),
        tan_phi=0.0 if round_numbers else float(random.choice([0, 0.3, -0.2])),
    )
