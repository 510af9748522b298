"""Seeded systems small enough to solve in milliseconds, and tight enough that limits bind."""

import math
import random
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gridseam.contracts.iso_inputs import reserve_terms
from gridseam_demo.generated_feeders import generate_feeder
from gridseam_demo.ideal.records import FeederRecord, Paid, Record
from gridseam_dso import bid, dispatch, read_feeder
from gridseam_dso.market.resources.offers import Block, FeederRules, Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_iso import Rules, clear, read_grid
from gridseam_iso.network.offers import Offer as GridOffer
from tests.demo.branch_flow import Line, Radial, radial_of

LATERAL_AMPS = 25
THREE_PHASE_MODELS = 8


@dataclass(frozen=True)
class RandomFeeder:
    bus: int
    feeder: Feeder
    radial: Radial
    offers: tuple[Offer, ...]
    rules: FeederRules


def matpower(**matrices):
    text = "function mpc = random\nmpc.version = '2';\nmpc.baseMVA = 1;\n"
    for name, rows in matrices.items():
        text += f"mpc.{name} = [\n" + "".join(" ".join(map(str, r)) + ";\n" for r in rows) + "];\n"
    return text.encode()


def bus_row(number, load=0j):
    return [number, 3 if number == 1 else 1, load.real, load.imag, 0, 0, 1, 1, 0, 12, 1, 1.1, 0.9]


def gen_row(bus, most, least=0):
    return [bus, 0, 0, 0, 0, 1, 1, 1, most, least]


def branch_row(start, end, impedance, rating, shift=0):
    return [start, end, impedance.real, impedance.imag, 0, rating, 0, 0, 0, shift, 1, -360, 360]


def draw_price(draw, tied):
    return draw.choice((-10, 15, 20, 20, 25, 30)) if tied else round(draw.uniform(-5, 45), 3)


def random_grid(draw, tied):
    """A ring with chords. Dear units that can also take power keep every system feasible."""
    count = draw.randint(3, 6)
    buses = range(1, count + 1)
    ends = [(bus, bus % count + 1) for bus in buses] + [draw.sample(buses, 2)]
    branches = [
        branch_row(*pair, draw.uniform(0.02, 0.1) * 1j, draw.choice((0, 0.5, 1, 2)))
        for pair in ends
    ]
    gen = [gen_row(bus, 20, -20) for bus in buses]
    gencost = [[1, 0, 0, 3, -20, 400 + 7 * bus, 0, 0, 20, 1200 + 31 * bus] for bus in buses]
    quadratic = draw.random() < 0.25
    for _ in range(draw.randint(2, 4)):
        gen.append(gen_row(draw.choice(buses), draw.choice((1, 2, 3)), draw.choice((0, 0, 0.3))))
        curvature = round(draw.uniform(0.5, 4), 2) if quadratic else 0
        gencost.append([2, 0, 0, 3, curvature, draw_price(draw, tied), 5, 0, 0, 0])
    bus = [bus_row(number, draw.choice((0, 0.5, 1, 1.5)) + 0j) for number in buses]
    return read_grid(matpower(bus=bus, gen=gen, branch=branches, gencost=gencost))


def one_phase_feeder(draw):
    lines = [Line(None, "1", "a", np.zeros((1, 1), complex))]
    load = {}
    for number in range(2, draw.randint(3, 10)):
        impedance = complex(
            round(draw.uniform(0.005, 0.04), 4), round(draw.uniform(0.005, 0.04), 4)
        )
        parent = str(draw.randint(max(1, number - 3), number - 1))
        lines.append(
            Line(parent, str(number), "a", np.array([[impedance]]), draw.choice((None, 0.4, 0.8)))
        )
        load[str(number), "a"] = round(draw.uniform(0, 0.15), 3) * complex(1, 0.25)
    bus = [bus_row(int(line.node), load.get((line.node, "a"), 0j)) for line in lines]
    branch = [branch_row(x.parent, x.node, x.impedance[0, 0], x.rating or 0) for x in lines[1:]]
    feeder = read_feeder(matpower(bus=bus, gen=[gen_row(1, 10)], branch=branch))
    return feeder, Radial(lines, load, 1.0)


@cache
def three_phase_feeder(seed):
    """OpenDSS reads a model in a process of its own, so a few serve all the systems."""
    generated = generate_feeder(seed, 10 + seed, (0.3, 0.15, 0.22), 4.0, LATERAL_AMPS)
    return read_feeder(generated.model.encode()), radial_of(generated, LATERAL_AMPS)


def random_offer(draw, name, line, tied, three_phase):
    kind = draw.choice(("generator", "generator", "demand", "demand", "renewable", "storage"))
    sizes = [draw.choice((0.1, 0.2, 0.4)) for _ in range(draw.randint(1, 3))]
    blocks = [Block(mw, draw_price(draw, tied)) for mw in sizes]
    phases = draw.choice(("", *line.phases)) if three_phase else ""
    offer = Offer(name, kind, line.node, tuple(blocks), phases, draw.choice((0, 0, 0.3, -0.2)))
    if kind == "renewable":
        return replace(offer, blocks=(Block(0.05), *blocks[1:]))
    if kind == "storage":
        charge = Block(0.3, min(block.price for block in blocks) - draw.choice((0, 5)))
        offer = replace(offer, charge_blocks=(charge,))
    if draw.random() < 0.25:
        least = -0.15 if kind != "generator" else 0.05
        return replace(
            offer, min_injection_mw=least, max_injection_mw=draw.choice((0.08, math.inf))
        )
    return offer


def random_feeder(draw, bus, tied):
    three_phase = draw.random() < 0.4
    feeder, radial = (
        three_phase_feeder(draw.randrange(THREE_PHASE_MODELS))
        if three_phase
        else one_phase_feeder(draw)
    )
    offers = tuple(
        random_offer(draw, f"r{index}", draw.choice(radial.lines), tied, three_phase)
        for index in range(draw.randint(6, 12) if three_phase else draw.randint(0, 8))
    )
    vmin, vmax = draw.choice(((0.95, 1.05), (0.97, 1.03), (0.985, 1.025)))
    rules = FeederRules(vmin, vmax, balanced=three_phase and draw.random() < 0.4)
    return RandomFeeder(bus, feeder, radial, offers, rules)


def with_mvar(draw, offers, tied):
    """Half of them offer Mvar too, often for nothing, and some of those nothing else."""
    for offer in offers:
        if draw.random() < 0.5:
            price = draw.choice((0, 0, 2, 2) if tied else (0, round(draw.uniform(0, 15), 3)))
            offer = replace(offer, max_mvar=draw.choice((0.05, 0.2, 0.6)), mvar_price=price)
            if draw.random() < 0.25:
                offer = Offer(
                    offer.resource,
                    "generator",
                    offer.node,
                    (),
                    offer.phases,
                    max_mvar=0.2,
                    mvar_price=price,
                )
        yield offer


def random_system(seed, reactive=False, **rules):
    """A grid, and its feeders by name. Every other system draws its prices from a short list."""
    draw = random.Random(seed)
    tied = seed % 2 == 0
    grid = random_grid(draw, tied)
    buses = draw.choices(grid.buses.tolist(), k=draw.randint(1, 3))
    feeders = [random_feeder(draw, bus, tied) for bus in buses]
    if reactive:
        feeders = [replace(f, offers=tuple(with_mvar(draw, f.offers, tied))) for f in feeders]
    return grid, {
        f"f{index}": replace(each, rules=replace(each.rules, **rules))
        for index, each in enumerate(feeders)
    }


def coordinate(grid, feeders, requirements=()):
    """One interval through the services' mathematics: the record, the clearing, the dispatches."""
    bids = {name: bid(each.feeder, each.offers, each.rules) for name, each in feeders.items()}
    sent = [GridOffer(n, feeders[n].bus, b.curve, plans=b.plans[1:]) for n, b in bids.items()]
    cleared = clear(grid, bids=sent, rules=Rules(requirements=requirements))
    records, dispatches = {}, {}
    for award in cleared.feeder_awards:
        each, made = feeders[award.name], bids[award.name]
        done = dispatches[award.name] = dispatch(
            each.feeder, each.offers, award.mw, award.lmp, each.rules, **reserve_terms(award)
        )
        places = zip(done.prices.nodes, done.prices.phases, strict=True)
        records[award.name] = FeederRecord(
            each.bus,
            each.feeder,
            each.offers,
            each.rules,
            made.curve,
            made.error_bound,
            made.relaxed_limits,
            Paid.on_grid(award),
            {a.resource: Paid.of(a) for a in done.awards},
            dict(zip(places, done.prices.real + 1j * done.prices.reactive, strict=True)),
            done.ac_check.passed,
            done.ac_check.export_mw,
            plans=made.plans[1:],
        )
    awards = {a.name: Paid.on_grid(a) for a in cleared.awards}
    lmp = dict(zip(grid.buses.tolist(), cleared.lmp.tolist(), strict=True))
    return Record(grid, awards, lmp, records, cleared.requirements), cleared, dispatches
