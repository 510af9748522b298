"""What a worker does with one feeder's readings of an interval: the entries that they change.

One reading can change what another earns, through the band or a limit. So all that stand are
settled together, before and after, and the difference is booked.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from gridseam.contracts.dso_inputs import DeviationBand
from gridseam.contracts.dso_results import FeederDispatch
from gridseam.errors import GridseamError
from gridseam.money import Entry, total
from gridseam_dso.market.settlement.deviations import (
    Earned,
    Harm,
    Metered,
    price_deviations,
    price_reactive_deviations,
)
from gridseam_dso.market.settlement.entries import Books
from gridseam_dso.market.settlement.harm import find_harm, overridden
from gridseam_dso.market.settlement.make_whole import payable
from gridseam_dso.network.feeder import some_of
from gridseam_dso.operation.case import Case
from gridseam_dso.operation.jobs import one_line
from gridseam_dso.store.packing import unpack_inputs
from gridseam_dso.store.translation import connection_faults


@dataclass(frozen=True)
class Sheet:
    """A settled feeder and interval, with its readings by resource before and after a request."""

    books: Books
    band: DeviationBand | None
    """None under the first release's rules."""
    lmp: float
    inputs: bytes
    network: bytes
    dispatch: FeederDispatch | None
    awards: Mapping[str, Metered]
    """Each as if it were followed exactly."""
    make_whole: Mapping[str, float]
    """$/h as booked with the awards, where that is not zero."""
    before: Mapping[str, Metered]
    after: Mapping[str, Metered]


@dataclass(frozen=True)
class Resettled:
    entries: list[Entry]
    harm: str | None = None
    """For the operator: what the readings that now stand break."""


@dataclass(frozen=True)
class _Standing:
    earned: dict[str, Earned]
    reactive: dict[str, Earned]
    make_whole: Mapping[str, float]
    harm: str | None


def resettle_all(sheets: Sequence[Sheet]) -> list[Resettled]:
    return [resettle(sheet) for sheet in sheets]


def resettle(sheet: Sheet) -> Resettled:
    books = sheet.books
    if (band := sheet.band) is None:
        return Resettled(_as_first_released(sheet))
    before, after = (_standing(sheet, band, read) for read in (sheet.before, sheet.after))
    deviations = []
    for name, meter in sheet.after.items():
        was, now = before.earned.get(name, Earned()), after.earned.get(name, Earned())
        amount = books.amount(now.per_hour) - books.amount(was.per_hour)
        kind, mw = _change(sheet, meter)
        if mw or amount or now.note != was.note:
            price = None
            if mw:
                price = (now.per_hour - was.per_hour) / mw if now.note or was.note else meter.price
            deviations.append(Entry(meter.aggregator, kind, amount, name, mw, price, now.note))
    deviations += _reactive_changes(sheet, before.reactive, after.reactive)
    note = "Make-whole is paid as far as the meters show that the awards were followed."
    taken_back = [
        Entry(sheet.awards[name].aggregator, "make_whole", amount, name, note=note)
        for name, was in before.make_whole.items()
        if (amount := books.amount(after.make_whole[name]) - books.amount(was))
    ]
    entries = [*deviations, *books.residual("imbalance", -total(deviations))]
    entries += [*taken_back, *books.residual("make_whole", -total(taken_back))]
    return Resettled(entries, "; ".join(filter(None, [after.harm, _unproven(sheet)])) or None)


def _reactive_changes(
    sheet: Sheet, before: Mapping[str, Earned], after: Mapping[str, Earned]
) -> Iterator[Entry]:
    for name, meter in sheet.after.items():
        was, now = before.get(name, Earned()), after.get(name, Earned())
        amount = sheet.books.amount(now.per_hour) - sheet.books.amount(was.per_hour)
        if amount or now.note != was.note:
            is_first = name not in sheet.before or sheet.before[name].mvar is None
            kind = "reactive_deviation" if is_first else "reactive_correction"
            note = (
                f"The meter is {meter.deviation_mvar:+z.6g} Mvar from the award, whose price is "
                f"{meter.reactive_price:z.4f} $/Mvarh. {now.note}"
            )
            yield Entry(meter.aggregator, kind, amount, name, 0.0, note=note.strip())


def _unproven(sheet: Sheet) -> str | None:
    """The operator should know if Mvar stay paid that a reading says nothing of."""
    names = [
        name
        for name, meter in sheet.after.items()
        if meter.mvar is None and sheet.books.amount(meter.awarded_mvar * meter.reactive_price)
    ]
    if not names:
        return None
    return f"the readings of {some_of(sorted(names))} have no Mvar, which stay paid as awarded"


def _change(sheet: Sheet, meter: Metered) -> tuple[str, float]:
    """The kind of a resource's line, and its MW."""
    if (earlier := sheet.before.get(meter.resource)) is None:
        return "deviation", meter.deviation_mw
    return "correction", meter.mw - earlier.mw


def _standing(sheet: Sheet, band: DeviationBand, read: Mapping[str, Metered]) -> _Standing:
    meters = [each for each in read.values() if each.metered != each.awarded]
    if not meters:
        return _Standing({}, {}, sheet.make_whole, None)
    make_whole, flag = sheet.make_whole, None
    try:
        case = Case.of(sheet.inputs, sheet.network)
        harm, broken = _harm(sheet, case, read)
        make_whole = make_whole and _make_whole(sheet, case, read)
    except GridseamError as error:
        harm = overridden(meters, unpack_inputs(sheet.inputs).resource_mw)
        flag = one_line(f"the meter readings were not checked against any limit: {error}")
    else:
        if harm:
            what = some_of(broken) if broken else "an override"
            flag = f"the meter readings of {some_of(sorted(harm))} break {what}"
    earned = price_deviations(meters, sheet.lmp, band.share, band.least_mw, harm)
    reactive = price_reactive_deviations(meters, band.share, band.least_mw, harm)
    return _Standing(earned, reactive, make_whole, flag)


def _make_whole(sheet: Sheet, case: Case, read: Mapping[str, Metered]) -> dict[str, float]:
    due = payable(
        case.feeder,
        case.offers,
        {name: award.aggregator for name, award in sheet.awards.items()},
        {
            name: (award.awarded - award.called_mw, complex(award.price, award.reactive_price))
            for name, award in sheet.awards.items()
        },
        {name: meter.metered - meter.called_mw for name, meter in read.items()},
        {name: award.reserves for name, award in sheet.awards.items()},
        {name for name, meter in read.items() if meter.fails_call},
    )
    return {name: min(due[name], booked) for name, booked in sheet.make_whole.items()}


def _harm(
    sheet: Sheet, case: Case, read: Mapping[str, Metered]
) -> tuple[dict[str, Harm], list[str]]:
    """A resource that has not been read counts as having followed its award."""
    harm, connected = {}, []
    for name, meter in sorted({**sheet.awards, **read}.items()):
        if not connection_faults(case.feeder, meter.node, meter.phases):
            connected.append(meter)
        elif meter.metered != meter.awarded:
            cause = "the outage that had cut it off"
            harm[name] = Harm(abs(meter.deviation_mw), cause, abs(meter.deviation_mvar))
    if not connected:
        return harm, []
    relaxed = sheet.dispatch.relaxed_limits if sheet.dispatch else []
    held_at = {limit.name: limit.held_at for limit in relaxed}
    found, broken = find_harm(case.feeder, case.rules, connected, case.inputs.resource_mw, held_at)
    return harm | found, broken


def _as_first_released(sheet: Sheet) -> list[Entry]:
    """All that is booked for a resource comes to its price times its metered MW."""
    books, entries = sheet.books, []
    for name, meter in sheet.after.items():
        booked = sheet.before.get(name) or replace(meter, mw=meter.awarded_mw)
        kind, mw = _change(sheet, meter)
        if mw:
            amount = books.amount(meter.mw * meter.price) - books.amount(booked.mw * meter.price)
            entries.append(Entry(meter.aggregator, kind, amount, name, mw, meter.price))
    return entries + books.residual("imbalance", -total(entries))
