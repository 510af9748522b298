"""A case on running services. Everything here goes through their public routes."""

import hashlib
import time
from collections.abc import Iterable
from contextlib import ExitStack
from datetime import datetime, timedelta
from itertools import islice

from gridseam.client.dso import DsoClient
from gridseam.client.iso import IsoClient
from gridseam.contracts.dso_registry import DEFAULT_MAX_TAN_PHI, Resource, Storage
from gridseam.contracts.dso_results import ResourceCall
from gridseam.contracts.iso_reserves import CallTerms, ReserveCall
from gridseam.contracts.iso_results import GridSummary
from gridseam.contracts.problems import NotFoundError
from gridseam.errors import Fault, GridseamError, InputError, SolveError
from gridseam.files.names import nearest_hint
from gridseam.files.text import read_bytes
from gridseam_demo.addresses import Address, Addresses
from gridseam_demo.case_file import Case
from gridseam_dso.files.offers import read_offers
from gridseam_dso.market.resources.offers import Offer
from gridseam_dso.network.readers.formats import read_feeder
from gridseam_iso.api.uploads import read_offers_on
from gridseam_iso.network.reading import read_grid

STORAGE_HOURS = 4
"""Offers give no capacity, so a battery holds this long at full power. It starts half full."""
STORAGE_EFFICIENCY = 0.95
GENERATORS = "demo-generators"
_PATIENCE = 60


class Models:
    """The case's files as the demo itself reads them, for the audit. No service sees both sides."""

    def __init__(self, case: Case) -> None:
        self.grid = read_grid(case.grid)
        if faults := [
            Fault(f"feeders.{name}.bus", f"{case.grid.name} has no bus {each.bus}")
            for name, each in case.feeders.items()
            if each.bus not in self.grid.buses
        ]:
            raise InputError(faults)
        units = [unit.name for unit in self.grid.generators]
        for name in sorted(set(case.day.units if case.day else ()).difference(units)):
            cause = f"{case.grid.name} has no such generator{nearest_hint(name, units)}"
            raise InputError.at(f"day.units.{name}", cause)
        self.generators = read_offers_on(self.grid, case.generators) if case.generators else []
        self.feeders = {
            name: read_feeder(each.network, each.source) for name, each in case.feeders.items()
        }
        self.offers = {
            name: read_offers(each.offers, self.feeders[name])
            for name, each in case.feeders.items()
        }


class Market(ExitStack):
    """The operators of the ISO and of each DSO, and one aggregator on each feeder."""

    def __init__(self, case: Case, models: Models, addresses: Addresses) -> None:
        super().__init__()
        self.case, self.models = case, models
        self.iso = self.enter_context(IsoClient(*addresses.iso))
        self.dsos = {
            name: self.enter_context(DsoClient(*addresses.dsos[name])) for name in case.dsos
        }
        self.aggregators: dict[str, DsoClient] = {}
        self.aggregator_addresses: dict[str, Address] = {}

    def dso_of(self, feeder: str) -> DsoClient:
        return self.dsos[self.case.feeders[feeder].dso]

    def load_grid(self) -> GridSummary:
        """An ISO that already has another grid is someone's market, and is left alone."""
        try:
            loaded = self.iso.grid()
        except NotFoundError:
            return self.iso.load_grid(self.case.grid)
        if loaded.sha256 != hashlib.sha256(read_bytes(self.case.grid)).hexdigest():
            raise InputError.at("--iso", f"{self.iso.url} already runs a market on another grid")
        return loaded

    def enrol_dsos(self) -> None:
        for name, dso in self.dsos.items():
            credentials = self.iso.enrol(name, "dso", dso.callback_url)
            dso.link_iso(self.iso.url, credentials.key, credentials.signing_secret)

    def set_up_reserves(self) -> None:
        """The requirements, and the standing offers of the grid's generators."""
        for name, terms in self.case.requirements.items():
            try:
                self.iso.require_reserve(name, **dict(terms))
            except InputError as error:
                raise error.within(f"requirements.{name}") from None
        if self.models.generators:
            self.iso.register_participant(GENERATORS, "generator")
            for offer in self.models.generators:
                self.iso.register_generator(offer.generator, GENERATORS)
            self.iso.post_offers(self.models.generators)

    def call_reserve(self, start: datetime, terms: CallTerms) -> ReserveCall:
        """Returns once each DSO that holds reserve has passed the call on."""
        made, until = self.iso.call_reserve(start, **dict(terms)), time.monotonic() + _PATIENCE
        for award in self.iso.awards(start):
            while award.kind == "feeder" and award.called_mw and not self.calls(award.name, start):
                if time.monotonic() > until:
                    raise GridseamError(f"the call did not reach {award.name}; see its DSO's log")
                time.sleep(0.02)
        return made

    def calls(self, feeder: str, start: datetime) -> list[ResourceCall]:
        """As the feeder's aggregator sees them."""
        return list(self.aggregators[feeder].calls(start, start + timedelta(seconds=1)))

    def register_feeder(self, name: str) -> None:
        """The feeder, its aggregator, and a resource for each offer in its file."""
        feeder, dso = self.case.feeders[name], self.dso_of(name)
        settings = feeder.model_dump(exclude={"dso", "network", "bus", "offers"})
        dso.register_feeder(name, feeder.network, feeder.bus, **settings)
        dso.register_aggregator(aggregator_of(name))
        address = Address(dso.url, dso.issue_key("aggregator", aggregator_of(name)).key)
        self.aggregator_addresses[name] = address
        self.aggregators[name] = self.enter_context(DsoClient(*address))
        self.register_resources(name, self.models.offers[name])

    def register_resources(self, feeder: str, offers: Iterable[Offer]) -> None:
        if resources := [_resource(feeder, offer) for offer in offers]:
            self.dso_of(feeder).register_resources(resources)

    def next_interval(self) -> datetime:
        """The first that lies ahead and that nobody has traded."""
        clock = self.iso.clock()
        latest = [each.start for each in islice(self.iso.intervals(), 1)]
        latest += [each.start for dso in self.dsos.values() for each in islice(dso.intervals(), 1)]
        length = timedelta(seconds=clock.interval_seconds)
        return max([clock.open_interval, *(start + length for start in latest)])

    def post_offers(self, start: datetime | None) -> None:
        """Each aggregator uploads its file: for one interval, or to stand."""
        for name, aggregator in self.aggregators.items():
            if self.models.offers[name]:
                aggregator.upload_offers(self.case.feeders[name].offers, start, name)

    def close_gates(self, start: datetime) -> None:
        """Returns once the ISO has every bid that the DSOs could make."""
        for dso in self.dsos.values():
            dso.close_gate(start, wait=False)
        for dso in self.dsos.values():
            dso.close_gate(start)
        made = [each for dso in self.dsos.values() for each in dso.feeder_intervals(start)]
        if failed := [f"{each.feeder}: {each.failure}" for each in made if each.bid is None]:
            raise SolveError("\n".join(failed))
        if self.iso.interval(start).bids < len(made):
            raise GridseamError(f"not every bid reached {self.iso.url}; see the DSOs' logs")

    def wait_until_settled(self, start: datetime) -> None:
        for dso in self.dsos.values():
            dso.wait_until_settled(start)


def aggregator_of(feeder: str) -> str:
    return f"{feeder[:80]}-aggregator"


def _resource(feeder: str, offer: Offer) -> Resource:
    storage = None
    if offer.kind == "storage":
        charge, discharge = (
            sum(b.mw for b in side) + 0.0 for side in (offer.charge_blocks, offer.blocks)
        )
        capacity = STORAGE_HOURS * max(charge, discharge)
        storage = Storage(
            charge_mw=charge,
            discharge_mw=discharge,
            capacity_mwh=capacity,
            initial_mwh=capacity / 2,
            charge_efficiency=STORAGE_EFFICIENCY,
            discharge_efficiency=STORAGE_EFFICIENCY,
        )
        storage = storage.model_copy(update=vars(offer.managed)) if offer.managed else storage
    return Resource(
        feeder=feeder,
        name=offer.resource,
        aggregator=aggregator_of(feeder),
        kind=offer.kind,
        node=offer.node,
        phases=offer.phases,
        storage=storage,
        # Whoever wrote the case is its operator, and stands behind all that its offers force.
        must_run_mw=sum(block.mw for block in offer.blocks) + 0.0,
        max_tan_phi=max(DEFAULT_MAX_TAN_PHI, abs(offer.tan_phi)),
        max_mvar=offer.max_mvar or None,
    )
