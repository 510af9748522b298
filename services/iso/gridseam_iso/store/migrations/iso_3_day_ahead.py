"""The day-ahead market: days, their bids, hours and awards, and generators' terms for it."""

import sqlalchemy as sa
from alembic import op

revision = "iso_3"
down_revision = "iso_2"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
JSON = sa.JSON(none_as_null=True)


def upgrade() -> None:
    op.add_column("generators", sa.Column("commitment", JSON))
    op.add_column("generators", sa.Column("storage", JSON))
    op.add_column("awards", sa.Column("ahead_mw", sa.Double()))
    op.create_table(
        "days",
        sa.Column("day", sa.Text(), primary_key=True),
        sa.Column("time_zone", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False, index=True),
        sa.Column("closed_at", sa.DateTime()),
        sa.Column("cleared_at", sa.DateTime()),
        sa.Column("grid_id", WHOLE, sa.ForeignKey("grids.id")),
        sa.Column("inputs", sa.LargeBinary()),
        sa.Column("failure", sa.Text()),
        sa.Column("report", sa.LargeBinary()),
    )
    op.create_table(
        "day_bids",
        sa.Column("day", sa.Text(), primary_key=True),
        sa.Column("participant", sa.Text(), primary_key=True),
        sa.Column("feeder", sa.Text(), primary_key=True),
        sa.Column("bid", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "hours",
        sa.Column("start", sa.DateTime(), primary_key=True),
        sa.Column("seconds", WHOLE, nullable=False),
        sa.Column("grid_id", WHOLE, sa.ForeignKey("grids.id")),
        sa.Column("figures", JSON),
        sa.Column("report", sa.LargeBinary()),
        sa.Column("bus_arrays", sa.LargeBinary()),
        sa.Column("commitments", JSON, nullable=False),
    )
    op.create_table(
        "day_awards",
        sa.Column("interval", sa.DateTime(), primary_key=True),
        sa.Column("account", sa.Text(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("bus", WHOLE, nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("lmp", sa.Double(), nullable=False),
        sa.Column("default_bid", sa.Boolean(), nullable=False),
        sa.Column("cents", WHOLE),
        sa.Column("shortage_mw", sa.Double()),
        sa.Column("beyond_ramp_mw", sa.Double()),
        sa.Column("ahead_mw", sa.Double()),
    )
