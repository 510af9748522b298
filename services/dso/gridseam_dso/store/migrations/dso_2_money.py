"""What the operator registers of a resource's offers, and what settlement keeps."""

import sqlalchemy as sa
from alembic import op

revision = "dso_2"
down_revision = "dso_1"


def upgrade() -> None:
    for column in "must_run_mw", "max_tan_phi", "max_mvar", "min_price", "max_price":
        op.add_column("resources", sa.Column(column, sa.Double(), nullable=True))
    for table, column in ("awards", "mvar"), ("awards", "reactive_price"), ("readings", "mvar"):
        op.add_column(table, sa.Column(column, sa.Double(), nullable=True))
    _add_settlement()
    for table in "market", "intervals":
        op.add_column(table, sa.Column("outside_terms", sa.JSON(none_as_null=True), nullable=True))
    whole = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.add_column("progress", sa.Column("corrections", whole, nullable=True))


def _add_settlement() -> None:
    whole, json = sa.BigInteger().with_variant(sa.Integer(), "sqlite"), sa.JSON(none_as_null=True)
    op.add_column("progress", sa.Column("award_cents", whole, nullable=True))
    op.add_column("progress", sa.Column("shortage_mw", sa.Double(), nullable=True))
    op.add_column("progress", sa.Column("flags", json, nullable=True))
    op.add_column("progress", sa.Column("harm", sa.Text(), nullable=True))
    op.add_column("readings", sa.Column("settled_as", json, nullable=True))
    texts = "name", "feeder", "aggregator", "kind", "node", "phases"
    op.create_table(
        "removed_resources",
        sa.Column("id", whole, nullable=False),
        sa.Column("removed_at", sa.DateTime(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in texts),
        sa.Column("max_mw", sa.Double(), nullable=True),
        sa.Column("storage", json, nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_removed_resources")),
    )
