"""`gridseam dso`."""

import typer

from gridseam_dso.cli import (
    check,
    daily,
    day,
    days,
    envelopes,
    market,
    operator,
    outside,
    service,
    study,
)

app = typer.Typer(
    help="The distribution operator: check a feeder, bid, dispatch, serve.",
    add_completion=False,
    no_args_is_help=True,
)
app.add_typer(check.app)
app.add_typer(market.app)
app.add_typer(day.app)
app.add_typer(envelopes.app)
app.add_typer(study.app)
app.add_typer(service.app)
app.add_typer(operator.app)
app.add_typer(outside.app)
app.add_typer(daily.app)
app.add_typer(days.app)
