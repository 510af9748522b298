"""The operator's page of a day: its prices, its commitments, and day-ahead beside real time."""

from collections import defaultdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from plotly.graph_objects import Figure

from gridseam.client.transport import path_of
from gridseam.contracts.exchange import Rules
from gridseam.contracts.iso_days import DayReport, GridDay, GridDayAward
from gridseam.contracts.problems import ConflictError
from gridseam.contracts.statements import Balance
from gridseam.intervals import HOUR, day_of
from gridseam.plots import lmp_over_time_figure
from gridseam.plots.style import axis
from gridseam.web.views import Context, View


def page(view: View) -> Context:
    rules = view.api.get(Rules, path_of("rules")).day_ahead
    listed = view.page(GridDay, path_of("days"), limit=7).items
    # Unless the query names one, the page follows the newest day whose gate has closed.
    days = [one.day for one in listed if one.state != "open"] or [one.day for one in listed[::-1]]
    if rules:
        days.append(day_of(view.clock.now, rules.time_zone) + timedelta(days=1))
    if not days:
        return {"day": None}
    day = view.api.get(GridDay, path_of("days", view.query.get("day") or str(days[0])))
    try:
        report, failure = view.find(DayReport, path_of("days", str(day.day), "clearing")), None
    except ConflictError as error:
        report, failure = None, str(error)
    period = {"start": day.hours[0].start, "end": day.hours[-1].start + HOUR}
    balances: dict[str, dict[str, object]] = defaultdict(dict)
    for market in "day-ahead", "real-time":
        for one in view.api.items(Balance, path_of("ledger", "balances"), market=market, **period):
            balances[one.account][market] = one.amount
    resources = _by_resource(view, str(day.day)) if report else {}
    return {
        "day": day,
        "rules": rules,
        "upcoming": day.day + timedelta(days=day.state in ("cleared", "lapsed")),
        "report": report,
        "failure": failure,
        "period": period,
        "clocks": [f"{hour.start.astimezone(ZoneInfo(day.time_zone)):%H}" for hour in day.hours],
        "resources": view.page_of(list(resources.items()), "after-resource"),
        "balances": view.page_of(sorted(balances.items()), "after"),
    }


def prices(view: View) -> Figure:
    hours = view.api.get(GridDay, path_of("days", view.query.get("day", ""))).hours
    fields = {"Day-ahead": "mean_lmp", "Real time": "real_time_lmp"}
    return lmp_over_time_figure(
        {
            name: {x.start: lmp for x in hours if (lmp := getattr(x, field)) is not None}
            for name, field in fields.items()
        }
    )


def schedule(view: View) -> Figure:
    """The sum over the resources that the page's search finds."""
    series: dict[str, dict[datetime, float]] = {"Day-ahead": {}, "Real time": {}}
    for awards in _by_resource(view, view.query.get("day", "")).values():
        for award in awards:
            for sums, mw in zip(series.values(), (award.mw, award.real_time_mw), strict=True):
                if mw is not None:
                    sums[award.interval] = sums.get(award.interval, 0.0) + mw
    figure = lmp_over_time_figure(series).update_traces(hovertemplate="%{x}<br>%{y:,.3f} MW")
    return figure.update_layout(yaxis=axis("Injection (MW)"), overwrite=True)


def _by_resource(view: View, day: str) -> dict[tuple[str | None, str], list[GridDayAward]]:
    found = defaultdict(list)
    for award in view.api.items(GridDayAward, path_of("days", day, "awards")):
        if view.wants(award.name, award.participant or ""):
            found[award.participant, award.name].append(award)
    return found
