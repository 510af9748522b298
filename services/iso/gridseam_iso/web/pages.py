"""What each of the ISO operator's pages reads."""

from datetime import datetime

from gridseam.client.transport import path_of
from gridseam.contracts.fields import Page
from gridseam.contracts.iso_inputs import GridLoad
from gridseam.contracts.iso_results import (
    ClearingReport,
    Generator,
    GridAward,
    GridFeeder,
    GridInterval,
    GridSummary,
    Outage,
    Participant,
    Supply,
)
from gridseam.contracts.problems import ConflictError
from gridseam.contracts.statements import Balance
from gridseam.service.paging import MAX_PAGE, PageRequest
from gridseam.web.timeline import Timeline
from gridseam.web.views import ROWS, Context, View


def market(view: View) -> Context:
    summary = view.find(GridSummary, path_of("grid"))
    listed = view.page(GridInterval, path_of("intervals")).items
    timeline = Timeline.of(view, listed, finished={"cleared", "failed"})
    if summary is None:
        return {"timeline": timeline, "grid": None}
    start = timeline.shown
    interval = view.api.get(GridInterval, path_of("intervals", start))
    period = view.period_of(start)
    return {
        "timeline": timeline,
        "grid": summary,
        "interval": interval,
        "last_cleared": next((one.start for one in listed if one.state == "cleared"), None),
        "supply": view.page(Supply, path_of("intervals", start, "supply"), "after-supply"),
        "awards": _awards(view, start) if interval.state == "cleared" else Page(items=[]),
        "balances": view.page(Balance, path_of("ledger", "balances"), "after", **period),
        "period": period,
        **_outcome(view, start),
    }


def grid(view: View) -> Context:
    summary = view.find(GridSummary, path_of("grid"))
    return {
        "grid": summary,
        "load": summary and view.api.get(GridLoad, path_of("load", "standing")),
        "outages": view.page(Outage, path_of("outages"), "after"),
    }


def participants(view: View) -> Context:
    return {
        "participants": view.page(Participant, path_of("participants"), "after"),
        "generators": view.page(Generator, path_of("generators"), "after-generator"),
        "feeders": view.page(GridFeeder, path_of("feeders"), "after-feeder"),
    }


def _awards(view: View, start: datetime) -> Page[GridAward]:
    """The feeders' come first, or a large grid's generators would bury them."""
    awards = view.api.items(GridAward, path_of("intervals", start, "awards"), limit=MAX_PAGE)
    ordered = sorted(awards, key=lambda award: award.kind != "feeder")
    return PageRequest(ROWS, view.query.get("after-award")).of_sequence(ordered, lambda one: one)


def _outcome(view: View, start: datetime) -> Context:
    try:
        report = view.find(ClearingReport, path_of("intervals", start, "clearing"))
    except ConflictError as failure:
        return {"report": None, "failure": str(failure)}
    return {"report": report, "failure": None}
