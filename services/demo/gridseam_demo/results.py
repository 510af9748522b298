"""One interval's results as a JSON document, and as tables for the terminal and the report."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from gridseam.contracts.iso_inputs import reserve_terms
from gridseam.contracts.statements import StatementLine
from gridseam_demo.ideal.audit import Audit
from gridseam_demo.published import Published, PublishedFeeder
from gridseam_dso.network.feeder import some_of

Rows = list[dict[str, object]]


def document(run: Published, audit: Audit, notes: Iterable[str]) -> dict[str, Any]:
    gaps = "cost_gap", "max_dispatch_gap_mw", "max_price_gap", "max_payment_gap"
    return {
        "interval": run.clearing.interval.isoformat(),
        "interval_seconds": run.seconds,
        "notes": list(notes),
        "lmp": {str(price.bus): price.lmp for price in run.prices},
        "dispatch": {award.name: award.mw for award in run.awards if award.kind == "generator"},
        "requirements": [one.model_dump() for one in run.clearing.requirements],
        "feeders": {name: _feeder_document(feeder) for name, feeder in run.feeders.items()},
        "money": {
            "iso": _money_document(run.iso_ledger),
            "dsos": {name: _money_document(lines) for name, lines in run.dso_ledgers.items()},
        },
        "audit": {
            **{
                key: getattr(audit, key)
                for key in ("passed", *gaps, "standard", "cost", "ideal_cost")
            },
            "checks": [vars(check) | {"passed": check.passed} for check in audit.checks],
        },
    }


def _feeder_document(feeder: PublishedFeeder) -> dict[str, Any]:
    prices: dict[str, dict[str, float]] = defaultdict(dict)
    for price in feeder.prices:
        prices[price.node][price.phase] = price.real
    fields = {"resource", "kind", "mw", "injection_mw", "price", "payment", "make_whole"}
    fields |= {"mvar", "reactive_price", "min_injection_mw", "max_injection_mw"}
    fields |= {"up_mw", "up_price", "down_mw", "down_price", "called_mw"}
    return {
        **feeder.bid.model_dump(include={"points", "error_bound", "relaxed_limits", "plans"}),
        **reserve_terms(feeder.award),
        "export_mw": feeder.award.mw,
        "lmp": feeder.award.lmp,
        "awards": [award.model_dump(include=fields) for award in feeder.awards],
        "prices": prices,
        **feeder.dispatch.model_dump(include={"binding_limits", "ac_check"}),
    }


def _money_document(lines: list[StatementLine]) -> list[dict[str, str]]:
    return [
        {"account": account, "kind": kind, "amount": str(amount)}
        for (account, kind), amount in _totals(lines).items()
    ]


def _totals(lines: list[StatementLine]) -> dict[tuple[str, str], Decimal]:
    totals: dict[tuple[str, str], Decimal] = defaultdict(Decimal)
    for line in lines:
        totals[line.account, line.kind] += line.amount
    return totals


def summary(run: Published) -> Iterator[str]:
    """What each feeder traded, and what its nodes' prices came to."""
    for name, feeder in run.feeders.items():
        mw, lmp = feeder.award.mw, feeder.award.lmp
        taken = sum(abs(award.mw) > 1e-9 for award in feeder.awards)
        yield (
            f"{name} {'buys' if mw < 0 else 'sells'} {abs(mw):.3f} MW at the wholesale price (LMP) "
            f"of {lmp:.2f} $/MWh, and takes {taken} of {len(feeder.awards)} offers."
        )
        for product in "up", "down":
            if held := getattr(feeder.award, f"{product}_mw"):
                price = getattr(feeder.award, f"{product}_price")
                yield f"   It holds {held:.3f} MW of {product} reserve at {price:.2f} $/MW an hour."
        if called := feeder.award.called_mw:
            yield f"   The call changes its export by {called:+.3f} MW."
        prices = [round(price.real, 2) for price in feeder.prices]
        if min(prices) < max(prices):
            why = "its limits" if feeder.dispatch.binding_limits else "its losses"
            spread = f"{min(prices):.2f} to {max(prices):.2f} $/MWh"
            yield f"   Because of {why}, prices on it range from {spread}."


def bid_rows(feeder: PublishedFeeder) -> Rows:
    points = feeder.bid.points
    slopes = [(c2 - c1) / (mw2 - mw1) for (mw1, c1), (mw2, c2) in pairwise(points)]
    return [
        {"Export MW": mw, "Cost $/h": cost, "Next MW $/MWh": slope}
        for (mw, cost), slope in zip(points, [*slopes, None], strict=True)
    ]


def wholesale_rows(run: Published) -> Rows:
    """Many generators are shown as one, at the mean of their prices."""
    made = [award for award in run.awards if award.kind == "generator"]
    rows = [(a.name, a.bus, a.mw, a.lmp, a.payment) for a in run.awards if a.kind == "feeder"]
    mw, payment = sum(a.mw for a in made), sum(a.payment for a in made)
    each = [(a.name, a.bus, a.mw, a.lmp, a.payment) for a in made]
    together = [(f"{len(made)} generators", None, mw, payment / mw if mw else None, payment)]
    columns = "Participant", "Bus", "MW", "LMP $/MWh", "Receives $/h"
    return _table(columns, [*(each if len(each) <= 8 else together), *rows])


def award_rows(feeder: PublishedFeeder) -> Rows:
    offers = {offer.resource: offer for offer in feeder.inputs.offers}
    made_whole = any(award.make_whole for award in feeder.awards)
    rows: Rows = []
    for award in feeder.awards:
        offer = offers[award.resource]
        rows.append(
            {
                "Resource": award.resource,
                "Kind": "charging"
                if award.kind == "storage" and award.injection_mw < 0
                else award.kind,
                "At": f"{offer.node}.{offer.phases}".rstrip("."),
                "MW": award.mw,
                "Price $/MWh": award.price,
                "Receives $/h": award.payment,
                **({"Make-whole $/h": award.make_whole} if made_whole else {}),
            }
        )
    return rows


def reserve_rows(run: Published) -> Rows:
    """Those on the grid that hold reserve, and those on a feeder that offered any."""
    rows = [
        (a.name, *reserve_terms(a).values(), a.called_mw, None, None)
        for a in run.awards
        if a.up_mw or a.down_mw
    ]
    for feeder in run.feeders.values() if run.clearing.requirements else ():
        offering = {x.resource for x in feeder.inputs.offers if x.up_mw or x.down_mw}
        rows += [
            (
                a.resource,
                *reserve_terms(a).values(),
                a.called_mw,
                a.min_injection_mw,
                a.max_injection_mw,
            )
            for a in feeder.awards
            if a.resource in offering
        ]
    reserve = "Up MW", "Up $/MW", "Down MW", "Down $/MW", "Called MW"
    return _table(("Of", *reserve, "Envelope from MW", "To MW"), rows)


def price_rows(run: Published) -> Rows:
    """The range of the prices: over the grid's buses, and over each phase of each feeder."""
    rows = [("grid", "", *_price_range([(price.lmp, str(price.bus)) for price in run.prices]))]
    for name, feeder in run.feeders.items():
        alike = defaultdict(list)
        by_phase = defaultdict(list)
        for price in feeder.prices:
            phase = feeder.primary_phases.get(price.node, price.phase)
            by_phase[phase].append((price.real, price.node))
        for phase, prices in sorted(by_phase.items()):
            alike[_price_range(prices)].append(phase)
        rows += [(name, ", ".join(phases), *spread) for spread, phases in alike.items()]
    return _table(("Network", "Phase", "Lowest $/MWh", "Highest $/MWh", "Where"), rows)


def _price_range(prices: list[tuple[float, str]]) -> tuple[float, float, str]:
    shown = [(round(price, 4), place) for price, place in prices]
    (lowest, low_at), (highest, high_at) = min(shown), max(shown)
    where = f"lowest at {low_at}, highest at {high_at}" if highest > lowest else "everywhere"
    return lowest, highest, where


def limit_rows(run: Published) -> Rows:
    limits = [
        ("grid", f"flow on {x.branch}", x.limit_mw, "MW", x.shadow_price)
        for x in run.clearing.binding_limits
    ]
    for name, feeder in run.feeders.items():
        limits += [(name, x.name, x.limit, x.unit, x.worth) for x in feeder.dispatch.binding_limits]
    columns = "Network", "Limit", "At", "Unit", "Worth $/h per unit"
    return _table(columns, limits)


def money_rows(run: Published) -> Rows:
    ledgers = {"ISO": run.iso_ledger} | {f"DSO {name}": x for name, x in run.dso_ledgers.items()}
    rows = []
    for books, lines in ledgers.items():
        totals = _totals(lines) | {
            ("", "sum"): sum((line.amount for line in lines), Decimal("0.00"))
        }
        for index, ((account, kind), amount) in enumerate(totals.items()):
            rows.append(("" if index else books, account, kind.replace("_", "-"), amount))
    return _table(("Books", "Account", "For", "Receives $"), rows)


def audit_rows(audit: Audit) -> Rows:
    return [
        {
            "Of": check.subject,
            "Check": check.claim,
            "Gap": f"{check.gap:.1e} {check.unit}" if check.gap and check.unit else "",
            "Result": "ok" if check.passed else "FAILED",
        }
        for check in audit.checks
    ]


def verdict(audit: Audit) -> str:
    outcome = (
        "Audit passed: the run meets" if audit.passed else "Audit FAILED: the run does not meet"
    )
    if audit.ideal_cost is None:
        costs = "The ideal case has no solution: no dispatch serves the load within every limit."
    else:
        costs = f"It costs {audit.cost:,.4f} $/h, and the ideal case {audit.ideal_cost:,.4f} $/h."
    return f"{outcome} {audit.standard}.\n{costs}"


def cautions(run: Published) -> Iterator[str]:
    """What an operator would want to be told: left out, short, relaxed, or unsafe under AC."""
    yield from run.clearing.notes
    if short_mw := sum(each.mw for each in run.clearing.shortages):
        yield f"{short_mw:.4f} MW of load is not served."
    for one in run.clearing.requirements:
        if one.shortage_mw:
            yield f"{one.name} is short of {one.shortage_mw:.4f} MW of {one.product} reserve."
    for name, feeder in run.feeders.items():
        if relaxed := [limit.name for limit in feeder.bid.relaxed_limits]:
            yield f"{name} starts outside limits, which are relaxed: {some_of(relaxed, 3)}."
        if not feeder.dispatch.ac_check.passed:
            yield _ac_caution(name, feeder)
        elif (live := feeder.dispatch.ac_check.live) and live.passed is False:
            yield f'{name}: {live.summary} Set model = "ac" and controls = "live" in the case file.'


def _ac_caution(name: str, feeder: PublishedFeeder) -> str:
    check = feeder.dispatch.ac_check
    found = f"A full AC power flow of {name}'s dispatch has no solution."
    if check.converged:
        found = (
            f"A full AC power flow of {name}'s dispatch has voltages of "
            f"{check.lowest_voltage_pu:.3f} to {check.highest_voltage_pu:.3f} pu, "
            f"and breaks limits: {some_of(check.broken_limits, 1)}."
        )
    if feeder.inputs.settings.model != "lossless":
        return found
    return (
        f"{found} The market used the paper's model, which leaves out losses. "
        'With model = "ac" in the case file, it keeps the true limits.'
    )


def _table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> Rows:
    return [dict(zip(columns, row, strict=True)) for row in rows]
