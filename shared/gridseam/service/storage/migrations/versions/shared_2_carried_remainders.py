"""Rounding remainders are carried, and an entry may say why it is as it is."""

import sqlalchemy as sa
from alembic import op

revision = "shared_2"
down_revision = "shared_1"


def upgrade() -> None:
    op.add_column("endpoints", sa.Column("retired_secrets", sa.JSON(none_as_null=True)))
    op.add_column("endpoints", sa.Column("paused_until", sa.DateTime()))
    op.add_column("journals", sa.Column("carried", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("entries", sa.Column("note", sa.Text(), nullable=True))
    op.create_table(
        "remainders",
        sa.Column("book", sa.Text(), nullable=False),
        sa.Column("interval", sa.DateTime(), nullable=False),
        sa.Column("owed", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("late", sa.JSON(none_as_null=True), nullable=False),
        sa.PrimaryKeyConstraint("book", "interval", name=op.f("pk_remainders")),
    )
