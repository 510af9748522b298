"""What the clients of both services can do."""

import logging
import os
from collections.abc import Callable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Self

import httpx

from gridseam.client.transport import Moment, Transport, build, path_of
from gridseam.contracts.administration import (
    Caller,
    Change,
    Clock,
    Delivery,
    Health,
    IssuedKey,
    Key,
    KeyRequest,
)
from gridseam.contracts.statements import Balance, MarketName, Statement, StatementLine
from gridseam.contracts.taken import Taken
from gridseam.intervals import utc
from gridseam.money import ZERO
from gridseam.tls import Tls


def period(start: Moment | None, end: Moment | None) -> dict[str, datetime]:
    """The query for the time from `start` up to, and not including, `end`."""
    return {name: utc(at, name) for name, at in (("start", start), ("end", end)) if at is not None}


class ServiceClient:
    """Threads may share one. Methods that return an iterator fetch their pages as it goes."""

    on_warning: Callable[[str], None] = staticmethod(logging.getLogger(__name__).warning)
    """Hears what a service warns of, where the answer has no `warnings` of its own."""
    _PREFIX = "GRIDSEAM_"

    def __init__(
        self,
        url: str,
        key: str,
        *,
        retries: int = 5,
        timeout: float = 300,
        transport: httpx.BaseTransport | None = None,
        tls: Tls | None = None,
    ) -> None:
        """Without `tls`, the service's variable CA_BUNDLE may name more authorities to trust."""
        if tls is None:
            bundle = os.environ.get(f"{self._PREFIX}CA_BUNDLE")
            tls = Tls(Path(bundle) if bundle else None, prefix=self._PREFIX)
        self._http = Transport(url, key, retries, timeout, transport, tls)
        self.url = self._http.url

    def _hear(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.on_warning(warning)

    def _count(self, taken: Taken) -> int:
        self._hear(taken.warnings)
        return taken.count

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def check_ready(self) -> None:
        """Raise UnavailableError unless the service and its database answer."""
        self._http.get(Health, "/readyz")

    def me(self) -> Caller:
        return self._http.get(Caller, path_of("me"))

    def clock(self) -> Clock:
        return self._http.get(Clock, path_of("clock"))

    def issue_key(self, role: str, owner: str) -> IssuedKey:
        wanted = build(KeyRequest, role=role, owner=owner)
        return self._http.send("POST", IssuedKey, path_of("keys"), wanted)

    def keys(self) -> Iterator[Key]:
        return self._http.items(Key, path_of("keys"))

    def rotate_key(self, key_id: str, overlap_seconds: int = 3600) -> IssuedKey:
        path = path_of("keys", key_id, "rotation")
        return self._http.send("POST", IssuedKey, path, overlap_seconds=overlap_seconds)

    def revoke_key(self, key_id: str) -> Key:
        return self._http.send("DELETE", Key, path_of("keys", key_id))

    def changes(self, owner: str | None = None) -> Iterator[Change]:
        """Newest first."""
        return self._http.items(Change, path_of("changes"), owner=owner)

    def deliveries(self) -> Iterator[Delivery]:
        return self._http.items(Delivery, path_of("deliveries"))

    def statement(
        self,
        account: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        market: MarketName | None = None,
    ) -> Statement:
        """With all of its lines."""
        path = path_of("statements", account)
        lines = list(self._http.items(StatementLine, path, market=market, **period(start, end)))
        total = sum((line.amount for line in lines), ZERO)
        return Statement(account=account, items=lines, total=total)

    def statement_csv(
        self,
        account: str,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        market: MarketName | None = None,
    ) -> str:
        return self._http.text(
            path_of("statements", account, "csv"), market=market, **period(start, end)
        )

    def entries(
        self, start: Moment | None = None, end: Moment | None = None
    ) -> Iterator[StatementLine]:
        """The whole ledger of a period."""
        return self._http.items(StatementLine, path_of("ledger", "entries"), **period(start, end))

    def balances(
        self,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        market: MarketName | None = None,
    ) -> Iterator[Balance]:
        return self._http.items(
            Balance, path_of("ledger", "balances"), market=market, **period(start, end)
        )
