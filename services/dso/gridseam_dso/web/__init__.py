"""The consoles of the DSO's operator and of its aggregators. See docs/consoles.md."""

from gridseam.service.storage.keys import OPERATOR
from gridseam.web.pages import OPERATOR_PAGES, PARTY_PAGES
from gridseam.web.views import Console, ConsolePage
from gridseam_dso.store.tables import AGGREGATOR
from gridseam_dso.web import day, figures, pages

_OFFERS = ConsolePage("offers.html", pages.offers, "Offers")
_DAY = ConsolePage("day.html", day.page, "Day-ahead")

CONSOLE = Console(
    name="DSO",
    package=__name__,
    pages={
        OPERATOR: {
            "market": ConsolePage("market.html", pages.market, "Market"),
            "day": _DAY,
            "outside": ConsolePage("outside.html", pages.outside, "Outside ISO"),
            "feeders": ConsolePage("feeders.html", pages.feeders, "Feeders"),
            "feeder": ConsolePage("feeder.html", pages.feeder),
            "resources": ConsolePage("resources.html", pages.resources, "Resources"),
            "offers": _OFFERS,
            "overrides": ConsolePage("overrides.html", pages.overrides, "Overrides"),
            **OPERATOR_PAGES,
        },
        AGGREGATOR: {
            "offers": _OFFERS,
            "awards": ConsolePage("awards.html", pages.awards, "Awards"),
            "day": _DAY,
            **PARTY_PAGES,
        },
    },
    figures={
        "bid": figures.bid,
        "map": figures.feeder_map,
        "profile": figures.profile,
        "load-profile": figures.load_profile,
        **dict.fromkeys(("day-lmp", "day-export"), day.of_feeder),
        **dict.fromkeys(("day-price", "day-schedule", "day-charge"), day.of_resource),
    },
)
