"""Each award's envelope."""

import sqlalchemy as sa
from alembic import op

revision = "dso_5"
down_revision = "dso_4"


def upgrade() -> None:
    for table in "awards", "day_awards":
        for column in "min_injection_mw", "max_injection_mw":
            op.add_column(table, sa.Column(column, sa.Double(), nullable=True))
