"""What each DSO takes, and an award's amount, shortage and broken ramp."""

import sqlalchemy as sa
from alembic import op

revision = "iso_2"
down_revision = "iso_1"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("participants", sa.Column("takes", sa.JSON(none_as_null=True), nullable=True))
    op.add_column("awards", sa.Column("cents", WHOLE, nullable=True))
    op.add_column("awards", sa.Column("shortage_mw", sa.Double(), nullable=True))
    op.add_column("awards", sa.Column("beyond_ramp_mw", sa.Double(), nullable=True))
