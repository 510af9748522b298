"""A MATPOWER case as a feeder. Nodes are named by bus number, and branches "4-5", "4-5.2"."""

import math
from collections import Counter

import numpy as np

from gridseam.errors import InputError
from gridseam.files.matpower import Branch, Bus, BusType, Case, Gen, read_case
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers.balanced import BalancedDraft, Link, Pi, Source
from gridseam_dso.network.readers.draft import DraftNode


def read_matpower(content: bytes, source: str | None = None) -> Feeder:
    case, draft = read_case(content), BalancedDraft()
    _refuse_what_is_not_modelled(case)
    for bus in case.bus.tolist():
        node = draft.add_node(_node(bus))
        draft.add_draw(node, complex(bus[Bus.PD], bus[Bus.QD]))
        draft.add_bank(node, complex(bus[Bus.GS], -bus[Bus.BS]))
    _add_branches(draft, case)
    _add_generators(draft, case)
    if case.other_fields:
        draft.notes.append(f"not read: {some_of(f'mpc.{name}' for name in case.other_fields)}")
    return draft.finish(source)


def _refuse_what_is_not_modelled(case: Case) -> None:
    if BusType.REF not in case.bus[:, Bus.BUS_TYPE]:
        raise InputError.at("mpc.bus", "a feeder needs a reference bus (type 3), and this has none")
    ends, taps = case.branch[:, :2], case.branch[:, Branch.TAP]
    low, high = case.bus[:, Bus.VMIN], case.bus[:, Bus.VMAX]
    faults = [
        *case.faults("dcline", case.dcline[:, 2] > 0, "a feeder may not have a DC line"),
        *case.faults("branch", ends[:, 0] == ends[:, 1], "both ends are the same bus"),
        *case.faults("branch", (taps != 0) & ((taps < 0.5) | (taps > 2)), "TAP is far from 1"),
        *case.faults("branch", case.branch[:, Branch.RATE_A] < 0, "RATE_A is negative"),
        *case.faults("bus", (high > 0) & (low > high), "VMIN is above VMAX"),
    ]
    if faults:
        raise InputError(faults)


def _node(bus: list[float]) -> DraftNode:
    node = DraftNode(f"{bus[Bus.BUS_I]:.0f}", bus[Bus.BASE_KV] / math.sqrt(3))
    if bus[Bus.VMAX] > 0:
        node.vmin, node.vmax = max(bus[Bus.VMIN], 0), bus[Bus.VMAX]
    return node


def _add_branches(draft: BalancedDraft, case: Case) -> None:
    ends = case.bus_rows(case.branch[:, :2])
    isolated = (case.bus[ends, Bus.BUS_TYPE] == BusType.NONE).any(axis=1)
    seen: Counter[str] = Counter()
    for row, (start, end), is_out in zip(
        case.branch.tolist(), ends.tolist(), isolated, strict=True
    ):
        name = f"{draft.nodes[start].name}-{draft.nodes[end].name}"
        seen[name] += 1
        if row[Branch.BR_STATUS] <= 0 or is_out:
            continue
        charging = 0.5j * row[Branch.BR_B] * case.base_mva
        impedance = complex(row[Branch.BR_R], row[Branch.BR_X]) / case.base_mva
        draft.links.append(
            Link(
                name if seen[name] == 1 else f"{name}.{seen[name]}",
                start,
                end,
                Pi(impedance, charging, charging),
                ratio=row[Branch.TAP] or 1.0,
                shift_degrees=row[Branch.SHIFT],
                rating_mva=row[Branch.RATE_A] or math.inf,
            )
        )


def _add_generators(draft: BalancedDraft, case: Case) -> None:
    """Those at a reference bus stand for the grid, so only their voltage counts."""
    sources = np.flatnonzero(case.bus[:, Bus.BUS_TYPE] == BusType.REF)
    running = case.gen[case.gen[:, Gen.GEN_STATUS] > 0]
    nodes = case.bus_rows(running[:, Gen.GEN_BUS])
    for node in sources.tolist():
        voltage = np.append(running[nodes == node, Gen.VG], case.bus[node, Bus.VM])[0]
        if not 0.5 < voltage < 1.5:
            raise InputError.at(case.place("bus", node), f"the source is set to {voltage:g} pu")
        draft.sources.append(Source(draft.nodes[node].name, (), node, voltage))
    others = ~np.isin(nodes, sources)
    for generator, node in zip(running[others], nodes[others].tolist(), strict=True):
        draft.add_draw(node, -complex(generator[Gen.PG], generator[Gen.QG]), is_generator=True)
    draft.add_note(
        "generators are held at their PG and QG, with no voltage control, limits or cost, "
        "at buses ",
        ((draft.nodes[node].name, node) for node in nodes[others].tolist()),
    )
