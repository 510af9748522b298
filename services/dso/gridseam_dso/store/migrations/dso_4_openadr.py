"""OpenADR: tokens, subscriptions, reports, and where an aggregator's callbacks may lie."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "dso_4"
down_revision = "dso_3"


def upgrade() -> None:
    op.add_column("aggregators", sa.Column("callbacks_under", sa.Text(), nullable=True))
    text, time = sa.Text(), sa.DateTime()
    from_ven = {"aggregator": text, "created_at": time, "modified_at": time}
    json = sa.JSON(none_as_null=True)
    _create("tokens", ["digest"], key_id=text, expires_at=time)
    _create("subscriptions", ["id"], **from_ven, content=json)
    _create(
        "reports", ["id"], **from_ven, content=json, programme=text, event=text, client_name=text
    )
    battery = ["feeder", "resource", "aggregator"]
    _create("charge_levels", battery, at=time, level=sa.Double(), report=text)
    for table, *columns in (
        ("reports", "aggregator", "modified_at"),
        ("reports", "modified_at"),
        ("charge_levels", "report"),
    ):
        op.create_index(op.f(f"ix_{table}_{'_'.join(columns)}"), table, columns)


def _create(table: str, key: list[str], **kinds: Any) -> None:
    kinds = dict.fromkeys(key, sa.Text()) | kinds
    columns = [sa.Column(name, kind, nullable=False) for name, kind in kinds.items()]
    op.create_table(table, *columns, sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{table}")))
