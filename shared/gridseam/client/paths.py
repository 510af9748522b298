"""Paths that both services have."""

from gridseam.client.transport import Moment, path_of
from gridseam.intervals import utc


def interval_path(interval: Moment, *rest: str) -> str:
    return path_of("intervals", utc(interval), *rest)


def when_path(what: str, interval: Moment | None, *rest: str) -> str:
    return path_of(what, "standing" if interval is None else utc(interval), *rest)
