"""Points of a bid as optimal power flow tools find them: the least cost at each of some prices."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from gridseam.files.matpower import Branch, Bus
from gridseam.files.matpower.case import Case
from gridseam_dso import Offer


def by_pandapower(
    case: Case, offers: Sequence[Offer], vmin: float, vmax: float
) -> Callable[[float], float]:
    """AC optimal power flow on a balanced feeder. The network is built before the clock starts."""
    import pandapower

    net = pandapower.create_empty_network(sn_mva=case.base_mva)
    kv, numbers = case.bus[0, Bus.BASE_KV], case.bus[:, Bus.BUS_I].astype(int)
    pandapower.create_buses(net, len(numbers), kv, index=numbers, min_vm_pu=vmin, max_vm_pu=vmax)
    pandapower.create_loads(net, numbers, case.bus[:, Bus.PD], case.bus[:, Bus.QD])
    lines = case.branch[case.branch[:, Branch.BR_STATUS] > 0]
    r, x = lines[:, [Branch.BR_R, Branch.BR_X]].T * kv**2 / case.base_mva
    pandapower.create_lines_from_parameters(net, *lines[:, :2].T.astype(int), 1, r, x, 0, 100)
    grid = pandapower.create_poly_cost(net, pandapower.create_ext_grid(net, 1), "ext_grid", 0)
    for offer in offers:
        [block] = offer.blocks
        bounds = {"min_p_mw": 0, "max_p_mw": block.mw, "min_q_mvar": 0, "max_q_mvar": 0}
        generator = pandapower.create_sgen(net, int(offer.node), 0, controllable=True, **bounds)
        pandapower.create_poly_cost(net, generator, "sgen", block.price)

    def cost_at(price: float) -> float:
        net.poly_cost.loc[grid, "cp1_eur_per_mw"] = price
        pandapower.runopp(net, delta=1e-8)
        return float(net.res_cost)

    return cost_at


def distopf_case(offers: Sequence[Offer]) -> Any:
    """distopf's own copy of IEEE 123, with a generator for each offer: at most one on a node."""
    import distopf
    import pandas

    case = distopf.create_case(distopf.CASES_DIR / "csv" / "ieee123_30der")
    ids = dict(zip(case.bus_data["name"], case.bus_data["id"], strict=True))
    rows = []
    for offer in offers:
        row = dict(case.gen_data.iloc[0], id=ids[offer.node], name=offer.node, phases=offer.phases)
        for phase in "abc":
            mw = offer.blocks[0].mw * (phase == offer.phases)
            row |= {f"p_{phase}": mw, f"s_{phase}_max": mw}
        rows.append(row | {"control_variable": "P"})
    case.gen_data = pandas.DataFrame(rows)
    return case


def by_distopf(case: Any, offers: Sequence[Offer], prices: Sequence[float]) -> list[float]:
    """Its fastest route: the LinDistFlow matrices, built once, on HiGHS. It counts no losses."""
    from distopf.matrix_models.solvers import lp_solve

    model = case.to_matrix_model(control_variable="P")
    costs = np.zeros(model.n_x)
    for offer, node in zip(offers, case.gen_data["id"], strict=True):
        costs[model.idx("pg", node - 1, offer.phases)] = offer.blocks[0].price
    imports = np.zeros(model.n_x)
    for phase in "abc":
        imports[model.idx("pjk", model.swing_bus, phase)] = 1
    return [float(lp_solve(model, costs + price * imports).fun) for price in prices]


def by_cvxpy(case: Case, offers: list[Offer], export_mw: float) -> float:
    """The cost of one export by single-phase LinDistFlow. Buses count from 1, the substation."""
    import cvxpy as cp

    buses, lines = case.bus, case.branch
    ones = sparse.eye_array(len(buses), format="csc")
    starts, ends = lines[:, :2].T.astype(int) - 1
    into, at = ones[:, ends] - ones[:, starts], ones[:, [int(each.node) - 1 for each in offers]]
    sizes = np.array([each.blocks[0].mw * (-1 if each.kind == "demand" else 1) for each in offers])
    mw = cp.Variable(len(offers), bounds=[sizes.clip(max=0), sizes.clip(min=0)])
    squared = cp.Variable(len(buses), bounds=[buses[:, Bus.VMIN] ** 2, buses[:, Bus.VMAX] ** 2])
    real, reactive = cp.Variable(len(lines)), cp.Variable(len(lines))
    r, x = lines[:, [Branch.BR_R, Branch.BR_X]].T / case.base_mva
    constraints = [
        (into @ real + at @ mw)[1:] == buses[1:, Bus.PD],
        (into @ reactive)[1:] == buses[1:, Bus.QD],
        into.T @ squared == -2 * (cp.multiply(r, real) + cp.multiply(x, reactive)),
        squared[0] == 1,
        cp.sum(mw) - buses[:, Bus.PD].sum() == export_mw,
    ]
    prices = np.array([each.blocks[0].price for each in offers])
    return float(cp.Problem(cp.Minimize(prices @ mw), constraints).solve(cp.HIGHS))
