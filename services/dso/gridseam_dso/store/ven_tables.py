"""What OpenADR's VENs leave with the DSO. Their events are the market's own records."""

from datetime import datetime
from typing import Any

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from gridseam_dso.store.tables import Table


class TokenRow(Table):
    """An OpenADR bearer token, by its hash."""

    __tablename__ = "tokens"

    digest: Mapped[str] = mapped_column(primary_key=True)
    key_id: Mapped[str]
    expires_at: Mapped[datetime]


class FromVen(Table):
    """An OpenADR object that an aggregator wrote."""

    __abstract__ = True

    id: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str]
    created_at: Mapped[datetime]
    modified_at: Mapped[datetime]
    content: Mapped[dict[str, Any]]


class SubscriptionRow(FromVen):
    __tablename__ = "subscriptions"


class ReportRow(FromVen):
    __tablename__ = "reports"
    __table_args__ = (Index(None, "aggregator", "modified_at"), Index(None, "modified_at"))

    programme: Mapped[str]
    event: Mapped[str]
    client_name: Mapped[str]


class ChargeLevelRow(Table):
    """A battery's state of charge, from 0 to 1, as its aggregator last reported it."""

    __tablename__ = "charge_levels"

    feeder: Mapped[str] = mapped_column(primary_key=True)
    resource: Mapped[str] = mapped_column(primary_key=True)
    aggregator: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[datetime]
    level: Mapped[float]
    report: Mapped[str] = mapped_column(index=True)
