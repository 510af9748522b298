"""The zero-sequence network that pandapower's `runpp_3ph` solves, which couples the phases."""

import copy
import math
from typing import Any

import numpy as np

from gridseam_dso.network.readers.balanced import Pi

_OPEN = 1e15
"""pandapower writes a far larger impedance where a winding blocks the zero sequence."""
_VECTOR_GROUPS = ("dyn", "yzn", "ynyn")
_NEEDED = {
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
    "impedance": ("rft0_pu", "xft0_pu", "rtf0_pu", "xtf0_pu"),
}
_VOLTAGE_FACTOR = 1.1
"""IEC 60909's c, with which pandapower turns a short-circuit power into an impedance."""


def has_some(net: Any) -> bool:
    """Whether the file gives a line any zero-sequence impedance."""
    return bool(net.line.reindex(columns=_NEEDED["line"][:2]).notna().any(axis=None))


def what_lacks(net: Any) -> str:
    """The first reason why pandapower could not couple the phases, or nothing."""
    for table, columns in _NEEDED.items():
        used = net[table][net[table].in_service].reindex(columns=columns)
        for row, column in np.argwhere(used.isna().to_numpy()).tolist():
            return f"{table}.{used.index[row]} has no {columns[column]}"
    for index in net.trafo.index[net.trafo.in_service]:
        if str(group := net.trafo.loc[index].get("vector_group")).lower() not in _VECTOR_GROUPS:
            return f"trafo.{index} has the vector_group {group}, and not Dyn, Yzn or YNyn"
    for index in net.trafo3w.index[net.trafo3w.in_service]:
        return f"trafo3w.{index} has three windings"
    return ""


def sections(net: Any) -> dict[str, list[tuple[Pi, bool]]]:
    """By table, each branch's section, and whether its start blocks the zero sequence.

    pandapower's conversion must have run, so that the network has its options.
    """
    from pandapower.build_bus import _build_bus_ppc
    from pandapower.pd2ppc import _init_ppc
    from pandapower.pd2ppc_zero import _build_branch_ppc_zero
    from pandapower.pypower import idx_brch as at

    net = copy.deepcopy(net)
    net.trafo3w = net.trafo3w[:0]
    net.trafo.loc[~net.trafo.in_service, "vector_group"] = "Dd"
    for table, columns in _NEEDED.items():
        net[table] = net[table].reindex(columns=net[table].columns.union(columns))
    net._options.update(mode="pf_3ph", trafo_model="t")
    case = _init_ppc(net, mode="pf_3ph", sequence=0)
    _build_bus_ppc(net, case, sequence=0)
    _build_branch_ppc_zero(net, case)

    # In this mode, the base power is that of one phase.
    base, table = 3 * net.sn_mva, case["branch"].real
    series = (table[:, at.BR_R] + 1j * table[:, at.BR_X]) / base
    start = (table[:, at.BR_G] + 1j * table[:, at.BR_B]) * base / 2
    end = start + (table[:, at.BR_G_ASYM] + 1j * table[:, at.BR_B_ASYM]) * base / 2
    found = [
        (Pi(1 / to_ground if to_ground else 0), True)
        if abs(impedance) > _OPEN
        else (Pi(impedance, at_start, to_ground), False)
        for impedance, at_start, to_ground in np.column_stack([series, start, end]).tolist()
    ]
    return {kind: found[slice(*rows)] for kind, rows in net._pd2ppc_lookups["branch"].items()}


def grid_impedances(source: dict[str, Any]) -> tuple[complex, complex]:
    """An external grid's negative- and zero-sequence impedance; zero where it states none."""
    names = "s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"
    mva, r_x, x0_x, r0_x0 = np.array([source.get(name) for name in names], float).tolist()
    if not (mva > 0 and math.isfinite(r_x)):
        return 0, 0
    x = _VOLTAGE_FACTOR / mva / math.hypot(1, r_x)
    negative = x * complex(r_x, 1)
    return negative, x * x0_x * complex(r0_x0, 1) if math.isfinite(x0_x + r0_x0) else negative
