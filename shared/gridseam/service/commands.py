"""The commands that run where a service's data is: serve, backup, restore and recover-key."""

import pkgutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridseam.terminal import say

if TYPE_CHECKING:
    from gridseam.service.settings import ServiceSettings
    from gridseam.service.storage.database import Database
    from gridseam.service.storage.migrations import Schema

DataOption = Annotated[
    Path | None, typer.Option("--data", metavar="DIR", help="The service's data folder.")
]
BackupFile = Annotated[Path, typer.Argument(metavar="FILE")]


@dataclass(frozen=True)
class ServiceParts:
    """Each is named as "module:attribute", and imported only by a command that needs it."""

    settings: str
    schema: str
    create_app: str

    def load_settings(self, **options: Any) -> "ServiceSettings":
        settings: ServiceSettings = pkgutil.resolve_name(self.settings).load(**options)
        return settings

    def load_schema(self) -> "Schema":
        schema: Schema = pkgutil.resolve_name(self.schema)
        return schema

    @contextmanager
    def open_database(self, data: Path | None) -> Iterator["Database"]:
        """The database of a service that has run before, and may be running."""
        from gridseam.service.storage.database import Database
        from gridseam.service.storage.migrations import require_current

        with closing(Database.existing(self.load_settings(data=data))) as database:
            with database.read() as db:
                require_current(db, self.load_schema())
            yield database


def service_commands(parts: ServiceParts) -> typer.Typer:
    app = typer.Typer()

    @app.command()
    def serve(
        port: Annotated[int | None, typer.Option(help="0 picks a free one; see DIR/url.")] = None,
        data: DataOption = None,
        host: Annotated[str | None, typer.Option(help="127.0.0.1 unless given.")] = None,
        clock: Annotated[bool | None, typer.Option(help="Close gates by the clock.")] = None,
    ) -> None:
        """Run the service until it is interrupted."""
        from gridseam.service.http import server

        settings = parts.load_settings(port=port, data=data, host=host, clock=clock)
        server.serve(pkgutil.resolve_name(parts.create_app), settings)

    @app.command()
    def backup(file: BackupFile, data: DataOption = None) -> None:
        """Copy the whole database to a file. The service may be running."""
        from gridseam.service.storage.backup import back_up

        with parts.open_database(data) as database:
            back_up(database, parts.load_schema(), file)
        say(f"Backed up to {file}. It holds signing secrets, so keep it private.")

    @app.command()
    def restore(file: BackupFile, data: DataOption = None) -> None:
        """Fill a new, empty database from a backup."""
        from gridseam.service.storage import backup
        from gridseam.service.storage.database import Database

        with closing(Database.of(parts.load_settings(data=data))) as database:
            backup.restore(database, parts.load_schema(), file)
        say(f"Restored {file}. The keys of that time work again.")

    @app.command()
    def recover_key(
        data: DataOption = None,
        revoke_others: Annotated[bool, typer.Option(help="Revoke all operator keys.")] = False,
    ) -> None:
        """Issue a new operator key, for someone who can reach the database."""
        from gridseam.service.storage import keys

        with parts.open_database(data) as database, database.write() as db:
            path = keys.recover(db, parts.load_settings(data=data).data, revoke_others)
        say(f"A new operator key is in {path}.")

    return app
