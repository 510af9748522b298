"""A pandapower network as a transmission grid, read as its own DC optimal power flow reads it.

pandapower itself works out the reactances, taps, ratings and firm load.
"""

import math

import numpy as np

from gridseam.arrays import Floats, Indices
from gridseam.errors import Fault, InputError
from gridseam.files.matpower import Branch, Bus, BusType
from gridseam.files.pandapower import Network, model_options, translated_errors
from gridseam_iso.network.grid import UNLIMITED_MW, Branches, DcLine, Grid
from gridseam_iso.network.offers import rounding_notes
from gridseam_iso.network.pandapower_offers import UNIT_TABLES, take_offers

_MODELLED = {
    *UNIT_TABLES,
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline", "shunt", "motor"),
    *("ward", "xward", "asymmetric_load", "asymmetric_sgen", "poly_cost", "pwl_cost"),
}
_WITHOUT_EFFECT = ("res_", "_", "measurement", "group", "substation", "q_capability")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def from_pandapower(network: Network) -> Grid:
    """The network is used up: elements are taken out of it as they are read."""
    with translated_errors():
        _check_buses(network)
        notes = _take_unmodelled(network)
        generators, rounded = take_offers(network)
        notes += rounding_notes(rounded)
        switches = _take_switches(network)
        bus, branch = _tables(network)
        # The star points of three-winding transformers are buses that the file does not number.
        added = np.arange(1, len(bus) - len(network.bus) + 1) + network.bus.index.max()
        buses = np.concatenate([network.bus.index.to_numpy(np.intp), added])
        live = bus[:, Bus.BUS_TYPE] != BusType.NONE
        load, shunt = np.where(live, bus[:, Bus.PD], 0.0), np.where(live, bus[:, Bus.GS], 0.0)
        if len(unknown := buses[~np.isfinite(load + shunt)]):
            raise InputError.at(f"bus {unknown[0]}", "its load is not a finite number")
        branches = _branches(network, bus, branch, switches)
        return Grid(buses, load, shunt, branches, generators, _dc_lines(network), notes)


def _check_buses(network: Network) -> None:
    faults = [
        Fault(f"{name} {index}", f"there is no bus {bus}")
        for name in sorted(_MODELLED)
        for column in network[name].columns.intersection(_BUS_COLUMNS)
        for index, bus in network[name][column].items()
        if bus not in network.bus.index
    ]
    if faults:
        raise InputError(faults[:50])


def _take_unmodelled(network: Network) -> tuple[str, ...]:
    options = model_options(network).items()
    notes = [f"user_pf_options {name}={value}: not applied" for name, value in options if value]
    for name, table in list(network.items()):
        is_element = "in_service" in getattr(table, "columns", ())
        if is_element and name not in _MODELLED and not name.startswith(_WITHOUT_EFFECT):
            if used := table.index[table.in_service.astype(bool)].tolist():
                notes.append(f"{name} {', '.join(map(str, used))}: not modelled")
            network[name] = table.iloc[:0]
    if "dcline" in {*network.poly_cost.et, *network.pwl_cost.et}:
        notes.append("the costs of DC lines are not modelled")
    for name in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" not in network[name]:
            network[name]["max_loading_percent"] = math.nan
        if count := int(network[name].max_loading_percent.isna().sum()):
            notes.append(f"{name}: {count} without max_loading_percent, and so without a rating")
    return tuple(notes)


def _take_switches(network: Network) -> list[tuple[str, int, int, bool]]:
    """Open what is switched off, and give the closed bus couplers: name, ends, and whether needed.

    pandapower would merge coupled buses. We keep each, with its own number and load.
    """
    switch, dead = network.switch, network.bus.index[~network.bus.in_service]
    for kind, name in (("l", "line"), ("t", "trafo")):
        opened = switch.element[(switch.et == kind) & ~switch.closed]
        network[name].loc[opened, "in_service"] = False

    coupling = (switch.et == "b") & ~(switch.z_ohm > 0)
    network.switch = switch[~coupling & ~switch.et.isin(["l", "t"])]
    couplers = switch[
        coupling & switch.closed & ~switch.bus.isin(dead) & ~switch.element.isin(dead)
    ]
    leader = list(range(len(network.bus)))

    def root(bus: int) -> int:
        while leader[bus] != bus:
            leader[bus] = leader[leader[bus]]
            bus = leader[bus]
        return bus

    found = []
    for index, one, other in zip(couplers.index, couplers.bus, couplers.element, strict=True):
        start, end = network.bus.index.get_loc(one), network.bus.index.get_loc(other)
        found.append((f"switch{index}", start, end, root(start) != root(end)))
        leader[root(start)] = root(end)
    return found


def _tables(network: Network) -> tuple[Floats, Floats]:
    """pandapower's own MATPOWER-like bus and branch tables, with what is out of service."""
    import pandapower
    from pandapower.converter.pypower import to_ppc
    from pandapower.pd2ppc import _pd2ppc

    # The conversion would move dead buses to the end, and it insists on a slack bus.
    live, network.bus["in_service"] = network.bus.in_service.copy(), True
    pandapower.create_ext_grid(network, network.bus.index[0])
    # The public function sets the options, but returns only what is in service.
    to_ppc(network, init="flat", mode="pf", check_connectivity=False, calculate_voltage_angles=True)
    tables = _pd2ppc(network)[0]
    network.bus["in_service"] = live
    # It still takes a bus that only couplers reach for dead, and moves that one.
    bus, branch = tables["bus"].real, tables["branch"].real
    own = network._pd2ppc_lookups["bus"][network.bus.index]
    order = np.concatenate([own, np.setdiff1d(np.arange(len(bus)), own)])
    bus, ends = bus[order], [Branch.F_BUS, Branch.T_BUS]
    branch[:, ends] = np.argsort(order)[branch[:, ends].astype(np.intp)]
    bus[: len(own), Bus.BUS_TYPE] = np.where(live, BusType.PQ, BusType.NONE)
    return bus, branch


def _branches(
    network: Network, bus: Floats, table: Floats, switches: list[tuple[str, int, int, bool]]
) -> Branches:
    names = [""] * len(table)
    rating, can_fail = table[:, Branch.RATE_A].copy(), np.ones(len(table), dtype=bool)
    circuits = np.ones(len(table), dtype=np.intp)
    for kind, (first, last) in network._pd2ppc_lookups["branch"].items():
        indices = network[kind].index
        if kind == "switch":
            indices = indices[network._impedance_bb_switches]
        if kind in ("switch", "xward"):
            rating[first:last], can_fail[first:last] = math.nan, False
        if kind in ("line", "trafo"):
            circuits[first:last] = network[kind].parallel.fillna(1).clip(lower=1)
        windings = (".hv", ".mv", ".lv") if kind == "trafo3w" else ("",)
        names[first:last] = [f"{kind}{index}{side}" for side in windings for index in indices]

    start, end = table[:, Branch.F_BUS].astype(np.intp), table[:, Branch.T_BUS].astype(np.intp)
    live = bus[:, Bus.BUS_TYPE] != BusType.NONE
    in_service = (table[:, Branch.BR_STATUS] != 0) & live[start] & live[end] & (start != end)
    reactance = table[:, Branch.BR_X] * table[:, Branch.TAP] / network.sn_mva
    shift = np.radians(table[:, Branch.SHIFT])
    for row in np.flatnonzero(in_service & ~np.isfinite(reactance + shift)):
        raise InputError.at(names[row], "its reactance, tap or shift is not a finite number")

    def with_switches(values: Floats | Indices, column: int) -> Indices:
        return np.concatenate([values, [row[column] for row in switches]]).astype(np.intp)

    more = (0, len(switches))
    rating = np.pad(np.where(rating > 0, rating, np.inf), more, constant_values=np.inf)
    return Branches(
        names=(*names, *(row[0] for row in switches)),
        start=with_switches(start, 1),
        end=with_switches(end, 2),
        reactance=np.pad(np.where(in_service, reactance, 0.0), more),
        shift=np.pad(np.where(in_service, shift, 0.0), more),
        rating_mw=rating,
        emergency_mw=rating,
        min_angle=np.full(len(rating), -np.inf),
        max_angle=np.full(len(rating), np.inf),
        in_service=with_switches(in_service.astype(np.intp), 3) > 0,
        can_fail=np.pad(can_fail, more),
        circuits=np.pad(circuits, more, constant_values=1),
    )


def _dc_lines(network: Network) -> tuple[DcLine, ...]:
    """Each carries from nothing to its maximum, in the direction of its set point."""
    lines = []
    for line in network.dcline[network.dcline.in_service].itertuples():
        ends = [line.from_bus, line.to_bus][:: 1 if line.p_mw >= 0 else -1]
        most = line.max_p_mw if line.max_p_mw < UNLIMITED_MW else UNLIMITED_MW
        if not (most >= 0 and math.isfinite(line.loss_mw + line.loss_percent)):
            raise InputError.at(f"dcline {line.Index}", "needs finite losses and max_p_mw >= 0")
        if network.bus.in_service[ends].all():
            start, end = network.bus.index.get_indexer(ends).tolist()
            losses = line.loss_mw, line.loss_percent / 100
            lines.append(DcLine(f"dcline{line.Index}", start, end, 0.0, most, *losses))
    return tuple(lines)
