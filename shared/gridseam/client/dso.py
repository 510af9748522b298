"""A DSO's client, for its operator and its aggregators."""

import time
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from gridseam.client.dso_days import DayAheadClient
from gridseam.client.outside import OutsideIsoClient
from gridseam.client.paths import interval_path, when_path
from gridseam.client.service import period
from gridseam.client.transport import Fields, Moment, path_of
from gridseam.contracts.administration import SigningSecret
from gridseam.contracts.dso_inputs import (
    ActiveProfile,
    FirmLoad,
    FrozenInputs,
    LoadProfile,
    MeterReading,
    MeterReadings,
    NodeLoad,
    Offer,
    Offers,
    Override,
    OverrideRequest,
    PostedOffer,
)
from gridseam.contracts.dso_registry import (
    Aggregator,
    AggregatorSettings,
    AllowedCallbacks,
    DsoRules,
    Feeder,
    FeederMap,
    FeederSettings,
    IsoLink,
    LinkedIso,
    Network,
    RegisteredResource,
    Resource,
    Resources,
)
from gridseam.contracts.dso_results import (
    FeederInterval,
    Interval,
    NodePrice,
    PowerFlow,
    Replay,
    ResourceAward,
    ResourceCall,
)
from gridseam.contracts.fields import Count, build
from gridseam.contracts.problems import UnavailableError
from gridseam.contracts.statements import MarketName
from gridseam.contracts.taken import FirmLoadTaken, Taken
from gridseam.errors import InputError
from gridseam.files.opendss.models import bundle, is_master
from gridseam.files.text import Source, name_of
from gridseam.intervals import stamp, utc


class DsoClient(OutsideIsoClient, DayAheadClient):
    """Offers and load without an `interval` stand until they are replaced."""

    _PREFIX = "GRIDSEAM_DSO_"

    def rules(self) -> DsoRules:
        return self._http.get(DsoRules, path_of("rules"))

    def link_iso(self, url: str, key: str, signing_secret: str) -> LinkedIso:
        link = build(IsoLink, url=url, key=key, signing_secret=signing_secret)
        return self._http.send("PUT", LinkedIso, path_of("iso"), link)

    def linked_iso(self) -> LinkedIso:
        return self._http.get(LinkedIso, path_of("iso"))

    @property
    def callback_url(self) -> str:
        """Where the ISO should push awards, if it reaches this DSO as the client does."""
        return self.url + path_of("iso", "awards")

    def upload_network(self, file: Source, source: str | None = None) -> Network:
        """A MATPOWER case, pandapower JSON, or an OpenDSS master, folder or zip.

        `source` names the substation to read, if the model has several.
        """
        content = bundle(file) if not isinstance(file, bytes) and is_master(Path(file)) else file
        try:
            return self._http.upload("POST", Network, path_of("networks"), content, source=source)
        except InputError as error:
            raise error.within(name_of(file)) from None

    def register_feeder(
        self,
        name: str,
        network: Source | Network,
        bus: int,
        *,
        source: str | None = None,
        replace: bool = False,
        **settings: Any,
    ) -> Feeder:
        """From a file or an earlier upload. `settings` are further fields of FeederSettings.

        Settings of later releases that are left out are kept, unless `replace`; likewise below.
        """
        path = path_of("feeders", name)
        build(FeederSettings, network="unknown", bus=bus, **settings)
        if not isinstance(network, Network):
            network = self.upload_network(network, source)
        elif source is not None:
            raise InputError.at("source", "is chosen when the network is uploaded")
        body = FeederSettings(network=network.id, bus=bus, **settings)
        return self._http.send("PUT", Feeder, path, body, replace=replace or None)

    def change_feeder(self, name: str, **settings: Any) -> Feeder:
        """Change these settings, and keep the rest."""
        kept = self.feeder(name).model_dump(exclude={"name"})
        body = build(FeederSettings, **kept | settings)
        return self._http.send("PUT", Feeder, path_of("feeders", name), body, replace=True)

    def feeder(self, name: str) -> Feeder:
        return self._http.get(Feeder, path_of("feeders", name))

    def feeders(self) -> Iterator[Feeder]:
        return self._http.items(Feeder, path_of("feeders"))

    def feeder_map(self, name: str) -> FeederMap:
        return self._http.get(FeederMap, path_of("feeders", name, "map"))

    def remove_feeder(self, name: str) -> None:
        self._http.send("DELETE", Feeder, path_of("feeders", name))

    def register_aggregator(self, name: str, webhook_url: str | None = None) -> Aggregator:
        """Then `issue_key("aggregator", name)`."""
        settings = build(AggregatorSettings, webhook_url=webhook_url)
        return self._http.send("PUT", Aggregator, path_of("aggregators", name), settings)

    def allow_callbacks(self, aggregator: str, under: str | None) -> int:
        """Say where its OpenADR callbacks may lie. Returns how many subscriptions this ended."""
        path = path_of("aggregators", aggregator, "callbacks")
        return self._count(
            self._http.send("PUT", Taken, path, build(AllowedCallbacks, under=under))
        )

    def aggregators(self) -> Iterator[Aggregator]:
        return self._http.items(Aggregator, path_of("aggregators"))

    def signing_secret(self, aggregator: str) -> str:
        """That of an aggregator's webhooks."""
        path = path_of("aggregators", aggregator, "signing-secret")
        return self._http.get(SigningSecret, path).signing_secret

    def rotate_signing_secret(self, aggregator: str, overlap_seconds: int | None = None) -> str:
        """The old secret signs too until the overlap ends, by default after a day."""
        path = path_of("aggregators", aggregator, "signing-secret")
        answer = self._http.send("POST", SigningSecret, path, overlap_seconds=overlap_seconds)
        return answer.signing_secret

    def register_resources(
        self, resources: Sequence[Resource | Fields], *, replace: bool = False
    ) -> int:
        body = build(Resources, resources=resources)
        path = path_of("resources")
        return self._count(self._http.send("PUT", Taken, path, body, replace=replace or None))

    def upload_resources(
        self, file: Source, feeder: str, aggregator: str, *, replace: bool = False
    ) -> int:
        """A table with the columns resource, kind and node. An offers file will do."""
        path = path_of("feeders", feeder, "resources", "file")
        query = {"aggregator": aggregator, "replace": replace or None}
        return self._count(self._http.upload("PUT", Taken, path, file, **query))

    def resources(
        self, feeder: str | None = None, search: str | None = None
    ) -> Iterator[RegisteredResource]:
        return self._http.items(
            RegisteredResource, path_of("resources"), feeder=feeder, search=search
        )

    def remove_resource(self, feeder: str, resource: str) -> None:
        self._http.send("DELETE", Count, path_of("feeders", feeder, "resources"), resource=resource)

    def set_load(
        self,
        feeder: str,
        interval: Moment | None = None,
        *,
        scale: float = 1,
        loads: Sequence[NodeLoad | Fields] = (),
        confirm: bool = False,
    ) -> FirmLoad:
        """`confirm` passes a load that looks like a slip of units; likewise below."""
        body = build(FirmLoad, scale=scale, loads=loads)
        return self._http.send(
            "PUT", FirmLoad, _load_path(feeder, interval), body, confirm=confirm or None
        )

    def upload_load(
        self,
        feeder: str,
        file: Source,
        interval: Moment | None = None,
        *,
        confirm: bool = False,
        minutes: int | None = None,
        time_zone: str | None = None,
    ) -> FirmLoad:
        """A table with the columns node and mw. Of one with intervals, it returns the first."""
        path = _load_path(feeder, interval, "file")
        query = {"confirm": confirm or None, "minutes": minutes, "time_zone": time_zone}
        taken = self._http.upload("PUT", FirmLoadTaken, path, file, **query)
        self._hear(taken.warnings)
        return FirmLoad(scale=taken.scale, loads=taken.loads)

    def load(self, feeder: str, interval: Moment | None = None) -> FirmLoad:
        return self._http.get(FirmLoad, _load_path(feeder, interval))

    def load_profile(self, feeder: str) -> ActiveProfile:
        return self._http.get(ActiveProfile, path_of("feeders", feeder, "load-profile"))

    def set_load_profile(
        self,
        feeder: str,
        scales: Sequence[float],
        period_seconds: int = 86_400,
        time_zone: str = "UTC",
        start: date | str | None = None,
        *,
        confirm: bool = False,
    ) -> ActiveProfile:
        when = {"period_seconds": period_seconds, "time_zone": time_zone, "start": start}
        path = path_of("feeders", feeder, "load-profile")
        body = build(LoadProfile, scales=scales, **when)
        return self._http.send("PUT", ActiveProfile, path, body, confirm=confirm or None)

    def upload_load_profile(
        self,
        feeder: str,
        file: Source,
        period_seconds: int = 86_400,
        time_zone: str = "UTC",
        start: date | str | None = None,
        *,
        confirm: bool = False,
    ) -> ActiveProfile:
        """A table with the column scale."""
        when = {"period_seconds": period_seconds, "time_zone": time_zone, "start": start}
        path = path_of("feeders", feeder, "load-profile", "file")
        return self._http.upload("PUT", ActiveProfile, path, file, confirm=confirm or None, **when)

    def override(
        self,
        feeder: str,
        reason: str,
        *,
        resource: str | None = None,
        branch: str | None = None,
        max_mw: float = 0,
        start: Moment | None = None,
        end: Moment | None = None,
    ) -> Override:
        """Derate a resource or a branch to `max_mw`. At 0 it is blocked, or out of service."""
        target = {"resource": resource, "branch": branch, "max_mw": max_mw}
        body = build(OverrideRequest, feeder=feeder, reason=reason, start=start, end=end, **target)
        return self._http.send("POST", Override, path_of("overrides"), body)

    def overrides(self, feeder: str | None = None, lifted: bool = False) -> Iterator[Override]:
        return self._http.items(Override, path_of("overrides"), feeder=feeder, lifted=lifted)

    def lift_override(self, override_id: int) -> Override:
        return self._http.send("DELETE", Override, path_of("overrides", override_id))

    def post_offers(self, offers: Sequence[Offer | Fields], interval: Moment | None = None) -> int:
        """All or none. LateError once the interval's gate has closed."""
        body = build(Offers, offers=offers)
        return self._count(self._http.send("PUT", Taken, when_path("offers", interval), body))

    def upload_offers(
        self,
        file: Source,
        interval: Moment | None = None,
        feeder: str | None = None,
        *,
        minutes: int | None = None,
        time_zone: str | None = None,
    ) -> int:
        """A table with one row for each block: resource, mw, price, and perhaps interval."""
        path = when_path("offers", interval, "file")
        query = {"feeder": feeder, "minutes": minutes, "time_zone": time_zone}
        return self._count(self._http.upload("PUT", Taken, path, file, **query))

    def offers(
        self, interval: Moment | None = None, feeder: str | None = None
    ) -> Iterator[PostedOffer]:
        return self._http.items(PostedOffer, when_path("offers", interval), feeder=feeder)

    def withdraw_offer(
        self, resource: str, interval: Moment | None = None, feeder: str | None = None
    ) -> bool:
        """Whether there was one."""
        path = when_path("offers", interval)
        return bool(self._http.send("DELETE", Count, path, resource=resource, feeder=feeder).count)

    def close_gate(self, interval: Moment, wait: bool = True) -> Interval:
        """With `wait`, it returns once the bids are with the ISO, or the ISO is found away."""
        return self._http.send("POST", Interval, interval_path(interval, "close"), wait=wait)

    def interval(self, interval: Moment) -> Interval:
        return self._http.get(Interval, interval_path(interval))

    def intervals(
        self, start: Moment | None = None, end: Moment | None = None
    ) -> Iterator[Interval]:
        """Newest first."""
        return self._http.items(Interval, path_of("intervals"), **period(start, end))

    def wait_until_settled(self, interval: Moment, timeout: float = 300) -> Interval:
        deadline, pause = time.monotonic() + timeout, 0.005
        while (found := self.interval(interval)).state != "settled":
            if time.monotonic() > deadline:
                cause = f"{stamp(found.start)} is still {found.state} after {timeout:g} s"
                raise UnavailableError(cause)
            time.sleep(pause := min(pause * 1.3, 0.5))
        return found

    def feeder_intervals(self, interval: Moment) -> Iterator[FeederInterval]:
        """Each feeder's bid, award and dispatch."""
        return self._http.items(FeederInterval, interval_path(interval, "feeders"))

    def feeder_interval(self, interval: Moment, feeder: str) -> FeederInterval:
        return self._http.get(FeederInterval, interval_path(interval, "feeders", feeder))

    def frozen_inputs(self, interval: Moment, feeder: str) -> FrozenInputs:
        return self._http.get(FrozenInputs, interval_path(interval, "feeders", feeder, "inputs"))

    def prices(
        self, interval: Moment, feeder: str, *, market: MarketName | None = None
    ) -> Iterator[NodePrice]:
        """In real time, unless `market` is "day-ahead"; likewise `prices_csv`."""
        path = interval_path(interval, "feeders", feeder, "prices")
        return self._http.items(NodePrice, path, market=market)

    def power_flow(self, interval: Moment, feeder: str) -> PowerFlow:
        return self._http.get(PowerFlow, interval_path(interval, "feeders", feeder, "power-flow"))

    def awards(
        self,
        interval: Moment | None = None,
        *,
        start: Moment | None = None,
        end: Moment | None = None,
        feeder: str | None = None,
        resource: str | None = None,
        aggregator: str | None = None,
        newest_first: bool = False,
    ) -> Iterator[ResourceAward]:
        """Of one interval, or else of a period."""
        if interval is not None:
            start, end = utc(interval), utc(interval) + timedelta(seconds=1)
        only = {"feeder": feeder, "resource": resource, "aggregator": aggregator}
        query = only | period(start, end) | {"newest_first": newest_first}
        return self._http.items(ResourceAward, path_of("awards"), **query)

    def calls(
        self, start: Moment | None = None, end: Moment | None = None, *, feeder: str | None = None
    ) -> Iterator[ResourceCall]:
        """The latest call on each resource's reserve, in each interval of a period."""
        return self._http.items(ResourceCall, path_of("calls"), feeder=feeder, **period(start, end))

    def prices_csv(
        self,
        start: Moment | None = None,
        end: Moment | None = None,
        feeder: str | None = None,
        *,
        market: MarketName | None = None,
    ) -> str:
        """In gridstatus's columns."""
        path = path_of("prices", "csv")
        return self._http.text(path, feeder=feeder, market=market, **period(start, end))

    def post_readings(
        self, readings: Sequence[MeterReading | Fields], *, confirm: bool = False
    ) -> int:
        """Returns how many were new or corrected. `confirm` passes what looks like a slip."""
        body = build(MeterReadings, readings=readings)
        return self._http.send(
            "POST", Count, path_of("readings"), body, confirm=confirm or None
        ).count

    def upload_readings(
        self,
        file: Source,
        interval: Moment | None = None,
        feeder: str | None = None,
        *,
        confirm: bool = False,
        minutes: int | None = None,
        time_zone: str | None = None,
    ) -> int:
        """A table with the columns resource, mw or mwh, and interval unless that is given."""
        start = None if interval is None else utc(interval)
        path = path_of("readings", "file")
        query = {"interval": start, "feeder": feeder, "confirm": confirm or None}
        timing = {"minutes": minutes, "time_zone": time_zone}
        return self._count(self._http.upload("POST", Taken, path, file, **query, **timing))

    def replay(self, interval: Moment) -> Replay:
        return self._http.send("POST", Replay, interval_path(interval, "replay"))


def _load_path(feeder: str, interval: Moment | None, *rest: str) -> str:
    when = "standing" if interval is None else utc(interval)
    return path_of("feeders", feeder, "load", when, *rest)
