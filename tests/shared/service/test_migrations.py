import shutil
from contextlib import closing
from dataclasses import replace

import pytest
from sqlalchemy import Column, Table, Text, select

from gridseam.errors import InputError
from gridseam.service.storage.columns import UtcTime, new_metadata
from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import Schema, migrate
from gridseam.service.storage.migrations.__main__ import draft
from gridseam_iso.store.tables import SCHEMA


def test_a_drafted_revision_upgrades_a_database_that_older_code_then_refuses(tmp_path):
    metadata = new_metadata()
    for table in SCHEMA.metadata.sorted_tables:
        table.to_metadata(metadata)
    added = Table("reserves", metadata, Column("name", Text), Column("at", UtcTime))
    versions = shutil.copytree(SCHEMA.versions, tmp_path / "100% of versions")
    later = replace(SCHEMA, metadata=metadata, versions=versions)
    draft(later, "iso_later", "Add reserves")

    with closing(Database.in_file(tmp_path / "market.sqlite")) as database:
        migrate(database, SCHEMA)
        migrate(database, later)
        with database.read() as db:
            assert db.execute(select(added)).all() == []
        for other in SCHEMA, Schema("dso", new_metadata(), tmp_path):
            with pytest.raises(InputError, match="another kind of service, or to a later release"):
                migrate(database, other)
