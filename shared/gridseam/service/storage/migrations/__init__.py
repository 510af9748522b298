"""Alembic migrations: one branch for the shared tables, and one for each service's own."""

from dataclasses import dataclass
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import MetaData, Table
from sqlalchemy.orm import Session

from gridseam.errors import InputError
from gridseam.service.storage.database import Database
from gridseam.service.storage.tables import SharedTable

_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Schema:
    """A service's own tables, and the folder of their revisions."""

    branch: str
    metadata: MetaData
    versions: Path

    @property
    def tables(self) -> list[Table]:
        """The shared tables too, each after those that it refers to."""
        return [*SharedTable.metadata.sorted_tables, *self.metadata.sorted_tables]


def migrate(database: Database, schema: Schema) -> None:
    """Bring the tables up to date in one transaction, which a second replica waits for."""
    with database.write() as db:
        try:
            command.upgrade(alembic_config(db, schema), "heads")
        except CommandError as error:
            cause = f"belongs to another kind of service, or to a later release ({error})"
            raise InputError.at("the database", cause) from None


def require_current(db: Session, schema: Schema) -> None:
    """For commands that work on the database of a service, and must not start a new one."""
    found = set(MigrationContext.configure(db.connection()).get_current_heads())
    if found != set(ScriptDirectory.from_config(alembic_config(db, schema)).get_heads()):
        cause = f"is not that of this release's {schema.branch.upper()} service; check --data"
        raise InputError.at("the database", cause)


def alembic_config(db: Session, schema: Schema) -> Config:
    config = Config(attributes={"connection": db.connection(), "schema": schema})
    options = {
        "script_location": str(_HERE),
        "path_separator": "newline",
        "version_locations": f"{_HERE / 'versions'}\n{schema.versions}",
    }
    for name, value in options.items():
        config.set_main_option(name, value.replace("%", "%%"))
    return config
