"""Reserves in awards, and their calls."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "dso_6"
down_revision = "dso_5"


def upgrade() -> None:
    whole, json = sa.BigInteger().with_variant(sa.Integer(), "sqlite"), sa.JSON(none_as_null=True)
    added: dict[str, dict[str, Any]] = {
        "progress": {"reserves": json, "reserve_cents": whole, "call": json},
        "awards": {"reserves": json, "call_mw": sa.Double(), "delivered": sa.Boolean()},
        "day_awards": {"reserves": json},
    }
    added["progress"] |= {"called_mw": sa.Double()}
    added["awards"] |= {"called_mw": sa.Double(), "forfeit_cents": whole}
    for table, columns in added.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind, nullable=True))
