"""What a VEN's poll looks up: when a call changed, an aggregator's calls, and its namesakes."""

import sqlalchemy as sa
from alembic import op

revision = "dso_7"
down_revision = "dso_6"


def upgrade() -> None:
    op.add_column("progress", sa.Column("called_at", sa.DateTime(), nullable=True))
    called, columns = sa.text("call_mw IS NOT NULL"), ["aggregator", "interval"]
    op.create_index("ix_calls", "awards", columns, sqlite_where=called, postgresql_where=called)
    op.drop_index(op.f("ix_resources_aggregator"), "resources")
    op.create_index(op.f("ix_resources_aggregator_name"), "resources", ["aggregator", "name"])
