"""`--serve`: the services run the market by their own clocks, and the demo only posts offers."""

import contextlib
import sys
import time
from collections.abc import Callable
from datetime import datetime
from typing import NoReturn

from gridseam.contracts.problems import ConflictError
from gridseam.terminal import print_json, say
from gridseam_demo.addresses import Addresses
from gridseam_demo.market import Market, aggregator_of
from gridseam_demo.simulation import Simulation

POLL_SECONDS = 0.25
SIMULATED = "The daily shapes, the solar farm, the rooftops and the batteries are simulated."


def serve(
    market: Market, addresses: Addresses, check: Callable[[], None], as_json: bool
) -> NoReturn:
    """Runs until it is interrupted, or until `check` raises."""
    simulation = Simulation(market)
    show_consoles(market, addresses, as_json)
    offered = shown = None
    while True:
        check()
        start = max(dso.clock().open_interval for dso in market.dsos.values())
        if start != offered:
            with contextlib.suppress(ConflictError):  # The gate closed first, on a busy machine.
                simulation.post_offers(start)
            offered = start
        cleared = next(
            (each.start for each in market.iso.intervals() if each.state == "cleared"), None
        )
        if cleared and cleared != shown and not as_json:
            _show_interval(market, shown := cleared)
        time.sleep(POLL_SECONDS)


def show_consoles(market: Market, addresses: Addresses, as_json: bool) -> None:
    consoles = [
        ("ISO operator", addresses.iso),
        *((f"DSO operator {name}", address) for name, address in addresses.dsos.items()),
        *((aggregator_of(name), address) for name, address in market.aggregator_addresses.items()),
    ]
    if as_json:
        print_json(
            {"consoles": [{"user": user, **address._asdict()} for user, address in consoles]}
        )
    else:
        say("\nOpen a console, and sign in with its key:\n")
        width = max(len(user) for user, _ in consoles)
        for user, address in consoles:
            say(f"  {user:{width}}  {address.url}  {address.key}")
        if (clock := market.iso.clock()).running:
            say("".join(f"\nNote: {note}" for note in (*market.case.notes, SIMULATED)))
            say(f"\nAn interval passes every {clock.interval_seconds / clock.speed:g} s.")
        say("Ctrl-C stops the market.\n")
    sys.stdout.flush()


def _show_interval(market: Market, start: datetime) -> None:
    awards = [award for award in market.iso.awards(start) if award.kind == "feeder"]
    if awards:
        traded = (f"{a.name} {a.mw:7.3f} MW at {a.lmp:6.2f} $/MWh" for a in awards)
        say(f"  {start:%R}   " + "   ".join(traded))
        sys.stdout.flush()
