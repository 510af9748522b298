"""Seeded three-phase feeders as OpenDSS text, for the bundled case, tests and benchmarks.

A feeder is a tree at 13.8 kV: three-phase mains with one-phase laterals, and one-phase loads. It
has no transformer or shunt, so that its lossless export is exactly its injections less its load.
"""

import math
import random
from dataclasses import dataclass

from gridseam_dso.market.resources.offers import Block, Kind, Offer

PHASES = "abc"
KV = 13.8
LOAD_TAN_PHI = 0.3

_LINE_CODES = """\
New LineCode.main nphases=3 units=km cmatrix=[0 | 0 0 | 0 0 0]
~ rmatrix=[0.29 | 0.10 0.29 | 0.10 0.10 0.29] xmatrix=[0.66 | 0.29 0.66 | 0.25 0.27 0.66]
New LineCode.lateral nphases=1 units=km cmatrix=[0] rmatrix=[0.82] xmatrix=[0.84]"""


@dataclass(frozen=True)
class Node:
    name: str
    phases: str
    parent: str | None
    x_km: float
    y_km: float
    heading: float
    length_km: float


@dataclass(frozen=True)
class GeneratedFeeder:
    model: str
    """A whole OpenDSS master file."""
    nodes: tuple[Node, ...]
    """The source comes first, and each node follows its parent."""


def generate_feeder(
    seed: int,
    nodes: int = 240,
    load_mw: tuple[float, float, float] = (0.429, 0.364, 0.387),
    span_km: float = 0.12,
    lateral_amps: float | None = None,
) -> GeneratedFeeder:
    """The same feeder for the same arguments, on any machine.

    `load_mw` is the firm load on each phase. Longer spans make voltage limits bind, and a rating
    on the laterals makes flow limits bind.
    """
    draw = random.Random(seed)
    tree = _grow(draw, nodes, span_km)
    lines = [
        "Clear",
        f"New Circuit.generated{seed} bus1={tree[0].name} basekv={KV} pu=1.02 "
        "r1=0.001 x1=0.01 r0=0.001 x0=0.01",
        _LINE_CODES,
        *(_line(node, lateral_amps) for node in tree[1:]),
        *_loads(draw, tree, "a", load_mw[0]),
        *_loads(draw, tree, "b", load_mw[1]),
        *_loads(draw, tree, "c", load_mw[2]),
        f"Set VoltageBases=[{KV}]",
        "CalcVoltageBases",
        *(f"SetBusXY bus={node.name} x={node.x_km:.3f} y={node.y_km:.3f}" for node in tree),
    ]
    return GeneratedFeeder("\n".join(lines) + "\n", tuple(tree))


def generate_offers(
    feeder: GeneratedFeeder, seed: int, count: int, mw: float = 0.05
) -> tuple[Offer, ...]:
    """One block each of about `mw`, at 10 to 40 $/MWh: generators, demand and must-take solar."""
    draw = random.Random(seed)
    kinds: list[Kind] = draw.choices(("generator", "demand", "renewable"), (5, 4, 1), k=count)
    offers = []
    for index, kind in enumerate(kinds):
        node = draw.choice(feeder.nodes[1:])
        price = None if kind == "renewable" else round(draw.uniform(10, 40), 2)
        block = Block(round(mw * draw.uniform(0.5, 1.5), 6), price)
        offers.append(Offer(f"{kind}{index}", kind, node.name, (block,), draw.choice(node.phases)))
    return tuple(offers)


def _grow(draw: random.Random, count: int, span_km: float) -> list[Node]:
    """Mains grow first, mostly from their newest end; then laterals branch off along them."""
    tree = [Node("n0", PHASES, None, 0.0, 0.0, 0.0, 0.0)]

    def extend(parent: Node, phases: str, turn: float) -> None:
        length = round(span_km * draw.uniform(0.5, 1.5), 3)
        heading = parent.heading + turn + draw.uniform(-0.15, 0.15)
        x, y = parent.x_km + length * math.cos(heading), parent.y_km + length * math.sin(heading)
        tree.append(Node(f"n{len(tree)}", phases, parent.name, x, y, heading, length))

    for _ in range(max(1, count // 3)):
        if len(tree) > 2 and draw.random() < 0.07:
            extend(draw.choice(tree[1:]), PHASES, draw.choice((-1.0, 1.0)))
        else:
            extend(tree[-1], PHASES, 0.0)
    mains = tree[1:]
    laterals = 0
    while len(tree) < count:
        if laterals and draw.random() < 0.7:
            extend(tree[-1], tree[-1].phases, 0.0)
        else:
            extend(draw.choice(mains), PHASES[laterals % 3], draw.choice((-1.5, 1.5)))
            laterals += 1
    return tree


def _terminals(phases: str) -> str:
    return "".join(f".{PHASES.index(phase) + 1}" for phase in phases)


def _line(node: Node, lateral_amps: float | None) -> str:
    at = _terminals(node.phases)
    code = "main" if node.phases == PHASES else "lateral"
    rating = f" normamps={lateral_amps:g}" if lateral_amps and code == "lateral" else ""
    return (
        f"New Line.to_{node.name} bus1={node.parent}{at} bus2={node.name}{at} linecode={code} "
        f"length={node.length_km:g} units=km{rating}"
    )


def _loads(draw: random.Random, tree: list[Node], phase: str, mw: float) -> list[str]:
    """Whole watts at half of the nodes, which add up to `mw` exactly."""
    nodes = [node.name for node in tree[1:] if phase in node.phases]
    loaded = draw.sample(nodes, max(1, len(nodes) // 2))
    weights = [draw.uniform(0.3, 1.7) for _ in loaded]
    total = sum(weights)
    watts = [int(mw * 1e6 * weight / total) for weight in weights]
    watts[0] += round(mw * 1e6) - sum(watts)
    return [
        f"New Load.{node}_{phase} bus1={node}{_terminals(phase)} phases=1 kv={KV / 3**0.5:.4f} "
        f"kw={power / 1e3:.3f} kvar={LOAD_TAN_PHI * power / 1e3:.3f}"
        for node, power in zip(loaded, watts, strict=True)
    ]
