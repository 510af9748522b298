"""What the DSO asks of the ISO: its rules, and awards whose push did not come."""

import logging
from datetime import date, datetime

from sqlalchemy.orm import Session

from gridseam.client.connections import TlsError
from gridseam.client.iso import IsoClient
from gridseam.contracts.dso_registry import IsoLink, LinkedIso
from gridseam.contracts.exchange import Award, Rules
from gridseam.contracts.problems import ConflictError, NotFoundError, ServiceError, UnavailableError
from gridseam.errors import GridseamError, InputError
from gridseam.service.delivery import outbox
from gridseam.service.runtime.service import Service
from gridseam.service.storage.tables import EndpointRow
from gridseam_dso.market.settlement.entries import ISO
from gridseam_dso.store.intervals import market_row

log = logging.getLogger(__name__)

_RESTS = "no bids go to this ISO while an outside ISO's terms are set; link it again to end them"


def try_link(service: Service, link: IsoLink) -> Rules | None:
    """The ISO's rules, or None if it is away: the two services may start in either order."""
    try:
        with _connect(service, link.url, link.key) as iso:
            rules = iso.rules()
    except TlsError as error:
        raise InputError.at("url", str(error)) from None
    except UnavailableError as error:
        log.warning("the ISO is linked unchecked: %s", error)
        return None
    except ServiceError as error:
        place = "key" if error.status in (401, 403) else "url"
        raise InputError.at(place, f"the ISO did not give its rules: {error}") from None
    if rules.interval_seconds != (own := service.schedule.intervals.seconds):
        cause = f"the ISO's intervals last {rules.interval_seconds} s, and this DSO's {own} s"
        raise InputError.at("url", cause)
    return rules


def store_link(db: Session, link: IsoLink, rules: Rules | None) -> LinkedIso:
    outbox.set_endpoint(db, ISO, link.url, link.signing_secret, link.key)
    row = market_row(db)
    ended = (
        "the outside ISO's terms end at the next gate; enter the awards of earlier gates as before"
    )
    warnings = [ended] if row.outside_terms else []
    row.iso_rules, row.outside_terms = rules.model_dump() if rules else None, None
    return LinkedIso(url=link.url, rules=rules, warnings=warnings)


def describe_link(db: Session) -> LinkedIso:
    if (endpoint := db.get(EndpointRow, ISO)) is None or endpoint.url is None:
        raise NotFoundError("no ISO is linked")
    row = market_row(db)
    rules = Rules(**row.iso_rules) if row.iso_rules else None
    return LinkedIso(url=endpoint.url, rules=rules, warnings=[_RESTS] if row.outside_terms else [])


def refresh_rules(service: Service) -> None:
    """While the ISO is away, its last rules stand."""
    try:
        with _linked(service) as iso:
            rules = iso.rules().model_dump()
    except GridseamError:
        return
    with service.database.read() as db:
        if market_row(db).iso_rules == rules:
            return
    with service.database.write() as db:
        market_row(db).iso_rules = rules


def bus_warnings(service: Service, bus: int) -> list[str]:
    """Nothing where the ISO cannot say: it is away, has no grid, or is of the first release."""
    try:
        with _linked(service) as iso:
            refusal = iso.bus(bus).refusal
    except GridseamError:
        return []
    return [f"the ISO will refuse this feeder's bids: {refusal}"] if refusal else []


def fetch_awards(service: Service, start: datetime) -> list[Award] | None:
    """None if the ISO has not cleared the interval. Any other failure raises."""
    with _linked(service, for_earlier_bids=True) as iso:
        try:
            awards = iso.feeder_awards(start)
        except NotFoundError:
            return None
    return [award for award in awards if award.interval == start]


def day_awards(service: Service, day: date) -> list[Award]:
    """NotFoundError while the ISO may yet clear the day."""
    with _linked(service, for_earlier_bids=True) as iso:
        return iso.feeder_day_awards(day)


def retire_feeder(service: Service, feeder: str) -> None:
    """Otherwise the ISO would go on clearing its default bid."""
    with service.database.read() as db:
        if db.get(EndpointRow, ISO) is None or market_row(db).outside_terms:
            return
    try:
        with _linked(service) as iso:
            iso.retire_feeder(iso.me().owner, feeder)
    except GridseamError as error:
        raise ConflictError(f"the ISO must retire the feeder first, and did not: {error}") from None


def _linked(service: Service, *, for_earlier_bids: bool = False) -> IsoClient:
    with service.database.read() as db:
        if market_row(db).outside_terms and not for_earlier_bids:
            raise UnavailableError(_RESTS)
        endpoint = db.get(EndpointRow, ISO)
    if endpoint is None or endpoint.url is None or endpoint.bearer_key is None:
        raise UnavailableError("no ISO is linked")
    return _connect(service, endpoint.url, endpoint.bearer_key)


def _connect(service: Service, url: str, key: str) -> IsoClient:
    settings = service.settings
    return IsoClient(url, key, retries=0, timeout=settings.push_timeout_seconds, tls=settings.tls)
