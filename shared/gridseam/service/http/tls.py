"""Serving TLS: the listener's context, its clients' certificates, and what to warn of at start."""

import asyncio
import logging
import ssl
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address

from uvicorn.protocols.http.h11_impl import H11Protocol

from gridseam.service.settings import ServiceSettings
from gridseam.tls import show, trust

log = logging.getLogger(__name__)


class NotingCertificates(H11Protocol):
    """Tells each request whether its connection showed a certificate, which TLS has verified."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        is_shown = bool(transport.get_extra_info("peercert"))
        self.app_state = self.app_state | {"has_certificate": is_shown}


class _TellingWhy(ssl.SSLObject):
    """Asyncio would drop a client with a bad certificate, and tell neither it nor the log."""

    _refusal: ssl.SSLError | None = None

    def do_handshake(self) -> None:
        if self._refusal is not None:
            raise self._refusal
        try:
            super().do_handshake()
        except ssl.SSLCertVerificationError as error:
            log.warning("a client's certificate is refused: %s", error.verify_message)
            self._refusal = error
            raise ssl.SSLWantReadError from error  # One more turn sends the alert that says why.


def server_context(settings: ServiceSettings) -> ssl.SSLContext | None:
    """None for plain HTTP. A client's certificate is verified if shown, and demanded by route."""
    if settings.tls_certificate is None:
        return None
    context, place = _showing_own(settings), settings.tls.place
    if settings.client_ca_bundle:
        trust(context, settings.client_ca_bundle, place("client_ca_bundle"))
        context.verify_mode, context.sslobject_class = ssl.CERT_OPTIONAL, _TellingWhy
    return context


def warnings_of(settings: ServiceSettings) -> Iterator[str]:
    """None of these stops a start, since the clock must run on while a certificate is mended."""
    host, place = settings.host, settings.tls.place
    is_loopback, is_everywhere = host.rstrip(".").lower() == "localhost", not host
    with suppress(ValueError):
        address = ip_address(host)
        is_loopback, is_everywhere = address.is_loopback, address.is_unspecified
    if settings.tls_certificate is None:
        if not is_loopback:
            yield (
                f"listening on {host} without TLS, so keys and offers cross the network as plain "
                f"text; set {place('tls_certificate')} and {place('tls_key')}, or use a TLS proxy"
            )
        return
    as_trusted = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    as_trusted.load_verify_locations(settings.tls_certificate)
    as_trusted.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    as_trusted.check_hostname = not is_everywhere
    server, called = _showing_own(settings), f"{place('tls_certificate')}: clients"
    if cause := _refusal(server, as_trusted, host):
        yield f"{called} may refuse {settings.tls_certificate}: {cause}"
    elif "issuer" in (cause := _refusal(server, settings.tls.context(), host)) or "signed" in cause:
        yield f"{called} need the authority of {settings.tls_certificate} in CA_BUNDLE: {cause}"


def _showing_own(settings: ServiceSettings) -> ssl.SSLContext:
    assert settings.tls_certificate and settings.tls_key
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    places = settings.tls.place("tls_certificate"), settings.tls.place("tls_key")
    show(context, settings.tls_certificate, settings.tls_key, places)
    return context


def _refusal(server: ssl.SSLContext, client: ssl.SSLContext, host: str) -> str:
    """Why this client would refuse the server's certificate, by a handshake in memory."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    asking = client.wrap_bio(back, there, server_hostname=host or "localhost")
    try:
        for end in asking, server.wrap_bio(there, back, server_side=True), asking:
            with suppress(ssl.SSLWantReadError):
                end.do_handshake()
    except ssl.SSLCertVerificationError as error:
        return error.verify_message
    return ""
