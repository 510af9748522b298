"""The audit of a run over HTTP: the ideal case, and then the ledgers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gridseam.contracts.dso_results import ResourceAward
from gridseam.contracts.iso_results import GridAward
from gridseam.contracts.statements import StatementLine
from gridseam_demo.ideal.audit import Audit, Check, audit
from gridseam_demo.market import Models
from gridseam_demo.published import Published

A_CENT = 0.01
"""A line is its exact amount rounded up or down, as the remainders that are carried decide."""


def audit_run(published: Published, models: Models) -> Audit:
    result = audit(published.record(models))
    return replace(result, checks=(*result.checks, *_ledger_checks(published)))


def _ledger_checks(run: Published) -> Iterator[Check]:
    ledgers = [run.iso_ledger, *run.dso_ledgers.values()]
    unbalanced = max(abs(float(sum(line.amount for line in ledger))) for ledger in ledgers)
    yield Check("all", "each ledger sums to zero", unbalanced, 0.0, "$")

    at_dsos = [line for ledger in run.dso_ledgers.values() for line in ledger]
    to_dsos = [line for line in run.iso_ledger if line.account in run.dso_ledgers]
    both_sides = _booked([*to_dsos, *(line for line in at_dsos if line.account == "@iso")])
    apart = max(map(abs, both_sides.values()), default=0.0)
    yield Check("all", "the ISO's and the DSOs' books agree", apart, 0.0, "$")

    to_generators = [line for line in run.iso_ledger if line.account not in run.dso_ledgers]
    claims = [
        (lines, {("energy", a.name): a.payment for a in run.awards if a.kind == kind})
        for kind, lines in (("generator", to_generators), ("feeder", to_dsos))
    ]
    for name, feeder in run.feeders.items():
        due = {("energy", a.resource): a.price * a.injection_mw for a in feeder.awards}
        due |= {("reactive", a.resource): a.reactive_price * a.mvar for a in feeder.awards}
        due |= {("make_whole", a.resource): a.make_whole for a in feeder.awards}
        claims.append(([x for x in at_dsos if x.journal == name and x.account[0] != "@"], due))
    gap = max(_misbooked(lines, due, run.seconds / 3600) for lines, due in claims)
    yield Check("all", "the ledgers pay each award, to the cent", gap, A_CENT, "$")
    if run.clearing.requirements:
        yield from _reserve_checks(run, at_dsos)


def _reserve_checks(run: Published, at_dsos: list[StatementLine]) -> Iterator[Check]:
    gaps, unheard_mw = [], [0.0]
    for kind, is_dso in ("generator", False), ("feeder", True):
        lines = [line for line in run.iso_ledger if (line.account in run.dso_ledgers) == is_dso]
        lines = [line for line in lines if line.account[0] != "@"]
        awards = [(a.name, a, a.lmp) for a in run.awards if a.kind == kind]
        gaps.append(_misbooked(lines, _for_reserves(awards), run.seconds / 3600))
    for name, feeder in run.feeders.items():
        own = {x.account for x in at_dsos if x.journal == name}
        lines = [x for x in at_dsos if x.account in own and x.account[0] != "@"]
        due = _for_reserves((a.resource, a, a.price) for a in feeder.awards)
        gaps.append(_misbooked(lines, due, run.seconds / 3600))
        unheard_mw.append(abs(sum(x.called_mw for x in feeder.calls) - feeder.award.called_mw))
    # Up and down are a line each.
    yield Check("all", "the ledgers pay reserve and called energy", max(gaps), 2 * A_CENT, "$")
    yield Check("all", "the resources' calls add up to the feeders'", max(unheard_mw), 1e-4, "MW")


def _for_reserves(
    awards: Iterable[tuple[str, GridAward | ResourceAward, float]],
) -> dict[tuple[str, str], float]:
    due = {}
    for name, award, price in awards:
        due["reserve", name] = award.up_mw * award.up_price + award.down_mw * award.down_price
        due["called", name] = award.called_mw * price
    return due


def _booked(lines: Iterable[StatementLine]) -> dict[tuple[str, str], float]:
    booked: dict[tuple[str, str], float] = defaultdict(float)
    for line in lines:
        booked[line.kind, line.subject] += float(line.amount)
    return booked


def _misbooked(
    lines: list[StatementLine], due: dict[tuple[str, str], float], hours: float
) -> float:
    booked = _booked(lines)
    return max((abs(booked[key] - rate * hours) for key, rate in due.items()), default=0.0)
