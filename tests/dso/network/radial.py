"""Feeders made in code, of lines at one voltage."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gridseam.arrays import Complexes
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.readers.draft import BALANCED, Draft, DraftNode


@dataclass(frozen=True)
class Line:
    start: str
    end: str
    ohms: complex | Complexes
    """One impedance for each of its uncoupled phases, or a matrix over them."""
    phases: str = "abc"
    rating_mva: float = math.inf
    """Over all its phases together."""


def radial_feeder(
    lines: Iterable[Line],
    loads: Iterable[NodeLoad] = (),
    *,
    kv: float = 12.47,
    source_pu: float = 1.0,
    coordinates: Mapping[str, tuple[float, float]] | None = None,
) -> Feeder:
    """An ideal source feeds the start of the first line. Lines are named "start-end"."""
    draft, base_kv = Draft(), kv / math.sqrt(3)
    nodes: dict[str, int] = {}
    for line in lines:
        for name in (line.start, line.end):
            if name not in nodes:
                x, y = (coordinates or {}).get(name, (math.nan, math.nan))
                nodes[name] = draft.add_node(DraftNode(name, base_kv, x, y))
        start, end = nodes[line.start], nodes[line.end]
        numbers = ["abc".index(letter) + 1 for letter in line.phases]
        each = np.eye(len(numbers))
        ohms = np.asarray(line.ohms, complex)
        draft.add_paths(
            draft.add_branch(f"{line.start}-{line.end}", start, end, line.rating_mva / len(each)),
            draft.conductors(start, numbers) + draft.conductors(end, numbers),
            np.hstack([each, -each]),
            (ohms if ohms.ndim else ohms * each) / base_kv**2,
        )
    draft.add_source(
        0, draft.conductors(0, (1, 2, 3, 0, 0, 0)), source_pu * BALANCED, np.zeros((3, 3), complex)
    )
    return draft.finish().with_load(loads=loads)
