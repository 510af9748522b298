"""`gridseam iso`."""

import typer

from gridseam_iso.cli import clear, commit, daily, day_ahead, reserves, service

app = typer.Typer(
    help="The wholesale operator: clear, commit, serve.", add_completion=False, no_args_is_help=True
)
app.add_typer(clear.app)
app.add_typer(commit.app)
app.add_typer(service.app)
app.add_typer(daily.app)
app.add_typer(day_ahead.app)
app.add_typer(reserves.app)
