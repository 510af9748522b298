"""A pandapower network as a feeder. Nodes are named by bus index, and branches "line.3".

pandapower itself works out the branches, with their taps, switches and three-winding stars.
"""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gridseam.errors import Fault, InputError
from gridseam.files.pandapower import model_options, read_network, translated_errors
from gridseam_dso.network.feeder import Feeder, some_of
from gridseam_dso.network.readers import zero_sequence
from gridseam_dso.network.readers.balanced import (
    CONSTANT_CURRENT,
    CONSTANT_IMPEDANCE,
    DELTA,
    WYE,
    BalancedDraft,
    Link,
    Pi,
    Source,
)
from gridseam_dso.network.readers.draft import DraftNode

_NOT_MODELLED = (
    *("xward", "dcline", "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"),
    *("line_dc", "source_dc", "load_dc"),
)
_ASYMMETRIC = {"asymmetric_sgen": -1, "asymmetric_load": 1}
_READ_HERE = ("load", "sgen", "gen", "storage", *_ASYMMETRIC)
_OPTIONS = {
    "calculate_voltage_angles": (True, False, "auto"),
    "consider_line_temperature": (True, False),
    "neglect_open_switch_branches": (True, False),
    "trafo_loading": ("current",),
    "trafo_model": ("t", "pi"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
    "voltage_depend_loads": (True, False),
}
"""The `user_pf_options` that are applied, with their values; `switch_rx_ratio` is too."""


def read_pandapower(content: bytes, source: str | None = None) -> Feeder:
    net = read_network(content)
    with translated_errors():
        return _convert(net).finish(source)


def _convert(net: Any) -> BalancedDraft:
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    faults = [
        Fault(f"{table}.{index}", "this kind of element is not modelled")
        for table in _NOT_MODELLED
        for index in _in_service(net, table).index
    ]
    if faults:
        raise InputError(faults[:50])
    draft = BalancedDraft()
    options = _options(draft, net)
    coupled = _can_couple(draft, net)
    nodes = {index: draft.add_node(_node(index, bus)) for index, bus in _rows(net.bus)}
    sources = _take_sources(net)
    _add_demand(draft, net, nodes, coupled, options.get("voltage_depend_loads", True))
    for table in _READ_HERE:
        net[table]["in_service"] = False
    to_ppc(net, init="flat", mode="pf", voltage_depend_loads=False)
    # That call sets the options, but its result lacks the conductances.
    net._options.update(options, voltage_depend_loads=False)
    zero = zero_sequence.sections(net) if coupled else {}
    case, _ = _pd2ppc(net)
    _add_sources(draft, net, sources, nodes, coupled)
    _add_branches(draft, net, case, _add_buses(draft, net, case, nodes), zero)
    return draft


def _options(draft: BalancedDraft, net: Any) -> dict[str, Any]:
    """The file's options that we apply. A note names each other that could change the answer."""
    applied = {}
    for name, value in model_options(net).items():
        is_ratio = name == "switch_rx_ratio" and isinstance(value, int | float)
        if is_ratio or value in _OPTIONS.get(name, ()):
            applied[name] = value
        elif value:
            draft.notes.append(f"not applied: user_pf_options {name}={value}")
    return applied


def _can_couple(draft: BalancedDraft, net: Any) -> bool:
    unbalanced = [f"{t}.{index}" for t in _ASYMMETRIC for index in _in_service(net, t).index]
    if not (unbalanced or zero_sequence.has_some(net)):
        return False
    if lack := zero_sequence.what_lacks(net):
        placed = f"; placed on their phases all the same: {some_of(unbalanced)}" * bool(unbalanced)
        draft.notes.append(f"the phases are not coupled, because {lack}{placed}")
    return not lack


def _take_sources(net: Any) -> dict[str, dict[str, Any]]:
    """The external grids, and the generators that are slacks, which then become external grids."""
    import pandapower

    sources = {f"ext_grid.{index}": row for index, row in _rows(_in_service(net, "ext_grid"))}
    for index, row in _rows(_in_service(net, "gen")):
        if row.get("slack"):
            sources[f"gen.{index}"] = row
            net.gen.loc[index, "in_service"] = False
            pandapower.create_ext_grid(net, row["bus"], row["vm_pu"])
    if not sources:
        cause = "a feeder needs one in service, or a gen with slack=True, and this has neither"
        raise InputError.at("ext_grid", cause)
    return sources


def _add_sources(
    draft: BalancedDraft,
    net: Any,
    sources: dict[str, dict[str, Any]],
    nodes: dict[int, int],
    coupled: bool,
) -> None:
    """Those on one busbar are one source; pandapower has checked that their voltages agree."""
    by_busbar: dict[int, Source] = {}
    for name, row in sources.items():
        aliases = [row["name"] if isinstance(row.get("name"), str) else "", str(row["bus"])]
        behind = zero_sequence.grid_impedances(row) if coupled else (0, 0)
        source = Source(name, aliases, nodes[row["bus"]], float(row["vm_pu"]), *behind)
        by_busbar.setdefault(int(net._pd2ppc_lookups["bus"][row["bus"]]), source)
    draft.sources += by_busbar.values()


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


def _add_demand(
    draft: BalancedDraft, net: Any, nodes: dict[int, int], coupled: bool, follows_voltage: bool
) -> None:
    def legs(row: dict[str, Any]) -> tuple[tuple[int, int], ...]:
        return DELTA if row.get("type") == "delta" else WYE

    for _, load in _rows(_in_service(net, "load")):
        left = whole = complex(load["p_mw"], load["q_mvar"]) * load["scaling"]
        node, between = nodes[load["bus"]], legs(load) if coupled else WYE
        for kind, model in (("z", CONSTANT_IMPEDANCE), ("i", CONSTANT_CURRENT)):
            real, reactive = (_stated(load, f"const_{kind}_{of}_percent", 0) / 100 for of in "pq")
            part = complex(whole.real * real, whole.imag * reactive) * follows_voltage
            draft.add_draw(node, part, model)
            left -= part
        draft.add_draw(node, left, legs=between)
    for table, sign in (("sgen", -1), ("gen", -1), ("storage", 1)):
        for _, row in _rows(_in_service(net, table)):
            power = sign * row["scaling"] * complex(row["p_mw"], _stated(row, "q_mvar", 0))
            between = legs(row) if coupled else WYE
            draft.add_draw(nodes[row["bus"]], power, legs=between, is_generator=True)
    for table, sign in _ASYMMETRIC.items():
        for _, row in _rows(_in_service(net, table)):
            for leg, phase in zip(legs(row), "abc", strict=True):
                power = complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"])
                power *= sign * row["scaling"]
                draft.add_draw(nodes[row["bus"]], power, legs=[leg], is_generator=sign < 0)
    draft.add_note(
        "held at p_mw and unity power factor, with no voltage control: ",
        ((f"gen.{index}", nodes[row["bus"]]) for index, row in _rows(_in_service(net, "gen"))),
    )
    if controllers := [f"controller.{index}" for index in _in_service(net, "controller").index]:
        draft.notes.append(f"not run: {some_of(controllers)}")


def _add_buses(draft: BalancedDraft, net: Any, case: Any, nodes: dict[int, int]) -> dict[int, int]:
    """The node of each of pandapower's own buses: it fuses some of the user's, and adds others."""
    from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_TYPE, GS, NONE, PD, QD

    found: dict[int, int] = {}
    sources = {source.node for source in draft.sources}
    for index in sorted(nodes, key=lambda index: nodes[index] not in sources):
        node = nodes[index]
        first = found.setdefault(int(net._pd2ppc_lookups["bus"][index]), node)
        if first != node:
            name = f"coupling.{draft.nodes[first].name}-{index}"
            draft.links.append(Link(name, first, node, Pi(0)))
            draft.nodes[node].limited = first not in sources
    for row, bus in enumerate(case["bus"].tolist()):
        if row not in found and bus[BUS_TYPE] == NONE:
            continue
        if row not in found:
            inner = DraftNode(f"inner.{row}", bus[BASE_KV] / math.sqrt(3), limited=False)
            found[row] = draft.add_node(inner)
        draft.add_draw(found[row], complex(bus[PD], bus[QD]))
        draft.add_bank(found[row], complex(bus[GS], -bus[BS]))
    return found


def _add_branches(
    draft: BalancedDraft,
    net: Any,
    case: Any,
    nodes: dict[int, int],
    zero: dict[str, list[tuple[Pi, bool]]],
) -> None:
    from pandapower.pypower import idx_brch as at

    base, table = case["baseMVA"], case["branch"].real
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        # A switch has the same impedance in every sequence.
        zeros: Sequence[tuple[Pi | None, bool]] = zero.get(kind, []) if kind != "switch" else []
        for (name, rating), row, (section, blocks) in zip(
            _labels(net, kind),
            table[first:last].tolist(),
            zeros or [(None, False)] * (last - first),
            strict=True,
        ):
            start, end = int(row[at.F_BUS]), int(row[at.T_BUS])
            if not (row[at.BR_STATUS] and start in nodes and end in nodes):
                continue
            if row[at.BR_R_ASYM] or row[at.BR_X_ASYM]:
                raise InputError.at(name, "an impedance that differs by direction is not modelled")
            shunt = complex(row[at.BR_G], row[at.BR_B]) * base / 2
            more = complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) * base / 2
            draft.links.append(
                Link(
                    name,
                    nodes[start],
                    nodes[end],
                    Pi(complex(row[at.BR_R], row[at.BR_X]) / base, shunt, shunt + more),
                    ratio=row[at.TAP] or 1.0,
                    shift_degrees=row[at.SHIFT],
                    rating_mva=rating if rating > 0 else math.inf,
                    zero=section,
                    blocks_zero=blocks,
                )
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
