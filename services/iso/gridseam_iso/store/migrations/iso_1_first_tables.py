"""The first tables of the ISO."""

import sqlalchemy as sa
from alembic import op

revision = "iso_1"
down_revision = None
branch_labels = ("iso",)

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "bids",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("bus", WHOLE, nullable=False),
        sa.Column("points", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "participant", "feeder", name=op.f("pk_bids")),
    )
    op.create_table(
        "clock",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("last_closed", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_clock")),
    )
    op.create_table(
        "grids",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("loaded_at", sa.DateTime(), nullable=False),
        sa.Column("file", sa.LargeBinary(), nullable=False),
        sa.Column("outline", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_grids")),
    )
    op.create_table(
        "loads",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("load", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("interval", name=op.f("pk_loads")),
    )
    op.create_table(
        "offers",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("generator", sa.Text(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("offer", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("interval", "generator", name=op.f("pk_offers")),
    )
    op.create_table(
        "outages",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("branch", sa.Text(), nullable=True),
        sa.Column("generator", sa.Text(), nullable=True),
        sa.Column("start", sa.DateTime(), nullable=False),
        sa.Column("end", sa.DateTime(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_outages")),
    )
    op.create_table(
        "participants",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("buses", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_participants")),
    )
    op.create_table(
        "feeders",
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("bus", WHOLE, nullable=False),
        sa.Column("points", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.name"], name=op.f("fk_feeders_participant")
        ),
        sa.PrimaryKeyConstraint("participant", "name", name=op.f("pk_feeders")),
    )
    op.create_table(
        "generators",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("participant", sa.Text(), nullable=False),
        sa.Column("bus", WHOLE, nullable=False),
        sa.Column("ramp_up_mw_per_minute", sa.Double(), nullable=True),
        sa.Column("ramp_down_mw_per_minute", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["participant"], ["participants.name"], name=op.f("fk_generators_participant")
        ),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_generators")),
    )
    op.create_table(
        "intervals",
        sa.Column("start", sa.DateTime(), nullable=False),
        sa.Column("seconds", WHOLE, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("closed_at", sa.DateTime(), nullable=True),
        sa.Column("cleared_at", sa.DateTime(), nullable=True),
        sa.Column("grid_id", WHOLE, nullable=True),
        sa.Column("inputs", sa.LargeBinary(), nullable=True),
        sa.Column("previous", sa.DateTime(), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("figures", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("report", sa.LargeBinary(), nullable=True),
        sa.Column("bus_arrays", sa.LargeBinary(), nullable=True),
        sa.Column("branch_arrays", sa.LargeBinary(), nullable=True),
        sa.ForeignKeyConstraint(["grid_id"], ["grids.id"], name=op.f("fk_intervals_grid_id")),
        sa.PrimaryKeyConstraint("start", name=op.f("pk_intervals")),
    )
    op.create_index(op.f("ix_intervals_state_start"), "intervals", ["state", "start"], unique=False)
    op.create_table(
        "awards",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("account", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("bus", WHOLE, nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("lmp", sa.Double(), nullable=False),
        sa.Column("default_bid", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["interval"], ["intervals.start"], name=op.f("fk_awards_interval")),
        sa.PrimaryKeyConstraint("interval", "account", "name", name=op.f("pk_awards")),
    )
    op.create_table(
        "readings",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("account", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("entered_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(
            ["interval"], ["intervals.start"], name=op.f("fk_readings_interval")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_readings")),
    )
    op.create_index(op.f("ix_readings_interval"), "readings", ["interval"], unique=False)
