"""The ISO's console. See docs/consoles.md."""

from gridseam.service.storage.keys import OPERATOR
from gridseam.web.pages import OPERATOR_PAGES, PARTY_PAGES
from gridseam.web.views import Console, ConsolePage
from gridseam_iso.store.participants import DSO, GENERATOR
from gridseam_iso.web import day, figures, pages

CONSOLE = Console(
    name="ISO",
    package=__name__,
    pages={
        OPERATOR: {
            "market": ConsolePage("market.html", pages.market, "Market"),
            "day": ConsolePage("day.html", day.page, "Day-ahead"),
            "reserves": ConsolePage("reserves.html", pages.reserves, "Reserves"),
            "grid": ConsolePage("grid.html", pages.grid, "Grid"),
            "participants": ConsolePage("participants.html", pages.participants, "Participants"),
            **OPERATOR_PAGES,
        },
        DSO: PARTY_PAGES,
        GENERATOR: PARTY_PAGES,
    },
    figures={
        "stack": figures.stack,
        "buses": figures.buses,
        "history": figures.history,
        "day-prices": day.prices,
        "day-schedule": day.schedule,
        "load-profile": figures.load_profile,
    },
)
