"""A single-phase model of a balanced feeder, as three identical phases that are not coupled.

Each phase has a third of every load and rating, so that equation (9) holds exactly.
"""

import math

import numpy as np

from gridseam.arrays import Complexes
from gridseam.errors import InputError
from gridseam_dso.network.draft import CONSTANT_POWER, Draft
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import LoadModel

CONSTANT_CURRENT = LoadModel(exponent=1)
CONSTANT_IMPEDANCE = LoadModel(exponent=2)
_PHASES = np.eye(3)


def _on_each_phase(value: complex) -> Complexes:
    return np.diag(np.full(3, value, complex))


class BalancedDraft(Draft):
    """Powers are for all three phases, and impedances per unit of 1 MVA over all three."""

    def __init__(self) -> None:
        super().__init__()
        self._shifts: list[tuple[str, int, int, float]] = []

    def add_link(
        self,
        name: str,
        ends: tuple[int, int],
        impedance: complex,
        *,
        shunts: tuple[complex, complex] = (0, 0),
        ratio: float = 1.0,
        shift_degrees: float = 0.0,
        rating_mva: float = math.inf,
    ) -> int:
        """MATPOWER's branch: an ideal transformer at the start, then a pi section."""
        branch = self.add_branch(name, *ends, rating_mva / 3)
        start, end = self.conductors(ends[0]), self.conductors(ends[1])
        incidence = np.hstack([_PHASES / ratio, -_PHASES])
        self.add_paths(branch, start + end, incidence, _on_each_phase(3 * impedance))
        self.add_shunt(start, _on_each_phase(shunts[0] / ratio**2 / 3), branch)
        self.add_shunt(end, _on_each_phase(shunts[1] / 3), branch)
        self._shifts.append((name, *ends, shift_degrees))
        return branch

    def add_draw(
        self,
        node: int,
        power: complex,
        model: LoadModel = CONSTANT_POWER,
        *,
        is_generator: bool = False,
    ) -> None:
        *phases, ground = self.conductors(node, (1, 2, 3, 0))
        for phase in phases:
            self.add_load((phase, ground), power / 3, model, is_generator=is_generator)

    def add_bank(self, node: int, drawn: complex) -> None:
        """A shunt that draws this at 1 pu. Its real part is firm load, and not a loss."""
        self.add_shunt(self.conductors(node), _on_each_phase(-1j * drawn.imag / 3))
        self.add_draw(node, drawn.real, CONSTANT_IMPEDANCE)

    def finish(self) -> Feeder:
        if any(shift for *_, shift in self._shifts):
            self._refuse_shift_round_a_loop()
        return super().finish()

    def _refuse_shift_round_a_loop(self) -> None:
        """Any other phase shift turns whole parts of the feeder, and changes no flow or voltage."""
        links: dict[int, list[tuple[str, int, float]]] = {}
        for name, start, end, shift in self._shifts:
            links.setdefault(start, []).append((name, end, shift))
            links.setdefault(end, []).append((name, start, -shift))
        angles, waiting = {self._source_node: 0.0}, [self._source_node]
        while waiting:
            node = waiting.pop()
            for name, other, shift in links.get(node, []):
                if other not in angles:
                    angles[other] = angles[node] + shift
                    waiting.append(other)
                elif abs(math.remainder(angles[node] + shift - angles[other], 360)) > 1e-9:
                    cause = "closes a loop with a phase shift, which a feeder may not have"
                    raise InputError.at(name, cause)
