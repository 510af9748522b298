"""The market clock: what time it is, and when each interval's gate closes."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from gridseam.contracts.administration import Clock
from gridseam.intervals import EPOCH, Intervals
from gridseam.service.settings import ServiceSettings


@dataclass(frozen=True)
class Schedule:
    running: bool
    intervals: Intervals
    lead: timedelta
    """From the gate to the interval's start."""
    speed: float = 1
    epoch: datetime = EPOCH
    time_at_epoch: datetime = EPOCH

    @classmethod
    def of(cls, settings: ServiceSettings) -> Self:
        intervals = Intervals(settings.interval_seconds)
        epoch = settings.clock_epoch or EPOCH
        return cls(
            running=settings.clock,
            intervals=intervals,
            lead=intervals.length * settings.gate_share,
            speed=settings.clock_speed,
            epoch=epoch,
            time_at_epoch=(settings.clock_start or epoch).astimezone(UTC),
        )

    @property
    def tick_seconds(self) -> float:
        """How often, in real time, a loop should look for what has come due."""
        return min(0.5, max(0.02, self.intervals.seconds / self.speed / 40))

    def now(self) -> datetime:
        """Market time."""
        return self.time_at_epoch + (datetime.now(UTC) - self.epoch) * self.speed

    def gate(self, start: datetime) -> datetime:
        return start - self.lead

    def is_closed(self, start: datetime) -> bool:
        """Whether the clock has passed the gate. Without a clock, only the operator closes it."""
        return self.running and self.now() >= self.gate(start)

    def open_interval(self) -> datetime:
        """The start of the first interval whose gate lies ahead."""
        return self.intervals.after(self.now() + self.lead)

    def closed_after(self, last: datetime) -> Iterator[datetime]:
        """The starts of the intervals after `last` whose gates the clock has passed."""
        start = self.intervals.after(last)
        while self.is_closed(start):
            yield start
            start += self.intervals.length

    def reading(self) -> Clock:
        start = self.open_interval()
        return Clock(
            running=self.running,
            now=self.now(),
            speed=self.speed,
            interval_seconds=self.intervals.seconds,
            open_interval=start,
            gate_closes_at=self.gate(start),
        )
