"""Daily commands that both services have, and the options by which any command finds one."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridseam.contracts.statements import MarketName
from gridseam.errors import InputError
from gridseam.files.secret import read_secret
from gridseam.terminal import JsonFlag, print_json, print_table, say

if TYPE_CHECKING:
    from gridseam.client.service import ServiceClient

UrlOption = Annotated[
    str | None,
    typer.Option("--url", help="The service. Else GRIDSEAM_ISO_URL or GRIDSEAM_DSO_URL."),
]
KeyFileOption = Annotated[
    Path | None,
    typer.Option("--key-file", help="Holds your key. Else GRIDSEAM_ISO_KEY or GRIDSEAM_DSO_KEY."),
]
StartOption = Annotated[str | None, typer.Option("--start", help="From this time, with offset.")]
EndOption = Annotated[str | None, typer.Option("--end", help="Up to this time, with offset.")]
CsvOption = Annotated[Path | None, typer.Option("--csv", help="Write this file.")]


def url_and_key(service: str, port: int, url: str | None, key_file: Path | None) -> tuple[str, str]:
    """No option takes the key itself, because other users can read a command line."""
    prefix = f"GRIDSEAM_{service.upper()}"
    scheme = "https" if os.environ.get(f"{prefix}_TLS_CERTIFICATE") else "http"
    url = url or os.environ.get(f"{prefix}_URL") or f"{scheme}://127.0.0.1:{port}"
    if key_file is not None:
        return url, read_secret(key_file)
    if key := os.environ.get(f"{prefix}_KEY"):
        return url, key
    raise InputError.at("key", f"set {prefix}_KEY, or pass --key-file")


def save_csv(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise InputError.at(str(path), f"cannot be written: {error.strerror}") from None
    say(f"Wrote {path}.")


def client_commands(connect: Callable[[str | None, Path | None], "ServiceClient"]) -> typer.Typer:
    app = typer.Typer()

    @app.command()
    def statement(
        account: Annotated[str | None, typer.Argument(help="By default your own.")] = None,
        start: StartOption = None,
        end: EndOption = None,
        market: Annotated[MarketName | None, typer.Option(help="By default, both.")] = None,
        csv: CsvOption = None,
        as_json: JsonFlag = False,
        url: UrlOption = None,
        key_file: KeyFileOption = None,
    ) -> None:
        """Show or export an account's statement."""
        with connect(url, key_file) as client:
            account = account or client.me().owner
            if csv is not None:
                return save_csv(csv, client.statement_csv(account, start, end, market=market))
            found = client.statement(account, start, end, market=market)
        if as_json:
            return print_json(found.model_dump(mode="json", exclude={"next"}))
        rows = [
            (f"{x.interval:%FT%TZ}", x.market, x.kind, x.subject, x.mw, x.price, x.amount)
            for x in found.items
        ]
        columns = ["Interval", "Market", "Kind", "For", "MW", "$/MWh", "$"]
        return print_table(f"{account}: {found.total} $ in all", columns, rows, most=50)

    @app.command()
    def issue_key(
        role: str, owner: str, url: UrlOption = None, key_file: KeyFileOption = None
    ) -> None:
        """Print a new key for a registered party, an operator or a monitor."""
        with connect(url, key_file) as client:
            say(client.issue_key(role, owner).key)

    return app
