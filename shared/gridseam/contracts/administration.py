"""Contracts that both services have: keys, the clock, the change log and deliveries."""

from typing import Literal

from pydantic import AwareDatetime

from gridseam.contracts.fields import Contract, Name, Time, example


class Caller(Contract):
    """Whom a key stands for."""

    key_id: str
    role: str
    owner: str


class KeyRequest(Contract):
    model_config = example(role="monitor", owner="prometheus")

    role: Name
    """`operator` or `monitor`; `dso` or `generator` at the ISO; `aggregator` at a DSO."""
    owner: Name


class Key(Contract):
    id: str
    role: str
    owner: str
    issued_at: AwareDatetime
    revoked_at: AwareDatetime | None
    """From when the key is refused. After a rotation this may lie ahead."""


class IssuedKey(Key):
    key: str
    """Shown once. The service keeps only its hash."""


class SigningSecret(Contract):
    signing_secret: str
    """The Standard Webhooks secret of pushes to and from this party."""


class Clock(Contract):
    running: bool
    """Whether gates close by themselves. If not, the operator steps the market."""
    now: AwareDatetime
    """Market time, which is real time unless the clock is set to simulate."""
    speed: float
    """Market seconds per real second."""
    interval_seconds: int
    open_interval: Time
    """The first interval whose gate has not closed."""
    gate_closes_at: AwareDatetime


class Change(Contract):
    """One request that changed something."""

    id: int
    at: AwareDatetime
    key_id: str
    role: str
    owner: str
    action: str
    """The route's name."""
    path: str
    detail: str
    """The start of the request's body, unless that is a file or holds a secret."""


class Delivery(Contract):
    """A push that has not been delivered."""

    id: int
    endpoint: str
    subject: str
    state: Literal["pending", "refused", "expired"]
    queued_at: AwareDatetime
    attempts: int
    last_error: str


class Health(Contract):
    status: Literal["ok"] = "ok"
