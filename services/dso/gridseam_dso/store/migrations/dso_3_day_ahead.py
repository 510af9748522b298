"""The day-ahead market."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "dso_3"
down_revision = "dso_2"


def upgrade() -> None:
    text, time, json = sa.Text(), sa.DateTime(), sa.JSON(none_as_null=True)
    number: sa.Double[float] = sa.Double()
    binary, day = sa.LargeBinary(), {"day": sa.Date()}
    op.add_column("awards", sa.Column("netted", json, nullable=True))
    op.add_column("progress", sa.Column("day_ahead_mw", number, nullable=True))
    _create(
        "days",
        day,
        {"time_zone": text, "closed_at": time},
        {"awarded_at": time, "fetch_at": time},
    )
    _create(
        "day_progress",
        day | {"feeder": text},
        {"state": text, "network_id": text, "inputs": binary},
        {"failure": text, "flags": json, "bid": text, "awards": json},
    )
    op.create_index(op.f("ix_day_progress_state"), "day_progress", ["state"])
    hour = {"interval": time, "feeder": text}
    _create("day_dispatches", hour, {"dispatch": text, "prices": binary}, {})
    numbers = "injection_mw", "price", "wholesale", "losses", "congestion", "voltage", "balance"
    _create(
        "day_awards",
        hour | {"resource": text},
        day
        | dict.fromkeys(("aggregator", "offer", "basis"), text)
        | dict.fromkeys((*numbers, "offer_cost", "make_whole"), number)
        | dict.fromkeys(("settled", "cut_off"), sa.Boolean()),
        dict.fromkeys(("mvar", "reactive_price", "state_of_charge_mwh"), number),
    )
    name = op.f("ix_day_awards_aggregator_interval")
    op.create_index(name, "day_awards", ["aggregator", "interval"])


def _create(table: str, key: dict[str, Any], needed: dict[str, Any], rest: dict[str, Any]) -> None:
    columns = [sa.Column(n, kind, nullable=n in rest) for n, kind in (key | needed | rest).items()]
    op.create_table(table, *columns, sa.PrimaryKeyConstraint(*key, name=op.f(f"pk_{table}")))
