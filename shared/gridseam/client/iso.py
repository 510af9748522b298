"""The ISO's client, for its operator, its generators and its DSOs."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from gridseam.client.iso_days import IsoDays
from gridseam.client.iso_reserves import IsoReserves
from gridseam.client.paths import interval_path, when_path
from gridseam.client.service import period
from gridseam.client.transport import Fields, Moment, build, path_of
from gridseam.contracts.administration import SigningSecret
from gridseam.contracts.exchange import Award, Awards, Bid, Bids, Rules
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_inputs import (
    DefaultBid,
    GeneratorOffer,
    GeneratorOffers,
    GeneratorTerms,
    GridLoad,
    GridReading,
    GridReadings,
    OutageTerms,
    ParticipantTerms,
    Role,
)
from gridseam.contracts.iso_results import (
    BranchFlow,
    BusAccess,
    BusPrice,
    ClearingReport,
    Credentials,
    Generator,
    GridAward,
    GridBranch,
    GridFeeder,
    GridInterval,
    GridReplay,
    GridSummary,
    Outage,
    Participant,
    Supply,
)
from gridseam.contracts.statements import MarketName
from gridseam.contracts.taken import GridLoadTaken, Taken
from gridseam.files.grids import refuse_folder
from gridseam.files.text import Source
from gridseam.intervals import utc


class IsoClient(IsoDays, IsoReserves):
    """Offers and load without an `interval` stand until they are replaced."""

    _PREFIX = "GRIDSEAM_ISO_"

    def rules(self) -> Rules:
        return self._http.get(Rules, path_of("rules"))

    def bus(self, bus: int) -> BusAccess:
        """Whether this DSO may bid there."""
        return self._http.get(BusAccess, path_of("buses", bus))

    def load_grid(self, file: Source) -> GridSummary:
        """Upload a MATPOWER case, a PSS/E `.raw` file or pandapower JSON, by path or content."""
        refuse_folder(file)
        return self._http.upload("PUT", GridSummary, path_of("grid"), file)

    def grid(self) -> GridSummary:
        return self._http.get(GridSummary, path_of("grid"))

    def branches(self, search: str | None = None) -> Iterator[GridBranch]:
        return self._http.items(GridBranch, path_of("grid", "branches"), search=search)

    def register_participant(
        self,
        name: str,
        role: Role,
        callback_url: str | None = None,
        buses: Sequence[int] | None = None,
    ) -> Participant:
        terms = build(ParticipantTerms, role=role, callback_url=callback_url, buses=buses)
        return self._http.send("PUT", Participant, path_of("participants", name), terms)

    def enrol(
        self,
        name: str,
        role: Role,
        callback_url: str | None = None,
        buses: Sequence[int] | None = None,
    ) -> Credentials:
        """Register a participant, and get a new key and the signing secret to hand to it."""
        self._hear(self.register_participant(name, role, callback_url, buses).warnings)
        secret = self._http.get(SigningSecret, path_of("participants", name, "signing-secret"))
        key = self.issue_key(role, name).key
        return Credentials(key=key, signing_secret=secret.signing_secret)

    def rotate_signing_secret(self, participant: str) -> str:
        path = path_of("participants", participant, "signing-secret")
        return self._http.send("POST", SigningSecret, path).signing_secret

    def participants(self) -> Iterator[Participant]:
        return self._http.items(Participant, path_of("participants"))

    def register_generator(
        self,
        name: str,
        participant: str,
        bus: int | None = None,
        *,
        ramp_up_mw_per_minute: float | None = None,
        ramp_down_mw_per_minute: float | None = None,
        commitment: Fields | None = None,
        storage: Fields | None = None,
    ) -> Generator:
        terms = build(
            GeneratorTerms,
            participant=participant,
            bus=bus,
            ramp_up_mw_per_minute=ramp_up_mw_per_minute,
            ramp_down_mw_per_minute=ramp_down_mw_per_minute,
            commitment=commitment,
            storage=storage,
        )
        return self._http.send("PUT", Generator, path_of("generators", name), terms)

    def generators(self) -> Iterator[Generator]:
        return self._http.items(Generator, path_of("generators"))

    def retire_generator(self, name: str) -> None:
        self._http.send("DELETE", Count, path_of("generators", name))

    def set_default_bid(
        self, dso: str, feeder: str, bus: int, points: Sequence[Sequence[float]] | None
    ) -> GridFeeder:
        default = build(DefaultBid, bus=bus, points=points)
        return self._http.send("PUT", GridFeeder, path_of("feeders", dso, feeder), default)

    def feeders(self) -> Iterator[GridFeeder]:
        return self._http.items(GridFeeder, path_of("feeders"))

    def retire_feeder(self, dso: str, feeder: str) -> None:
        """No default bid is used for it any more."""
        self._http.send("DELETE", Count, path_of("feeders", dso, feeder))

    def schedule_outage(
        self,
        name: str,
        start: Moment,
        end: Moment | None = None,
        *,
        branch: str | None = None,
        generator: str | None = None,
        reason: str | None = None,
    ) -> Outage:
        terms = build(
            OutageTerms, branch=branch, generator=generator, start=start, end=end, reason=reason
        )
        return self._http.send("PUT", Outage, path_of("outages", name), terms)

    def outages(self) -> Iterator[Outage]:
        return self._http.items(Outage, path_of("outages"))

    def cancel_outage(self, name: str) -> None:
        self._http.send("DELETE", Count, path_of("outages", name))

    def set_load(
        self,
        interval: Moment | None = None,
        *,
        scale: float = 1,
        buses: Mapping[int, float] | None = None,
        profile: Sequence[float] | None = None,
        time_zone: str = "UTC",
        period_seconds: int = 86_400,
        start: date | str | None = None,
    ) -> GridLoad:
        listed = [{"bus": bus, "mw": mw} for bus, mw in (buses or {}).items()]
        when = {"period_seconds": period_seconds, "time_zone": time_zone, "start": start}
        load = build(GridLoad, scale=scale, buses=listed, profile=profile, **when)
        return self._load(self._http.send("PUT", GridLoadTaken, when_path("load", interval), load))

    def upload_load(
        self,
        file: Source,
        interval: Moment | None = None,
        *,
        minutes: int | None = None,
        time_zone: str | None = None,
        confirm: bool = False,
    ) -> GridLoad:
        """A table with the columns bus and mw. Of one with intervals, it returns the first."""
        path = when_path("load", interval, "file")
        query = {"minutes": minutes, "time_zone": time_zone, "confirm": confirm or None}
        return self._load(self._http.upload("PUT", GridLoadTaken, path, file, **query))

    def upload_load_profile(
        self,
        file: Source,
        period_seconds: int = 86_400,
        time_zone: str = "UTC",
        start: date | str | None = None,
    ) -> GridLoadTaken:
        """A table with the column scale. The standing load keeps its scale and its buses."""
        when = {"period_seconds": period_seconds, "time_zone": time_zone, "start": start}
        return self._http.upload(
            "PUT", GridLoadTaken, path_of("load-profile", "file"), file, **when
        )

    def _load(self, taken: GridLoadTaken) -> GridLoad:
        self._hear(taken.warnings)
        return GridLoad(**{name: getattr(taken, name) for name in GridLoad.model_fields})

    def load(self, interval: Moment | None = None) -> GridLoad:
        return self._http.get(GridLoad, when_path("load", interval))

    def post_offers(
        self, offers: Sequence[GeneratorOffer | Fields], interval: Moment | None = None
    ) -> int:
        body = build(GeneratorOffers, offers=offers)
        return self._http.send("PUT", Count, when_path("offers", interval), body).count

    def upload_offers(
        self,
        file: Source,
        interval: Moment | None = None,
        *,
        minutes: int | None = None,
        time_zone: str | None = None,
    ) -> int:
        """A table with one row for each block: generator, mw, price, and perhaps interval."""
        path = when_path("offers", interval, "file")
        query = {"minutes": minutes, "time_zone": time_zone}
        return self._count(self._http.upload("PUT", Taken, path, file, **query))

    def offers(self, interval: Moment | None = None) -> Iterator[GeneratorOffer]:
        return self._http.items(GeneratorOffer, when_path("offers", interval))

    def withdraw_offer(self, generator: str, interval: Moment | None = None) -> None:
        self._http.send("DELETE", Count, when_path("offers", interval), generator=generator)

    def submit_bids(self, bids: Sequence[Bid | Fields], *, takes: Sequence[str] = ()) -> int:
        """`takes` names the optional fields that your awards may have, such as "amount"."""
        body = build(Bids, bids=bids)
        return self._http.send("POST", Count, path_of("bids"), body, takes=list(takes)).count

    def feeder_awards(self, interval: Moment) -> list[Award]:
        """A DSO's own. NotFoundError until the interval has cleared."""
        return self._http.get(Awards, interval_path(interval, "feeder-awards")).awards

    def clear(self, interval: Moment) -> ClearingReport:
        """Close the gate, clear and settle. For a cleared interval, the report that it has."""
        return self._http.send("POST", ClearingReport, interval_path(interval, "clearing"))

    def clearing(self, interval: Moment) -> ClearingReport:
        return self._http.get(ClearingReport, interval_path(interval, "clearing"))

    def replay(self, interval: Moment) -> GridReplay:
        return self._http.send("POST", GridReplay, interval_path(interval, "replay"))

    def intervals(
        self, start: Moment | None = None, end: Moment | None = None
    ) -> Iterator[GridInterval]:
        """Newest first."""
        return self._http.items(GridInterval, path_of("intervals"), **period(start, end))

    def interval(self, interval: Moment) -> GridInterval:
        return self._http.get(GridInterval, interval_path(interval))

    def supply(self, interval: Moment) -> Iterator[Supply]:
        """The offers and bids as they enter the clearing."""
        return self._http.items(Supply, interval_path(interval, "supply"))

    def awards(self, interval: Moment) -> Iterator[GridAward]:
        return self._http.items(GridAward, interval_path(interval, "awards"))

    def prices(self, interval: Moment) -> Iterator[BusPrice]:
        return self._http.items(BusPrice, interval_path(interval, "prices"))

    def prices_at(
        self,
        bus: int,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        market: MarketName | None = None,
    ) -> Iterator[BusPrice]:
        return self._http.items(
            BusPrice, path_of("prices"), bus=bus, market=market, **period(start, end)
        )

    def prices_csv(
        self,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        market: MarketName | None = None,
    ) -> str:
        """In gridstatus's columns."""
        return self._http.text(path_of("prices", "csv"), market=market, **period(start, end))

    def flows(self, interval: Moment) -> Iterator[BranchFlow]:
        return self._http.items(BranchFlow, interval_path(interval, "flows"))

    def post_readings(
        self, interval: Moment, readings: Sequence[GridReading | Fields], *, confirm: bool = False
    ) -> int:
        """Returns how many were new or corrected. `confirm` passes what looks like a slip."""
        body = build(GridReadings, readings=readings)
        path = interval_path(interval, "readings")
        return self._http.send("POST", Count, path, body, confirm=confirm or None).count

    def upload_readings(
        self,
        file: Source,
        interval: Moment | None = None,
        *,
        confirm: bool = False,
        minutes: int | None = None,
        time_zone: str | None = None,
    ) -> int:
        """A table with the columns resource, mw or mwh, and interval unless that is given."""
        start = None if interval is None else utc(interval)
        query = {"interval": start, "minutes": minutes, "time_zone": time_zone}
        path = path_of("readings", "file")
        taken = self._http.upload("POST", Taken, path, file, confirm=confirm or None, **query)
        return self._count(taken)
