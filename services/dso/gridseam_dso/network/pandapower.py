"""A pandapower network as a feeder. Nodes are named by bus index, and branches "line.3".

pandapower itself works out the branches, with their taps, switches and three-winding stars.
"""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from gridseam.errors import Fault, InputError
from gridseam.files.pandapower import read_network, translated_errors
from gridseam_dso.network.balanced import CONSTANT_CURRENT, CONSTANT_IMPEDANCE, BalancedDraft
from gridseam_dso.network.draft import CONSTANT_POWER, DraftNode
from gridseam_dso.network.feeder import Feeder, some_of

_NOT_MODELLED = (
    *("xward", "dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("line_dc", "source_dc", "load_dc"),
)
_READ_HERE = ("load", "sgen", "gen", "storage", "asymmetric_load", "asymmetric_sgen")
_NOTES = {
    "gen": "held at p_mw and unity power factor, with no voltage control",
    "controller": "not run",
    "asymmetric_load": "placed on its phases, but the lines and transformers do not couple them",
    "asymmetric_sgen": "placed on its phases, but the lines and transformers do not couple them",
}


def read_pandapower(content: bytes, source: str | None = None) -> Feeder:
    net = read_network(content)
    with translated_errors():
        return _convert(net)


def _convert(net: Any) -> Feeder:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    faults = [
        Fault(f"{table}.{index}", "this kind of element is not modelled")
        for table in _NOT_MODELLED
        for index in _in_service(net, table).index
    ]
    if len(sources := _in_service(net, "ext_grid")) != 1:
        faults += [Fault("ext_grid", f"a feeder has one in service, and this has {len(sources)}")]
    if faults:
        raise InputError(faults[:50])
    draft = BalancedDraft()
    for table, note in _NOTES.items():
        if names := [f"{table}.{index}" for index in _in_service(net, table).index]:
            draft.notes.append(f"{note}: {some_of(names)}")
    nodes = {index: draft.add_node(_node(index, bus)) for index, bus in _rows(net.bus)}
    _add_demand(draft, net, nodes)
    for table in _READ_HERE:
        net[table]["in_service"] = False
    to_ppc(net, init="flat", mode="pf", voltage_depend_loads=False)
    # That call sets the options, but its result lacks the conductances.
    case, _ = _pd2ppc(net)
    _add_branches(draft, net, case, _add_buses(draft, net, case, nodes))
    source = sources.iloc[0]
    draft.add_ideal_source(nodes[source.bus], float(source.vm_pu))
    return draft.finish()


def _in_service(net: Any, table: str) -> Any:
    frame = net[table] if table in net else net.bus[:0]
    frame = frame[frame.in_service.astype(bool)]
    return frame[net.bus.in_service[frame.bus].to_numpy(bool)] if "bus" in frame else frame


def _rows(frame: Any) -> Iterator[tuple[int, dict[str, Any]]]:
    yield from frame.to_dict("index").items()


def _stated(row: dict[str, Any], column: str, default: float) -> float:
    value = row.get(column)
    return default if value is None or math.isnan(value) else float(value)


def _node(index: int, bus: dict[str, Any]) -> DraftNode:
    node = DraftNode(str(index), bus["vn_kv"] / math.sqrt(3))
    # pandapower writes 0 and 2 where a bus has no limits of its own.
    node.vmin = _stated(bus, "min_vm_pu", 0) or node.vmin
    node.vmax = high if (high := _stated(bus, "max_vm_pu", 2)) < 2 else node.vmax
    with suppress(TypeError, ValueError, LookupError):
        node.x, node.y = map(float, json.loads(bus["geo"])["coordinates"])
    return node


def _add_demand(draft: BalancedDraft, net: Any, nodes: dict[int, int]) -> None:
    for _, load in _rows(_in_service(net, "load")):
        left = complex(load["p_mw"], load["q_mvar"]) * load["scaling"]
        whole = left
        for kind, model in (("z", CONSTANT_IMPEDANCE), ("i", CONSTANT_CURRENT)):
            real, reactive = (_stated(load, f"const_{kind}_{of}_percent", 0) / 100 for of in "pq")
            part = complex(whole.real * real, whole.imag * reactive)
            draft.add_draw(nodes[load["bus"]], part, model)
            left -= part
        draft.add_draw(nodes[load["bus"]], left, CONSTANT_POWER)
    for table, sign in (("sgen", -1), ("gen", -1), ("storage", 1)):
        for _, row in _rows(_in_service(net, table)):
            power = sign * row["scaling"] * complex(row["p_mw"], _stated(row, "q_mvar", 0))
            draft.add_draw(nodes[row["bus"]], power, is_generator=True)
    for table, sign in (("asymmetric_sgen", -1), ("asymmetric_load", 1)):
        for _, row in _rows(_in_service(net, table)):
            for number, phase in enumerate("abc", start=1):
                back = number % 3 + 1 if row.get("type") == "delta" else 0
                power = (
                    sign * row["scaling"] * complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"])
                )
                ends = draft.conductors(nodes[row["bus"]], (number, back))
                draft.add_load(ends, power, is_generator=sign < 0)


def _add_buses(draft: BalancedDraft, net: Any, case: Any, nodes: dict[int, int]) -> dict[int, int]:
    """The node of each of pandapower's own buses: it fuses some of the user's, and adds others."""
    from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE, PD, QD

    found: dict[int, int] = {}
    source = _in_service(net, "ext_grid").bus.iloc[0]
    for index in sorted(nodes, key=lambda index: index != source):
        node = nodes[index]
        first = found.setdefault(int(net._pd2ppc_lookups["bus"][index]), node)
        if first != node:
            draft.add_link(f"coupling.{draft.nodes[first].name}-{index}", (first, node), 0)
            draft.nodes[node].limited = first != nodes[source]
    for row, bus in enumerate(case["bus"].tolist()):
        if row not in found and bus[BUS_TYPE] == NONE:
            continue
        if row not in found:
            inner = DraftNode(f"inner.{row}", bus[BASE_KV] / math.sqrt(3), limited=False)
            found[row] = draft.add_node(inner)
        draft.add_draw(found[row], complex(bus[PD], bus[QD]))
        draft.add_bank(found[row], complex(bus[GS], -bus[BS]))
    return found


def _add_branches(draft: BalancedDraft, net: Any, case: Any, nodes: dict[int, int]) -> None:
    from pandapower.pypower import idx_brch as at

    base, table = case["baseMVA"], case["branch"].real
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        for (name, rating), row in zip(_labels(net, kind), table[first:last].tolist(), strict=True):
            start, end = int(row[at.F_BUS]), int(row[at.T_BUS])
            if not (row[at.BR_STATUS] and start in nodes and end in nodes):
                continue
            if row[at.BR_R_ASYM] or row[at.BR_X_ASYM]:
                raise InputError.at(name, "an impedance that differs by direction is not modelled")
            shunt = complex(row[at.BR_G], row[at.BR_B]) * base / 2
            draft.add_link(
                name,
                (nodes[start], nodes[end]),
                complex(row[at.BR_R], row[at.BR_X]) / base,
                shunts=(shunt, shunt + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) * base / 2),
                ratio=row[at.TAP] or 1.0,
                shift_degrees=row[at.SHIFT],
                rating_mva=rating if rating > 0 else math.inf,
            )


def _labels(net: Any, kind: str) -> Iterator[tuple[str, float]]:
    """The name and rating of each branch that pandapower makes of a table."""
    kv = net.bus.vn_kv.to_dict()
    frame = net.switch[np.asarray(net._impedance_bb_switches)] if kind == "switch" else net[kind]
    for side in ("hv", "mv", "lv") if kind == "trafo3w" else ("",):
        for index, row in _rows(frame):
            mva = math.inf
            if kind == "line":
                mva = math.sqrt(3) * kv[row["from_bus"]] * _stated(row, "max_i_ka", mva)
            elif kind == "trafo":
                mva = row["sn_mva"] * kv[row["hv_bus"]] / row["vn_hv_kv"]
            elif side:
                mva = row[f"sn_{side}_mva"]
            share = (_stated(row, "max_loading_percent", 0) or 100) / 100
            mva *= share * _stated(row, "df", 1) * _stated(row, "parallel", 1)
            yield f"{kind}.{index}.{side}".rstrip("."), mva
