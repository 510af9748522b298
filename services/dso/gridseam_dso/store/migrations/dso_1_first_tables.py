"""The first tables of the DSO."""

import sqlalchemy as sa
from alembic import op

revision = "dso_1"
down_revision = None
branch_labels = ("dso",)

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "aggregators",
        sa.Column("name", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_aggregators")),
    )
    op.create_table(
        "awards",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("resource", sa.Text(), nullable=False),
        sa.Column("aggregator", sa.Text(), nullable=False),
        sa.Column("offer", sa.Text(), nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("settled", sa.Boolean(), nullable=False),
        sa.Column("injection_mw", sa.Double(), nullable=False),
        sa.Column("price", sa.Double(), nullable=False),
        sa.Column("wholesale", sa.Double(), nullable=False),
        sa.Column("losses", sa.Double(), nullable=False),
        sa.Column("congestion", sa.Double(), nullable=False),
        sa.Column("voltage", sa.Double(), nullable=False),
        sa.Column("balance", sa.Double(), nullable=False),
        sa.Column("offer_cost", sa.Double(), nullable=False),
        sa.Column("make_whole", sa.Double(), nullable=False),
        sa.Column("cut_off", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", "resource", name=op.f("pk_awards")),
    )
    op.create_index(
        op.f("ix_awards_aggregator_interval"), "awards", ["aggregator", "interval"], unique=False
    )
    op.create_table(
        "bids",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("bid", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", name=op.f("pk_bids")),
    )
    op.create_table(
        "dispatches",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("dispatch", sa.Text(), nullable=False),
        sa.Column("prices", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", name=op.f("pk_dispatches")),
    )
    op.create_table(
        "intervals",
        sa.Column("start", sa.DateTime(), nullable=False),
        sa.Column("seconds", WHOLE, nullable=False),
        sa.Column("closed_at", sa.DateTime(), nullable=False),
        sa.Column("awarded_at", sa.DateTime(), nullable=True),
        sa.Column("fetch_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("start", name=op.f("pk_intervals")),
    )
    op.create_index(op.f("ix_intervals_fetch_at"), "intervals", ["fetch_at"], unique=False)
    op.create_table(
        "loads",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("load", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", name=op.f("pk_loads")),
    )
    op.create_table(
        "market",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("last_gate", sa.DateTime(), nullable=True),
        sa.Column("iso_rules", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_market")),
    )
    op.create_table(
        "networks",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("nodes", WHOLE, nullable=False),
        sa.Column("branches", WHOLE, nullable=False),
        sa.Column("firm_load_mw", sa.Double(), nullable=False),
        sa.Column("notes", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_networks")),
    )
    op.create_table(
        "offers",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("resource", sa.Text(), nullable=False),
        sa.Column("aggregator", sa.Text(), nullable=False),
        sa.Column("terms", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("posted_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", "resource", name=op.f("pk_offers")),
    )
    op.create_table(
        "overrides",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("resource", sa.Text(), nullable=True),
        sa.Column("branch", sa.Text(), nullable=True),
        sa.Column("max_mw", sa.Double(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("start", sa.DateTime(), nullable=True),
        sa.Column("end", sa.DateTime(), nullable=True),
        sa.Column("lifted_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_overrides")),
    )
    op.create_table(
        "progress",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("effort", WHOLE, nullable=False),
        sa.Column("basis", sa.Text(), nullable=True),
        sa.Column("award_mw", sa.Double(), nullable=True),
        sa.Column("lmp", sa.Double(), nullable=True),
        sa.Column("failure", sa.Text(), nullable=True),
        sa.Column("flagged", sa.Boolean(), nullable=False),
        sa.Column("bid_at", sa.DateTime(), nullable=True),
        sa.Column("settled_at", sa.DateTime(), nullable=True),
        sa.PrimaryKeyConstraint("interval", "feeder", name=op.f("pk_progress")),
    )
    op.create_index(op.f("ix_progress_state"), "progress", ["state"], unique=False)
    op.create_table(
        "readings",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("resource", sa.Text(), nullable=False),
        sa.Column("mw", sa.Double(), nullable=False),
        sa.Column("state_of_charge_mwh", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("interval", "feeder", "resource", name=op.f("pk_readings")),
    )
    op.create_table(
        "undecided",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("resource", sa.Text(), nullable=False),
        sa.Column("low", sa.Double(), nullable=False),
        sa.Column("high", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("interval", "feeder", "resource", name=op.f("pk_undecided")),
    )
    op.create_table(
        "feeders",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("network_id", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("last_lmp", sa.Double(), nullable=False),
        sa.Column("load_profile", sa.JSON(none_as_null=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["network_id"], ["networks.id"], name=op.f("fk_feeders_network_id")
        ),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_feeders")),
    )
    op.create_table(
        "inputs",
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("network_id", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(["network_id"], ["networks.id"], name=op.f("fk_inputs_network_id")),
        sa.PrimaryKeyConstraint("interval", "feeder", name=op.f("pk_inputs")),
    )
    op.create_table(
        "resources",
        sa.Column("feeder", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("aggregator", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("node", sa.Text(), nullable=False),
        sa.Column("phases", sa.Text(), nullable=False),
        sa.Column("max_mw", sa.Double(), nullable=True),
        sa.Column("ramp_mw_per_minute", sa.Double(), nullable=True),
        sa.Column("storage", sa.JSON(none_as_null=True), nullable=True),
        sa.Column("state_of_charge_mwh", sa.Double(), nullable=True),
        sa.Column("metered_interval", sa.DateTime(), nullable=True),
        sa.Column("last_interval", sa.DateTime(), nullable=True),
        sa.Column("last_mw", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(
            ["aggregator"], ["aggregators.name"], name=op.f("fk_resources_aggregator")
        ),
        sa.ForeignKeyConstraint(["feeder"], ["feeders.name"], name=op.f("fk_resources_feeder")),
        sa.PrimaryKeyConstraint("feeder", "name", name=op.f("pk_resources")),
    )
    op.create_index(op.f("ix_resources_aggregator"), "resources", ["aggregator"], unique=False)
    op.create_index(op.f("ix_resources_name"), "resources", ["name"], unique=False)
