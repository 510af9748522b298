"""Reserve requirements and calls, through a running ISO's routes."""

from typing import Annotated, Literal

import typer

from gridseam.client.commands import EndOption, KeyFileOption, StartOption, UrlOption
from gridseam.intervals import Intervals, stamp
from gridseam.terminal import say
from gridseam_iso.cli.daily import connect
from gridseam_iso.market.rules import RESERVE_SHORTAGE_PRICE

app = typer.Typer()


@app.command()
def require(
    name: str,
    product: Literal["up", "down"],
    mw: float,
    bus: Annotated[list[int] | None, typer.Option(help="Of its zone. By default all.")] = None,
    shortage_price: Annotated[float, typer.Option(help="$/MW an hour.")] = RESERVE_SHORTAGE_PRICE,
    start: StartOption = None,
    end: EndOption = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Require reserve under a name of your choice, or change that requirement."""
    with connect(url, key_file) as iso:
        iso.require_reserve(
            name, product, mw, bus or None, shortage_price=shortage_price, start=start, end=end
        )
    say(f"{name} requires {mw:,.6g} MW of {product} reserve.")


@app.command()
def call(
    product: Literal["up", "down"],
    share: Annotated[float, typer.Argument(help="From 0, which ends a call, to 1.")],
    interval: Annotated[str | None, typer.Option(help="By default the one under way.")] = None,
    url: UrlOption = None,
    key_file: KeyFileOption = None,
) -> None:
    """Call a share of the reserve, until the interval ends or the next call."""
    with connect(url, key_file) as iso:
        clock = iso.clock()
        under_way = Intervals(clock.interval_seconds).containing(clock.now)
        made = iso.call_reserve(interval or under_way, product, share)
    say(f"Called {abs(made.mw):,.6g} MW {made.product} from {stamp(made.start)}.")
