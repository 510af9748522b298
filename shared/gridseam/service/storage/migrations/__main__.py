"""Draft the revision that a change of tables needs.

python -m gridseam.service.storage.migrations gridseam_iso.store.tables:SCHEMA iso_2 "Add reserves"

An id that starts with "shared" goes on the branch of the shared tables.
"""

import pkgutil
import sys
import tempfile
from pathlib import Path

from alembic import command

from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import Schema, alembic_config, migrate


def draft(schema: Schema, revision: str, message: str) -> None:
    branch = "shared" if revision.startswith("shared") else schema.branch
    with tempfile.TemporaryDirectory() as folder:
        database = Database.in_file(Path(folder) / "draft.sqlite")
        migrate(database, schema)
        with database.write() as db:
            config = alembic_config(db, schema)
            command.revision(config, message, True, head=f"{branch}@head", rev_id=revision)
        database.close()


if __name__ == "__main__":
    draft(pkgutil.resolve_name(sys.argv[1]), sys.argv[2], sys.argv[3])
