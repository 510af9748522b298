"""Arguments that both services' daily commands take."""

from pathlib import Path
from typing import Annotated

import typer

from gridseam.errors import InputError
from gridseam.intervals import length_in_words, length_of
from gridseam.terminal import say, warn

File = Annotated[Path, typer.Argument(metavar="FILE")]
Interval = Annotated[str, typer.Argument(metavar="INTERVAL", help="Its start, with an offset.")]
IntervalOption = Annotated[
    str | None, typer.Option("--interval", help="Its start. Else the table's own, or all.")
]
Minutes = Annotated[int | None, typer.Option("--minutes", help="How long each row lasts.")]
TimeZone = Annotated[str | None, typer.Option("--time-zone", help="Of times with no offset.")]
Confirm = Annotated[bool, typer.Option("--confirm", help="Take what looks like a slip of units.")]
ProfileFile = Annotated[Path | None, typer.Option("--profile", help="A table of scales.")]
ProfilePeriod = Annotated[str, typer.Option(help="Of the profile: day, week, year, 2d...")]
ProfileStart = Annotated[str | None, typer.Option(help="The date of the profile's first row.")]


def profile_seconds(
    profile: Path | None, period: str, start: str | None, interval: str | None, minutes: int | None
) -> int:
    """The profile's period, once the options are known to belong together."""
    if profile is not None and interval is not None:
        raise InputError.at("--interval", "a profile holds for all intervals")
    if profile is not None and minutes is not None:
        raise InputError.at("--minutes", "a profile's rows divide its --period")
    if profile is None and (period != "day" or start):
        raise InputError.at("", "--period and --start belong to --profile")
    return length_of(period, "--period")


def show_profile(rows: int, seconds: int, warnings: list[str]) -> None:
    step = length_in_words(seconds / rows)
    say(f"Each row lasts {step}, and the profile repeats after {length_in_words(seconds)}.")
    for warning in warnings:
        warn(f"{warning} (see --period and --start)")
