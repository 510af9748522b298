"""The part of a DSO's client for an ISO that does not run gridseam."""

from collections.abc import Sequence
from typing import Any

from gridseam.client.service import ServiceClient
from gridseam.client.transport import Fields, Moment, path_of
from gridseam.contracts.fields import build
from gridseam.contracts.outside import (
    AwardsEntered,
    OutsideAward,
    OutsideAwards,
    OutsideTerms,
    StepTables,
    TermsSet,
)
from gridseam.files.text import Source
from gridseam.intervals import utc


class OutsideIsoClient(ServiceClient):
    def set_outside_terms(self, *, confirm: bool = False, **terms: Any) -> TermsSet:
        """`terms` are fields of OutsideTerms. To leave a gridseam ISO takes `confirm`."""
        body, path = build(OutsideTerms, **terms), path_of("outside", "terms")
        return self._http.send("PUT", TermsSet, path, body, confirm=confirm)

    def outside_terms(self) -> OutsideTerms:
        return self._http.get(OutsideTerms, path_of("outside", "terms"))

    def step_tables(self, interval: Moment) -> StepTables:
        """Each feeder's bid as price and MW steps, once the gate has closed."""
        return self._http.get(StepTables, path_of("outside", "bids", utc(interval)))

    def step_tables_csv(self, interval: Moment) -> str:
        return self._http.text(path_of("outside", "bids", utc(interval), "csv"))

    def enter_awards(
        self,
        awards: Sequence[OutsideAward | Fields],
        *,
        confirm: bool = False,
        correct: bool = False,
    ) -> AwardsEntered:
        """`confirm` passes what looks like a slip, and `correct` replaces an earlier award."""
        body, path = build(OutsideAwards, awards=awards), path_of("outside", "awards")
        return self._http.send("POST", AwardsEntered, path, body, confirm=confirm, correct=correct)

    def upload_awards(
        self,
        file: Source,
        interval: Moment | None = None,
        feeder: str | None = None,
        *,
        confirm: bool = False,
        correct: bool = False,
    ) -> AwardsEntered:
        """A table with the column lmp, and perhaps interval, feeder and mw."""
        start = None if interval is None else utc(interval)
        query = {"interval": start, "feeder": feeder, "confirm": confirm, "correct": correct}
        path = path_of("outside", "awards", "file")
        return self._http.upload("POST", AwardsEntered, path, file, **query)
