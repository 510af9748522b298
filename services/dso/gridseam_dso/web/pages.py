"""What each page of the DSO's consoles reads."""

from dataclasses import replace

from gridseam.client.transport import path_of
from gridseam.contracts.dso_inputs import ActiveProfile, FirmLoad, Override, PostedOffer
from gridseam.contracts.dso_registry import (
    Aggregator,
    DsoRules,
    Feeder,
    FeederMap,
    LinkedIso,
    MapBranch,
    RegisteredResource,
)
from gridseam.contracts.dso_results import FeederInterval, Interval, ResourceAward
from gridseam.contracts.fields import Page
from gridseam.contracts.outside import OutsideTerms, StepTables
from gridseam.contracts.problems import NotFoundError
from gridseam.contracts.statements import Balance
from gridseam.intervals import stamp, utc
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
    context["terms"] = _outside_terms(view)
    if not (name := view.query.get("feeder") or next(iter(names), None)):
        return context | {"name": None}
    every = view.page(FeederInterval, path_of("intervals", start, "feeders"), "after-feeder")
    return context | {
        "name": name,
        "feeder": view.find(Feeder, path_of("feeders", name)),
        "interval": view.api.get(Interval, path_of("intervals", start)),
        "outcome": view.find(FeederInterval, path_of("intervals", start, "feeders", name)),
        "every": every,
        "awards": view.page(
            ResourceAward,
            path_of("awards"),
            "after-award",
            feeder=name,
            search=view.search,
            **period,
        ),
        "balances": view.page(Balance, path_of("ledger", "balances"), "after", **period),
        "period": period,
    }


def outside(view: View) -> Context:
    timeline = _timeline(view)
    if not view.query.get("interval") and not view.query.get("day"):
        # The last gate is the one that waits for the operator.
        last = view.page(Interval, path_of("intervals"), limit=1).items
        timeline = replace(timeline, shown=last[0].start) if last else timeline
    bids = view.find(StepTables, path_of("outside", "bids", timeline.shown), wait=False)
    tables = view.page_of(bids.tables if bids else [], "after")
    return {
        "timeline": timeline,
        "terms": _outside_terms(view),
        "defaults": OutsideTerms(),
        "names": _feeder_names(view),
        "bids": bids,
        "tables": tables,
        "rows": [(table.feeder, *row) for table in tables.items for row in table.rows()],
    }


def feeders(view: View) -> Context:
    return {
        "feeders": view.page(Feeder, path_of("feeders"), "after"),
        "iso": view.find(LinkedIso, path_of("iso")),
    }


def feeder(view: View) -> Context:
    name = view.query.get("feeder", "")
    network = view.api.get(FeederMap, path_of("feeders", name, "map"))
    profile = view.api.get(ActiveProfile, path_of("feeders", name, "load-profile"))
    upcoming = _timeline(view).upcoming
    return {
        "feeder": view.api.get(Feeder, path_of("feeders", name)),
        "network": network,
        "branches": _branches(view, network),
        "profile": profile,
        "profile_version": hash((*profile.scales, profile.period_seconds)),
        "load": view.api.get(FirmLoad, path_of("feeders", name, "load", "standing")),
        "upcoming": upcoming,
        "next_load": view.api.get(FirmLoad, path_of("feeders", name, "load", upcoming)),
    }


def resources(view: View) -> Context:
    only = {"feeder": view.query.get("feeder") or None, "search": view.search}
    return {
        "names": _feeder_names(view),
        "aggregators": view.page(Aggregator, path_of("aggregators"), limit=_CHOICES).items,
        "resources": view.page(RegisteredResource, path_of("resources"), "after", **only),
        "edited": _named_resource(view),
    }


def overrides(view: View) -> Context:
    names = _feeder_names(view)
    context = {
        "names": names,
        "overrides": view.page(Override, path_of("overrides"), "after", lifted=True),
    }
    if not (name := view.query.get("feeder") or next(iter(names), None)):
        return context
    on_it = view.page(RegisteredResource, path_of("resources"), limit=_CHOICES, feeder=name)
    return context | {
        "feeder": view.api.get(Feeder, path_of("feeders", name)),
        "branches": _branches(view, view.api.get(FeederMap, path_of("feeders", name, "map"))),
        "resources": [one.name for one in on_it.items],
    }


def offers(view: View) -> Context:
    only: Context = {"feeder": view.query.get("feeder") or None, "search": view.search}
    own = view.page(RegisteredResource, path_of("resources"), "", limit=_CHOICES, **only)
    chosen = _named_resource(view) or next(iter(own.items), None)
    listed = own.items if not chosen or chosen in own.items else [chosen, *own.items]
    upcoming = _timeline(view).upcoming
    ahead = {upcoming + step * view.interval_length for step in range(_INTERVALS_AHEAD)}
    if (target := view.query.get("when") or "standing") != "standing":
        ahead.add(utc(target, "when"))
        target = stamp(utc(target))
    starts = {"standing": None} | {stamp(start): start for start in sorted(ahead)}
    held = chosen and (_offer_of(view, chosen, target) or _offer_of(view, chosen, "standing"))
    return {
        "resources": {f"{one.feeder}/{one.name}": one for one in listed},
        "more_resources": own.next is not None,
        "chosen": chosen,
        "target": target,
        "held": held,
        "rules": view.api.get(DsoRules, path_of("rules")),
        "starts": starts,
        "posted": {
            when: view.page(PostedOffer, path_of("offers", when), f"after-{when}", **only)
            for when in starts
        },
        "overrides": view.page(Override, path_of("overrides"), "after").items,
    }


def awards(view: View) -> Context:
    timeline = _timeline(view)
    start = timeline.shown
    period = view.period_of(start)
    return {
        "timeline": timeline,
        "interval": view.api.get(Interval, path_of("intervals", start)),
        "awards": view.page(
            ResourceAward, path_of("awards"), "after", search=view.search, **period
        ),
        "period": period,
    }


def _outside_terms(view: View) -> OutsideTerms | None:
    return view.find(OutsideTerms, path_of("outside", "terms"))


def _timeline(view: View) -> Timeline:
    return Timeline.of(view, Interval, finished={"safe", "settled"})


def _named_resource(view: View) -> RegisteredResource | None:
    """A feeder's name has no slash, so "feeder/resource" names a resource without doubt."""
    on, _, name = view.query.get("resource", "").partition("/")
    if not name:
        return None
    for one in view.api.items(RegisteredResource, path_of("resources"), feeder=on, search=name):
        if one.name == name:
            return one
    raise NotFoundError("there is no such resource; it may have been removed")


def _offer_of(view: View, resource: RegisteredResource, when: str) -> PostedOffer | None:
    only = {"feeder": resource.feeder, "search": resource.name}
    posted = view.api.items(PostedOffer, path_of("offers", when), **only)
    live = (one for one in posted if one.blocks or one.charge_blocks or one.wear_price is not None)
    return next((one for one in live if one.resource == resource.name), None)


def _branches(view: View, network: FeederMap) -> Page[MapBranch]:
    found = [one for one in network.branches if view.wants(one.name, one.start, one.end)]
    return view.page_of(found, "after-branch")


def _feeder_names(view: View) -> list[str]:
    return [one.name for one in view.page(Feeder, path_of("feeders"), limit=_CHOICES).items]
