"""What each of the ISO operator's pages reads."""

from datetime import datetime

from gridseam.client.transport import path_of
from gridseam.contracts.fields import Page
from gridseam.contracts.iso_inputs import GridLoad
from gridseam.contracts.iso_reserves import ReserveRequirement
from gridseam.contracts.iso_results import (
    ClearingReport,
    Generator,
    GridAward,
    GridBranch,
    GridFeeder,
    GridInterval,
    GridSummary,
    Outage,
    Participant,
    Supply,
)
from gridseam.contracts.problems import ConflictError
from gridseam.contracts.statements import Balance
from gridseam.files.profiles import profile_warnings
from gridseam.intervals import Intervals
from gridseam.service.http.paging import MAX_PAGE
from gridseam.web.timeline import Timeline
from gridseam.web.views import Context, View


def market(view: View) -> Context:
    summary = view.find(GridSummary, path_of("grid"))
    timeline = _timeline(view)
    if summary is None:
        return {"timeline": timeline, "grid": None}
    start = timeline.shown
    interval = view.api.get(GridInterval, path_of("intervals", start))
    period = view.period_of(start)
    return {
        "timeline": timeline,
        "grid": summary,
        "interval": interval,
        "last_cleared": timeline.last_finished,
        "supply": view.page(Supply, path_of("intervals", start, "supply"), "after-supply"),
        "awards": _awards(view, start) if interval.state == "cleared" else Page(items=[]),
        "balances": view.page(Balance, path_of("ledger", "balances"), "after", **period),
        "period": period,
        **_outcome(view, start),
    }


def grid(view: View) -> Context:
    summary = view.find(GridSummary, path_of("grid"))
    if summary is None:
        return {"grid": None}
    load = view.api.get(GridLoad, path_of("load", "standing"))
    upcoming = _timeline(view).upcoming
    return {
        "grid": summary,
        "load": load,
        "profile_version": hash((*(load.profile or ()), load.period_seconds)),
        "profile_warnings": load.profile
        and profile_warnings(len(load.profile), load.period_seconds, load.start),
        "upcoming": upcoming,
        "next_load": view.api.get(GridLoad, path_of("load", upcoming)),
        "branches": view.page(
            GridBranch, path_of("grid", "branches"), "after-branch", search=view.search
        ),
        "outages": view.page(Outage, path_of("outages"), "after"),
    }


def reserves(view: View) -> Context:
    """With the clock it shows the interval under way, which is the one to call."""
    timeline, clock = _timeline(view), view.clock
    start = timeline.shown
    if clock.running and not view.query.get("interval"):
        start = Intervals(clock.interval_seconds).containing(clock.now)
    report = _outcome(view, start)["report"]
    path = path_of("intervals", start, "awards")
    awards = view.api.items(GridAward, path, limit=MAX_PAGE) if report else ()
    return {
        "timeline": timeline,
        "interval": view.api.get(GridInterval, path_of("intervals", start)),
        "report": report,
        "awards": view.page_of([one for one in awards if one.up_mw or one.down_mw], "after-award"),
        "requirements": view.page(ReserveRequirement, path_of("requirements"), "after"),
    }


def participants(view: View) -> Context:
    return {
        "participants": view.page(Participant, path_of("participants"), "after"),
        "generators": view.page(Generator, path_of("generators"), "after-generator"),
        "feeders": view.page(GridFeeder, path_of("feeders"), "after-feeder"),
    }


def _timeline(view: View) -> Timeline:
    return Timeline.of(view, GridInterval, finished={"cleared", "failed"})


def _awards(view: View, start: datetime) -> Page[GridAward]:
    """The feeders' come first, or a large grid's generators would bury them."""
    awards = view.api.items(GridAward, path_of("intervals", start, "awards"), limit=MAX_PAGE)
    found = (award for award in awards if view.wants(award.name, award.participant or ""))
    return view.page_of(sorted(found, key=lambda award: award.kind != "feeder"), "after-award")


def _outcome(view: View, start: datetime) -> Context:
    try:
        report = view.find(ClearingReport, path_of("intervals", start, "clearing"))
    except ConflictError as failure:
        return {"report": None, "failure": str(failure)}
    return {"report": report, "failure": None}
