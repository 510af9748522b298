"""What the operator registers of a resource's offers."""

import sqlalchemy as sa
from alembic import op

revision = "dso_2"
down_revision = "dso_1"


def upgrade() -> None:
    for column in "must_run_mw", "max_tan_phi", "min_price", "max_price":
        op.add_column("resources", sa.Column(column, sa.Double(), nullable=True))
