"""A study as one HTML page that a planner can show to a manager."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from gridseam.plots import style
from gridseam.plots.bars import bar_figure
from gridseam.plots.calendars import Calendar
from gridseam.plots.page import Amount, Part, Section, check_page_path, save_page
from gridseam_dso.market.results import Rows
from gridseam_dso.plots.drawing import Drawing
from gridseam_dso.plots.figures import curtailment_figure
from gridseam_dso.plots.summary import assumptions, period, summary, to_a_year
from gridseam_dso.plots.wording import (
    counted,
    limit_title,
    money,
    number,
    percent,
    place_of,
    quantity,
    thousandth,
)
from gridseam_dso.studies.comparison import Comparison, Violation, compare
from gridseam_dso.studies.results import StudiedLimit, StudiedRelaxation, Study
from gridseam_dso.studies.running import study as run_study

MOST_SHOWN = 12
"""Rows of a table, or bars. The other rows are a click away."""
Limit = TypeVar("Limit", StudiedLimit, StudiedRelaxation, Violation)


def save_report(
    study: Study,
    path: str | os.PathLike[str],
    *,
    title: str = "Feeder study",
    progress: Callable[[float], object] | None = None,
) -> dict[str, Any]:
    """Writes one HTML file that needs no network.

    It sets the study beside ignoring the feeder and beside fixed limits, and gives those figures.
    """
    check_page_path(path)
    reserves = {}
    if study.reserve_prices is not None:
        given = study.prices, study.series, study.rules
        offers = [replace(offer, up_mw=0.0, down_mw=0.0) for offer in study.offers]
        both, study = study, run_study(study.feeder, offers, *given, shapes=study.shapes)
        reserves["What reserves add"] = _reserves(both, study)
    compared = compare(study, progress)
    parts = {
        "In short": summary(study, compared),
        **reserves,
        "Beside what is done today": _today(study, compared),
        "What each resource earns": _earnings(study, compared.gridseam.value),
        "Which limits bind, and what easing them is worth": _limits(study),
        "When the feeder exports, and when it is full": _calendars(study),
        "Where energy is curtailed": _curtailment(study, compared),
        "Assumptions and notes": assumptions(study),
    }
    sections = {heading: Section(list(each)) for heading, each in parts.items()}
    save_page(path, f"{title}, {period(study)}", sections)
    return compared.as_json()


def _reserves(both: Study, energy: Study) -> Iterator[Part]:
    assert both.up_mw is not None
    assert both.down_mw is not None
    yield (
        f"Selling reserves as well adds {money(both.surplus - energy.surplus)}, after the energy "
        "profit that holding them gives up. The feeder can deliver them whichever resources are "
        "called. Calls are not simulated. The rest of this page values energy alone."
    )
    up, down = (np.average(mw, 0, both.hours) for mw in (both.up_mw, both.down_mw))
    rows = [
        {
            "Resource": row["resource"],
            "Mean up (MW)": number(up[at]),
            "Mean down (MW)": number(down[at]),
            "Paid for reserves": money(row["reserve_payment"]),
            "Gain with reserves": money(row["profit"]),
            "Gain without": money(energy.payments[at] - energy.offer_costs[at]),
        }
        for at, row in sorted(enumerate(both.resource_table()), key=lambda x: -x[1]["profit"])
    ]
    yield from _table(rows)
    for name, mw in ("Up", both.up_mw), ("Down", both.down_mw):
        if mw.any():
            yield Calendar(both.prices).figure(mw.sum(axis=1), f"{name} reserve held", "MW")


def _today(study: Study, compared: Comparison) -> Iterator[Part]:
    free, fixed = compared.ignoring_the_feeder, compared.fixed_limits
    ways = {"Ignoring the feeder": free, "gridseam": compared.gridseam, "Fixed limits": fixed}
    bars = [
        (name, way.value, f"{money(way.value)}, {_safety(way.violation_hours)}")
        for name, way in ways.items()
    ]
    colours = [style.VERMILION if way.violation_hours else style.BLUE for way in ways.values()]
    yield bar_figure("Value that the resources add", bars, colours)
    yield (
        "Ignoring the feeder: every resource follows the wholesale price. "
        + ("That breaks these limits, beyond" if free.violations else "That adds nothing to")
        + " what the feeder's own load does."
        + " Voltages are in percent of the nominal one." * bool(free.violations)
    )
    yield from _table(
        [
            {
                "Limit broken": limit_title(each.name for each in group),
                "Hours": number(group[0].hours),
                "Limit": quantity(group[0].limit, group[0].unit),
                "At worst": quantity((worst := max(group, key=_excess)).worst, group[0].unit),
                "Past the limit by": _past(worst),
            }
            for group in _over_phases(free.violations)
        ]
    )
    if free.collapse_hours:
        yield f"In {counted(free.collapse_hours, 'hour')} the feeder's voltage would collapse."
    full = list(dict.fromkeys(place_of(name).title for name in compared.limits.set_by))
    others = f", and {len(full) - 3} more" if len(full) > 3 else ""
    yield (
        "Fixed limits: each resource follows the wholesale price up to one export limit and one "
        "import limit, which are safe in every hour whatever the others do within theirs. "
        "The table gives each limit out of the most that the resource offers. "
        + (
            f"What sets them: {'; '.join(full[:3])}{others}."
            if full
            else "All that is offered fits."
        )
    )
    limits = compared.limits
    rows = [
        {
            "Resource": study.resources[at],
            "Export limit (MW)": _out_of(limits.export_mw[at], limits.offered_mw[0, at]),
            "Import limit (MW)": _out_of(limits.import_mw[at], limits.offered_mw[1, at]),
            "Curtailed by fixed limits": percent(cut, wanted := compared.wanted_mwh[at]),
            "Curtailed by gridseam": percent(compared.curtailed_mwh[at], wanted),
        }
        for at, cut in sorted(enumerate(compared.fixed_curtailed_mwh), key=lambda pair: -pair[1])
    ]
    yield from _table(rows)


def _earnings(study: Study, value: float) -> Iterator[Part]:
    rows = zip(study.resource_table(), study.offers, strict=True)
    ranked = sorted(rows, key=lambda pair: -pair[0]["profit"])
    yield (
        "Each resource is paid, or pays, the price at its own place on the feeder. Its gain is "
        "that payment less its cost at its own offer prices. For a flexible load both are "
        "negative: it pays for energy, and its cost is minus what that energy is worth to it."
    )
    gain = float((study.payments - study.offer_costs).sum())
    if (rest := value - gain) >= 0.005:
        yield (
            f"The resources keep {money(gain)} of the {money(value)} that they add. The other "
            f"{money(rest)} arises where local prices differ from the wholesale price, and goes "
            "to the utility and the feeder's other customers."
        )
    elif rest <= -0.005:
        yield (
            f"The resources gain {money(gain)}, which is {money(-rest)} more than they add at the "
            "wholesale price. The utility and the feeder's other customers pay that through "
            "local prices."
        )
    if len(ranked) > 1:
        bars = [(row["resource"], row["profit"], money(row["profit"])) for row, _ in ranked]
        which = f": the first {MOST_SHOWN} of {len(bars):,}" if len(bars) > MOST_SHOWN else ""
        yield bar_figure(f"Gain over the study{which}", bars[:MOST_SHOWN])
    yield from _table(
        [
            {
                "Resource": offer.resource,
                "Kind": "flexible load" if offer.kind == "demand" else offer.kind,
                "At": offer.node,
                "Net energy sold (MWh)": number(row["mwh"]),
                "Paid to it": money(row["payment"]),
                "Its cost": money(row["cost"]),
                "Gain": money(row["profit"]),
            }
            for row, offer in ranked
        ]
    )


def _limits(study: Study) -> Iterator[Part]:
    scale, hours = to_a_year(study), float(study.hours.sum())
    groups = sorted(_over_phases(study.limits), key=lambda group: -group[0].hours)
    if not groups:
        yield "No limit binds in any hour, so easing one would be worth nothing."
    else:
        scaled = (
            f" The study's {counted(hours, 'hour')} are scaled to a year of 8,760, by a factor of "
            f"{number(scale)}" + ("; other seasons may differ widely." if scale > 1 else ".")
        )
        yield (
            "A limit binds when it holds some resource back. Its worth is marginal: it is that of "
            "the first small step. A large upgrade gains less for each step, as other limits then "
            "bind. Where several phases are named, the step is on each. A voltage and its step "
            "are in percent of the nominal voltage." + scaled * (scale != 1)
        )
    yield from _table(
        [
            {
                "Limit": limit_title(each.name for each in group),
                "Set at": quantity(group[0].limit, group[0].unit),
                "Binds for (hours)": number(group[0].hours),
                "Share of the time": percent(group[0].hours, hours),
                "Eased by": thousandth(group[0].unit),
                "Worth in the study": money(worth := sum(each.worth for each in group) / 1000),
                "Worth in a year": money(worth * scale),
            }
            for group in groups
        ]
    )
    if study.relaxed_limits:
        yield (
            "The feeder's own load, with output that cannot be curtailed, already breaks these "
            "limits. The market lets no resource make them worse."
        )
    yield from _table(
        [
            {
                "Limit already broken": limit_title(each.name for each in group),
                "Hours": number(group[0].hours),
                "Limit": quantity(group[0].limit, group[0].unit),
                "At worst": quantity(
                    max(group, key=lambda each: abs(each.held_at - each.limit)).held_at,
                    group[0].unit,
                ),
            }
            for group in _over_phases(study.relaxed_limits)
        ]
    )


def _calendars(study: Study) -> Iterator[Part]:
    calendar = Calendar(study.prices)
    spread = np.maximum(study.highest_price, study.lmp) - np.minimum(study.lowest_price, study.lmp)
    yield (
        "Each column is a day, and each cell an hour. The most extreme 2% of hours take the "
        "darkest colour; point at a cell for its value. Grey hours have no price, as when the "
        "clocks go forward."
    )
    yield calendar.figure(study.export_mw, "Export to the grid (blue is import)", "MW")
    if spread.max() < 0.005:
        yield "There is no price spread: every place on the feeder always has the wholesale price."
    else:
        title = "Price spread: the gap between the highest and lowest price, wholesale or local"
        yield calendar.figure(spread, title, "$/MWh")
        losses = " Losses open a small one in every hour." * (study.rules.model == "ac")
        yield (
            "A spread opens when a limit binds: energy that cannot get out is worth less, and "
            f"energy that cannot get in is worth more.{losses} "
            f"The widest was {money(spread.max())} a MWh."
        )
    yield calendar.figure(study.lmp, "Wholesale price", "$/MWh")


def _curtailment(study: Study, compared: Comparison) -> Iterator[Part]:
    nodes, drawing = study.feeder.nodes, Drawing.of(study.feeder)
    mwh: dict[str, tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))
    columns = study.offers, compared.wanted_mwh.tolist(), compared.curtailed_mwh.tolist()
    for offer, wanted, cut in zip(*columns, strict=True):
        node = nodes.names[nodes.index[offer.node.strip().lower()]]
        mwh[node] = mwh[node][0] + wanted, mwh[node][1] + cut
    cut, wanted = compared.curtailed_mwh.sum(), compared.wanted_mwh.sum()
    yield (
        f"At the wholesale price the resources would make or take {number(wanted)} MWh. gridseam "
        + (
            f"holds back {number(cut)} MWh, or {percent(cut, wanted)}. "
            if cut
            else "curtails none. "
        )
        + "Each circle is a place with resources, and a larger one has more energy."
        + ("" if drawing.is_geographic else " The file has no coordinates, so this is a diagram.")
    )
    yield curtailment_figure(drawing, mwh, {place_of(each.name).element for each in study.limits})


def _table(rows: Rows) -> Iterator[Part]:
    if rows:
        yield rows[:MOST_SHOWN]
    if rest := rows[MOST_SHOWN:]:
        yield Section([rest], f"Show the other {len(rest):,}")


def _over_phases(limits: Iterable[Limit]) -> list[Sequence[Limit]]:
    """The phases of one element share a row where they agree in their hours."""
    groups = defaultdict(list)
    for each in limits:
        groups[place_of(each.name).title, round(each.hours, 6), round(each.limit, 6)].append(each)
    return list(groups.values())


def _excess(violation: Violation) -> float:
    return abs(violation.worst - violation.limit)


def _past(violation: Violation) -> Amount:
    whole = 1 if violation.unit == "pu" else abs(violation.limit)
    excess = _excess(violation)
    return percent(excess, whole) if whole else quantity(excess, violation.unit)


def _safety(violation_hours: float) -> str:
    return f"unsafe in {counted(violation_hours, 'hour')}" if violation_hours else "safe"


def _out_of(limit_mw: float, offered_mw: float) -> Amount:
    return Amount(f"{number(limit_mw)} of {number(offered_mw)}" if offered_mw else "")
