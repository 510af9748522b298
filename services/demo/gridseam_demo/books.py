"""The audit of a run over HTTP: the ideal case, and then the ledgers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from gridseam.contracts.statements import StatementLine
from gridseam_demo.ideal.audit import Audit, Check, audit
from gridseam_demo.market import Models
from gridseam_demo.published import Published

HALF_A_CENT = 0.005 + 1e-6


def audit_run(published: Published, models: Models) -> Audit:
    result = audit(published.record(models))
    return replace(result, checks=(*result.checks, *_ledger_checks(published)))


def _ledger_checks(run: Published) -> Iterator[Check]:
    hours = run.seconds / 3600
    ledgers = [run.iso_ledger, *run.dso_ledgers.values()]
    unbalanced = max(abs(float(sum(line.amount for line in ledger))) for ledger in ledgers)
    yield Check("all", "each ledger sums to zero", unbalanced, 0.0, "$")

    at_iso = _booked(line for line in run.iso_ledger if line.account in run.dso_ledgers)
    at_dsos = _booked(x for lines in run.dso_ledgers.values() for x in lines if x.account == "@iso")
    apart = max(abs(at_iso["energy", name] + at_dsos["energy", name]) for name in run.feeders)
    yield Check("all", "the ISO's and the DSOs' books agree", apart, 0.0, "$")

    gaps = [_misbooked(run.iso_ledger, {("energy", a.name): a.payment * hours for a in run.awards})]
    lines = [line for ledger in run.dso_ledgers.values() for line in ledger]
    for name, feeder in run.feeders.items():
        due = {("energy", a.resource): a.payment * hours for a in feeder.awards}
        due |= {("make_whole", a.resource): a.make_whole * hours for a in feeder.awards}
        own = [x for x in lines if x.journal == name and not x.account.startswith("@")]
        gaps.append(_misbooked(own, due))
    yield Check("all", "the ledgers pay each award, to the cent", max(gaps), HALF_A_CENT, "$")


def _booked(lines: Iterable[StatementLine]) -> dict[tuple[str, str], float]:
    booked: dict[tuple[str, str], float] = defaultdict(float)
    for line in lines:
        booked[line.kind, line.subject] += float(line.amount)
    return booked


def _misbooked(lines: list[StatementLine], due: dict[tuple[str, str], float]) -> float:
    booked = _booked(lines)
    return max((abs(booked[key] - amount) for key, amount in due.items()), default=0.0)
