"""A PSS/E case as a transmission grid. It has no costs, so its generators wait for offers."""

from dataclasses import replace

import numpy as np

from gridseam.files.matpower import Cost, Gen
from gridseam.files.psse import RawCase
from gridseam_iso.network.from_matpower import from_matpower
from gridseam_iso.network.grid import Grid


def from_psse(raw: RawCase) -> Grid:
    idle = raw.case.gen.copy()
    idle[:, Gen.GEN_STATUS] = 0
    grid = from_matpower(replace(raw.case, gen=idle, gencost=np.zeros((len(idle), len(Cost)))))
    grid.branches.can_fail[raw.switches] = False
    names = raw.generator_names
    examples = f" ({', '.join(names[:3])}{', ...' * (len(names) > 3)})" if names else ""
    no_costs = (
        f"a PSS/E file has no costs, so each of its {len(names):,} generators{examples} "
        "runs only on an offer in its name"
    )
    units = zip(grid.generators, names, strict=True)
    return replace(
        grid,
        generators=tuple(replace(unit, name=name) for unit, name in units),
        notes=(no_costs, *raw.notes, *grid.notes),
        has_costs=False,
    )
