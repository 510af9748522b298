"""What each page of the DSO's consoles reads."""

from gridseam.client.transport import path_of
from gridseam.contracts.dso_inputs import FirmLoad, Override, PostedOffer
from gridseam.contracts.dso_registry import (
    Aggregator,
    DsoRules,
    Feeder,
    FeederMap,
    LinkedIso,
    RegisteredResource,
)
from gridseam.contracts.dso_results import FeederInterval, Interval, ResourceAward
from gridseam.contracts.statements import Balance
from gridseam.intervals import stamp
from gridseam.web.timeline import Timeline
from gridseam.web.views import Context, View

_CHOICES = 2000
"""The most that a list to choose from holds."""
_INTERVALS_AHEAD = 6


def market(view: View) -> Context:
    timeline, names = _timeline(view), _feeder_names(view)
    start = timeline.shown
    period = view.period_of(start)
    context = {"timeline": timeline, "names": names, "iso": view.find(LinkedIso, path_of("iso"))}
    if not (name := view.query.get("feeder") or next(iter(names), None)):
        return context | {"name": None}
    every = view.page(FeederInterval, path_of("intervals", start, "feeders"), "after-feeder")
    return context | {
        "name": name,
        "feeder": view.find(Feeder, path_of("feeders", name)),
        "interval": view.api.get(Interval, path_of("intervals", start)),
        "outcome": view.find(FeederInterval, path_of("intervals", start, "feeders", name)),
        "every": every,
        "awards": view.page(ResourceAward, path_of("awards"), "after-award", feeder=name, **period),
        "balances": view.page(Balance, path_of("ledger", "balances"), "after", **period),
        "period": period,
    }


def feeders(view: View) -> Context:
    return {
        "feeders": view.page(Feeder, path_of("feeders"), "after"),
        "iso": view.find(LinkedIso, path_of("iso")),
    }


def feeder(view: View) -> Context:
    name = view.query.get("feeder", "")
    return {
        "feeder": view.api.get(Feeder, path_of("feeders", name)),
        "network": view.api.get(FeederMap, path_of("feeders", name, "map")),
        "load": view.api.get(FirmLoad, path_of("feeders", name, "load", "standing")),
        "upcoming": _timeline(view).upcoming,
    }


def resources(view: View) -> Context:
    on = view.query.get("feeder") or None
    return {
        "names": _feeder_names(view),
        "aggregators": view.page(Aggregator, path_of("aggregators"), limit=_CHOICES).items,
        "resources": view.page(RegisteredResource, path_of("resources"), "after", feeder=on),
    }


def overrides(view: View) -> Context:
    return {
        "names": _feeder_names(view),
        "overrides": view.page(Override, path_of("overrides"), "after", lifted=True),
    }


def offers(view: View) -> Context:
    """A feeder's name has no slash, so "feeder/resource" names a resource without doubt."""
    on = view.query.get("feeder") or None
    own = view.page(RegisteredResource, path_of("resources"), limit=_CHOICES, feeder=on)
    by_key = {f"{one.feeder}/{one.name}": one for one in own.items}
    upcoming = _timeline(view).upcoming
    ahead = [upcoming + step * view.interval_length for step in range(_INTERVALS_AHEAD)]
    return {
        "resources": by_key,
        "more_resources": own.next is not None,
        "chosen": by_key.get(view.query.get("resource", "")) or next(iter(own.items), None),
        "rules": view.api.get(DsoRules, path_of("rules")),
        "ahead": ahead,
        "posted": [
            (at, when, view.page(PostedOffer, path_of("offers", when), f"after-{when}", feeder=on))
            for at, when in [(None, "standing"), *((at, stamp(at)) for at in ahead)]
        ],
        "overrides": view.page(Override, path_of("overrides"), "after").items,
    }


def awards(view: View) -> Context:
    timeline = _timeline(view)
    start = timeline.shown
    period = view.period_of(start)
    return {
        "timeline": timeline,
        "interval": view.api.get(Interval, path_of("intervals", start)),
        "awards": view.page(ResourceAward, path_of("awards"), "after", **period),
        "period": period,
    }


def _timeline(view: View) -> Timeline:
    listed = view.page(Interval, path_of("intervals")).items
    return Timeline.of(view, listed, finished={"safe", "settled"})


def _feeder_names(view: View) -> list[str]:
    return [one.name for one in view.page(Feeder, path_of("feeders"), limit=_CHOICES).items]
