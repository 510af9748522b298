"""Alembic runs this file, on the connection that `alembic_config` hands it."""

from typing import Literal

from alembic import context

from gridseam.service.storage.columns import UtcTime
from gridseam.service.storage.tables import SharedTable


def _render(kind: str, item: object, _: object) -> str | Literal[False]:
    """A revision must not import column types that a later release may change."""
    return "sa.DateTime()" if kind == "type" and isinstance(item, UtcTime) else False


context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=[SharedTable.metadata, context.config.attributes["schema"].metadata],
    render_as_batch=True,
    render_item=_render,
)
with context.begin_transaction():
    context.run_migrations()
