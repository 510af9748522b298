"""The page of a day: its prices, each resource's schedule, and day-ahead beside real time."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from plotly.graph_objects import Figure

from gridseam.client.transport import path_of
from gridseam.contracts.dso_days import Day, FeederDay
from gridseam.contracts.dso_registry import DsoRules, RegisteredResource
from gridseam.contracts.dso_results import Interval, ResourceAward
from gridseam.contracts.statements import Statement
from gridseam.intervals import HOUR, day_of, hours_of
from gridseam.plots import lmp_over_time_figure
from gridseam.plots.style import axis
from gridseam.service.http.paging import MAX_PAGE
from gridseam.service.storage.keys import OPERATOR
from gridseam.web.views import Context, View

_MARKETS = {"Day-ahead": "day-ahead", "Real time": "real-time"}
_RESOURCES = 10
"""Of which the schedules are shown at a time."""


def page(view: View) -> Context:
    rules = view.api.get(DsoRules, path_of("rules")).day_ahead
    # Unless the query names one, the page follows the newest day whose gate has closed.
    days = [one.day for one in view.page(Day, path_of("days"), limit=1).items]
    if rules:
        days.append(day_of(view.clock.now, rules.time_zone) + timedelta(days=1))
    if not days or not (
        day := view.find(Day, path_of("days", view.query.get("day") or str(days[0])))
    ):
        return {"day": None}
    period: Context = {"start": day.start, "end": day.end}
    only = {"limit": _RESOURCES, "search": view.search}
    resources = view.page(RegisteredResource, path_of("resources"), "after-resource", **only)
    schedules = {}
    for one in resources.items:
        if awards := _awards(view, day, "day-ahead", one.feeder, one.name):
            schedules[f"{one.feeder}/{one.name}"] = {award.interval: award for award in awards}
    latest = view.page(Interval, path_of("intervals"), limit=1, **period).items
    zone = ZoneInfo(day.time_zone)
    context = {
        "day": day,
        "rules": rules,
        "upcoming": day.day + timedelta(days=day.state != "open"),
        "period": period,
        "version": f"{day.state} {latest[0].start} {latest[0].state}" if latest else day.state,
        "hours": {at: f"{at.astimezone(zone):%H}" for at in hours_of(day.day, day.time_zone)},
        "resources": resources,
        "schedules": schedules,
        "chosen": view.query.get("resource") or next(iter(schedules), None),
    }
    if view.caller.role == OPERATOR:
        feeders = view.page(FeederDay, path_of("days", str(day.day), "feeders"), "after-feeder")
        return context | {"feeders": feeders, "totals": None}
    own = path_of("statements", view.caller.owner)
    totals = {
        name: view.api.get(Statement, own, market=market, limit=1, **period).total
        for name, market in _MARKETS.items()
    }
    return context | {"feeders": None, "totals": totals}


def of_feeder(view: View) -> Figure:
    """Its LMP, or with `show=mw` its export. Real time is each hour's mean."""
    path = path_of("days", view.query.get("day", ""), "feeders", view.query.get("feeder", ""))
    hours, is_mw = view.api.get(FeederDay, path).hours, view.query.get("show") == "mw"
    fields = ("award_mw", "real_time_mw") if is_mw else ("lmp", "real_time_lmp")
    series = {
        name: {hour.start: value for hour in hours if (value := getattr(hour, field)) is not None}
        for name, field in zip(_MARKETS, fields, strict=True)
    }
    return _over_time(series, "Export", "MW") if is_mw else lmp_over_time_figure(series)


def of_resource(view: View) -> Figure:
    """Its price; with `show=mw` its injection; with `show=charge` its state of charge."""
    day = view.api.get(Day, path_of("days", view.query.get("day", "")))
    feeder, _, resource = view.query.get("resource", "").partition("/")
    show = view.query.get("show", "")
    series: dict[str, dict[datetime, float]] = defaultdict(dict)
    for name, market in _MARKETS.items():
        for award in _awards(view, day, market, feeder, resource):
            if show != "charge":
                series[name][award.interval] = award.injection_mw if show else award.price
            elif award.state_of_charge_mwh is not None:
                series[name][award.interval + HOUR] = award.state_of_charge_mwh
    if show == "charge":
        figure = _over_time(series, "State of charge", "MWh").update_traces(line_shape="linear")
        return figure.update_xaxes(title_text="Time (UTC)")
    return _over_time(series, "Injection", "MW") if show else _over_time(series, "Price", "$/MWh")


def _awards(view: View, day: Day, market: str, feeder: str, resource: str) -> list[ResourceAward]:
    query = {"start": day.start, "end": day.end, "feeder": feeder, "resource": resource}
    path = path_of("awards")
    return list(view.api.items(ResourceAward, path, market=market, limit=MAX_PAGE, **query))


def _over_time(series: Mapping[str, Mapping[datetime, float]], title: str, unit: str) -> Figure:
    figure = lmp_over_time_figure(series).update_traces(
        hovertemplate=f"%{{x}}<br>%{{y:,.3f}} {unit}"
    )
    return figure.update_layout(yaxis=axis(f"{title} ({unit})"), overwrite=True)
