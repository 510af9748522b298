"""Reserves: requirements, a bid's plans, and what each award holds and is called for."""

import sqlalchemy as sa
from alembic import op

revision = "iso_4"
down_revision = "iso_3"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    op.create_table(
        "requirements",
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("product", sa.Text(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("buses", JSON),
        sa.Column("shortage_price", sa.Double(), nullable=False),
        sa.Column("start", sa.DateTime()),
        sa.Column("end", sa.DateTime()),
    )
    op.add_column("bids", sa.Column("plans", JSON))
    for table in "awards", "day_awards":
        for name in "up_mw", "down_mw", "up_price", "down_price":
            op.add_column(table, sa.Column(name, sa.Double()))
        op.add_column(table, sa.Column("reserve_cents", WHOLE))
        op.add_column(table, sa.Column("call", JSON))
        op.add_column(table, sa.Column("delivered", sa.Boolean()))
