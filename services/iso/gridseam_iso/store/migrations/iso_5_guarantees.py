"""What a unit's make-whole payment depends on in real time."""

import sqlalchemy as sa
from alembic import op

revision = "iso_5"
down_revision = "iso_4"


def upgrade() -> None:
    op.add_column("hours", sa.Column("guarantees", sa.JSON(none_as_null=True)))
