"""Certificates from files: whom to trust and what to show, with a bad file named as the cause."""

import os
import ssl
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import httpx

from gridseam.errors import InputError


@dataclass(frozen=True)
class Tls:
    """For outgoing connections."""

    ca_bundle: Path | None = None
    """Authorities to trust beside the system's."""
    client_certificate: Path | None = None
    """Shown to a server that asks for one."""
    client_key: Path | None = None
    prefix: str = ""
    """That of the variables which gave these, if any did."""

    def context(self) -> ssl.SSLContext:
        variable = next((v for v in ("SSL_CERT_FILE", "SSL_CERT_DIR") if os.environ.get(v)), "")
        return _client_context(self, variable, os.environ.get(variable, ""))

    def place(self, name: str) -> str:
        """Where a user sets this."""
        return f"{self.prefix}{name}".upper() if self.prefix else name


@cache
def _client_context(tls: Tls, variable: str, path: str) -> ssl.SSLContext:
    """Loading the authorities takes some 20 ms, and a program may open hundreds of clients."""
    if variable == "SSL_CERT_DIR" and not any(map(os.path.isdir, path.split(os.pathsep))):
        raise InputError.at(variable, f"{path} is not a folder")
    try:
        context = httpx.create_ssl_context()
    except ssl.SSLError:
        raise InputError.at(variable, f"{path} holds no certificate in PEM form") from None
    except OSError as error:
        if error.filename and error.filename == os.environ.get("SSLKEYLOGFILE"):
            variable, path = "SSLKEYLOGFILE", error.filename
        raise InputError.at(variable, f"{path} cannot be opened: {error.strerror}") from None
    if not variable:
        context.load_default_certs()
    if tls.ca_bundle:
        trust(context, tls.ca_bundle, tls.place("ca_bundle"))
    if tls.client_certificate:
        places = tls.place("client_certificate"), tls.place("client_key")
        show(context, tls.client_certificate, tls.client_key or tls.client_certificate, places)
    return context


def trust(context: ssl.SSLContext, bundle: Path, place: str) -> None:
    try:
        context.load_verify_locations(_readable(bundle, place))
    except ssl.SSLError:
        raise InputError.at(place, f"{bundle} holds no certificate in PEM form") from None


def show(context: ssl.SSLContext, certificate: Path, key: Path, places: tuple[str, str]) -> None:
    def refuse_passphrase() -> str:  # OpenSSL would wait for it at the terminal.
        raise InputError.at(places[1], f"{key} needs a passphrase; give a key without one")

    trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), certificate, places[0])
    try:
        context.load_cert_chain(certificate, _readable(key, places[1]), refuse_passphrase)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            cause = f"{key} does not match the first certificate in {certificate}"
        elif error.reason and "TOO_" in error.reason:
            cause = f"{certificate} or its key is too weak ({error.reason})"
        else:
            cause = f"{key} holds no private key in PEM form"
        raise InputError.at(places[1], cause) from None


def _readable(path: Path, place: str) -> Path:
    if "-----BEGIN" in str(path):  # It may be a private key, so it is not quoted.
        raise InputError.at(place, "takes the path of a PEM file, and not its text")
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError.at(place, f"{path} cannot be opened: {error.strerror}") from None
    return path
