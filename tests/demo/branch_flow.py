"""Equation (9) written out term by term for a radial feeder, with no code of gridseam's.

On several phases (9f) is that of Gan and Low, which the paper cites for its three-phase case.
"""

import re
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

ROTATION = {"a": 1, "b": np.exp(-2j * np.pi / 3), "c": np.exp(2j * np.pi / 3)}


@dataclass(frozen=True)
class Line:
    parent: str | None
    """None is the ideal source."""
    node: str
    phases: str
    impedance: np.ndarray
    """Per unit on 1 MVA a phase."""
    rating: float | None = None


@dataclass(frozen=True)
class Radial:
    lines: list[Line]
    """The first leads from the source to the substation's node."""
    load: dict[tuple[str, str], complex]
    source_pu: float


def radial_of(generated, lateral_amps):
    """The numbers of a generated OpenDSS feeder."""
    base_ohms = 13.8**2 / 3
    main = np.array([[0.29, 0.10, 0.10], [0.10, 0.29, 0.10], [0.10, 0.10, 0.29]]) + 1j * np.array(
        [[0.66, 0.29, 0.25], [0.29, 0.66, 0.27], [0.25, 0.27, 0.66]]
    )
    lines = [Line(None, "n0", "abc", np.eye(3) * (0.001 + 0.01j) / base_ohms)]
    for node in generated.nodes[1:]:
        is_main = node.phases == "abc"
        ohms = (main if is_main else np.array([[0.82 + 0.84j]])) * node.length_km
        rating = None if is_main else lateral_amps * 13.8 / 3**0.5 / 1e3
        lines.append(Line(node.parent, node.name, node.phases, ohms / base_ohms, rating))
    loads = re.findall(r"Load\.(\w+)_(\w) .* kw=(\S+) kvar=(\S+)", generated.model)
    load = {(node, phase): complex(float(p), float(q)) / 1e3 for node, phase, p, q in loads}
    return Radial(lines, load, 1.02)


class Program:
    """A linear program whose variables go by name."""

    def __init__(self):
        self.columns, self.bounds, self.cost, self.rows = {}, [], [], []

    def variable(self, name, lower=None, upper=None, cost=0.0):
        self.columns[name] = len(self.cost)
        self.bounds.append((lower, upper))
        self.cost.append(cost)

    def equal(self, terms, value):
        self.rows.append((terms, value))

    def minimum(self, objective=None):
        """None if it is infeasible."""
        cost = self.cost if objective is None else self._dense(objective)
        matrix = [self._dense(terms) for terms, _ in self.rows]
        values = [value for _, value in self.rows]
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        return linprog(cost, A_eq=matrix, b_eq=values, bounds=self.bounds, options=tight).fun

    def _dense(self, terms):
        row = np.zeros(len(self.cost))
        for name, factor in terms:
            row[self.columns[name]] += factor
        return row


def equation_9(radial, offers, rules, export_mw=None, load_scale=1.0):
    program = Program()
    program.variable("export", export_mw, export_mw)
    injected = _resources(program, offers)
    for line in radial.lines:
        rating = (-line.rating, line.rating) if line.rating else (None, None)
        for phase in line.phases:
            program.variable(("P", line.node, phase), *rating)  # (9h)
            program.variable(("Q", line.node, phase), *rating)  # (9i)
            program.variable(("U", line.node, phase), rules.vmin**2, rules.vmax**2)  # (9g)
    for line in radial.lines:
        for row, phase in enumerate(line.phases):
            _balance(program, radial, line, phase, injected, load_scale)
            _voltage_drop(program, radial, line, row)
    head = [("P", radial.lines[0].node, phase) for phase in radial.lines[0].phases]
    program.equal([("export", 1), *((flow, 1) for flow in head)], 0)
    for flow in head if rules.balanced else []:
        program.equal([("export", 1 / len(head)), (flow, 1)], 0)
    return program


def _resources(program, offers):
    """(9a), (9d) and (9e). Gives each resource's offer and the name of its net injection."""
    for offer in offers:
        takes = offer.blocks if offer.kind == "demand" else offer.charge_blocks
        makes = () if offer.kind == "demand" else offer.blocks
        program.variable(offer.resource, offer.min_injection_mw, offer.max_injection_mw)
        terms = [(offer.resource, -1)]
        for sign, blocks in (1, makes), (-1, takes):
            for index, block in enumerate(blocks):
                name, least = (offer.resource, sign, index), block.mw * (block.price is None)
                program.variable(name, least, block.mw, sign * (block.price or 0))
                terms.append((name, sign))
        program.equal(terms, 0)
        for sign in (1, -1) if offer.max_mvar else ():
            program.variable((offer.resource, "Mvar", sign), 0, offer.max_mvar, offer.mvar_price)
    return offers


def _balance(program, radial, line, phase, offers, load_scale):
    """(9b) and (9c)."""
    onward = [c.node for c in radial.lines if c.parent == line.node and phase in c.phases]
    here = [o for o in offers if o.node == line.node and phase in (o.phases or line.phases)]
    load = radial.load.get((line.node, phase), 0j) * load_scale
    for flow, demand in ("P", load.real), ("Q", load.imag):
        terms = [((flow, line.node, phase), 1), *(((flow, node, phase), -1) for node in onward)]
        for offer in here:
            share = 1 / len(offer.phases or line.phases)
            terms.append((offer.resource, share * (offer.tan_phi if flow == "Q" else 1)))
            if flow == "Q" and offer.max_mvar:
                terms += [((offer.resource, "Mvar", sign), sign * share) for sign in (1, -1)]
        program.equal(terms, demand)


def _voltage_drop(program, radial, line, row):
    """(9f)."""
    phase = line.phases[row]
    terms = [(("U", line.node, phase), 1)]
    for column, other in enumerate(line.phases):
        z = line.impedance[row, column] * ROTATION[other] / ROTATION[phase]
        terms += [(("P", line.node, other), 2 * z.real), (("Q", line.node, other), 2 * z.imag)]
    if line.parent is None:
        program.equal(terms, radial.source_pu**2)
    else:
        program.equal([*terms, (("U", line.parent, phase), -1)], 0)
