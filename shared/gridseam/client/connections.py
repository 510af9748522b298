"""How an address is reached: through which proxy, and trusting which certificates.

httpx would read these variables itself, but it sends loopback to the proxy too, and fails on
variables that the address has no use for.
"""

import os
import ssl
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from ipaddress import ip_address, ip_network
from typing import Any
from urllib import request

import httpx

from gridseam.contracts.problems import UnavailableError
from gridseam.errors import InputError
from gridseam.tls import Tls

_TRUST_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
"""For plain HTTP, which needs no certificates."""
_CUT_SHORT = ssl.SSLEOFError, ssl.SSLSyscallError, ssl.SSLZeroReturnError
_WAITING = ssl.SSLWantReadError, ssl.SSLWantWriteError
_UNKNOWN_ISSUER = 2, 18, 19, 20, 21
"""OpenSSL's codes for a chain that ends at no authority that we trust."""


class TlsError(UnavailableError):
    """The other side answers, but no secure connection can be made. Trying again will not help."""


@dataclass(frozen=True)
class Route:
    options: dict[str, Any]
    """For an httpx client."""
    proxy_variable: str = ""
    tls: Tls | None = None
    """None for plain HTTP."""

    def failure(self, error: BaseException) -> tuple[type[UnavailableError], str]:
        """The kind and the cause of a request that got no answer."""
        via = f" (through the proxy in {self.proxy_variable})" if self.proxy_variable else ""
        link: BaseException | None = error
        cause = ""
        while link is not None:
            if isinstance(link, ssl.SSLCertVerificationError):
                cause = f"its certificate is not trusted: {link.verify_message}{via}"
                if link.verify_code in _UNKNOWN_ISSUER:
                    place = (self.tls or Tls()).place("ca_bundle")
                    cause += f"; {place} or SSL_CERT_FILE can name a private authority"
                return TlsError, cause
            if isinstance(link, ssl.SSLError) and not isinstance(link, _CUT_SHORT + _WAITING):
                if any(word in str(link.reason) for word in ("CERTIFICATE", "UNKNOWN_CA")):
                    return TlsError, f"it refused our client certificate with {link.reason}{via}"
                return TlsError, f"TLS failed with {link.reason}{via}; does it speak plain http://?"
            cause = cause or str(link)
            link = link.__cause__ or link.__context__
        is_dropped = self.tls is None and isinstance(error, httpx.RemoteProtocolError)
        hint = "; if it serves TLS, use https://" * is_dropped
        return UnavailableError, f"{(cause or type(error).__name__).rstrip('.')}{via}{hint}"


def route_to(url: httpx.URL, tls: Tls | None = None) -> Route:
    """A variable that is needed and cannot be used raises an InputError that names it."""
    tls = tls or Tls()
    used = tls if url.scheme == "https" else None
    options = {"trust_env": False, "verify": used.context() if used else _TRUST_NOBODY}
    proxies = request.getproxies()
    scheme = next((scheme for scheme in (url.scheme, "all") if proxies.get(scheme)), None)
    if scheme is None or _is_direct(url, proxies.get("no", "")):
        return Route(options, tls=used)
    variable = f"{scheme}_proxy" if os.environ.get(f"{scheme}_proxy") else f"{scheme.upper()}_PROXY"
    return Route(options | {"proxy": _proxy(proxies[scheme], variable, tls)}, variable, used)


def _is_direct(url: httpx.URL, no_proxy: str) -> bool:
    host, port = url.host.rstrip("."), url.port or (443 if url.scheme == "https" else 80)
    for entry in f"localhost 127.0.0.0/8 ::1 0.0.0.0 :: {no_proxy}".replace(",", " ").split():
        entry = entry.lower().removeprefix(f"{url.scheme}://").removeprefix("all://").rstrip("/")
        entry = entry.removesuffix(f":{port}") if _has_port(entry) else entry
        with suppress(ValueError):
            address = ip_address(host)
            address = getattr(address, "ipv4_mapped", None) or address
            if address in ip_network(entry.replace("[", "").replace("]", ""), strict=False):
                return True
        if entry == "*" or f".{host}".endswith(f".{entry.lstrip('*.')}"):
            return True
    # Windows and macOS keep a proxy, and its exceptions, in the system's settings.
    return not request.getproxies_environment() and bool(request.proxy_bypass(host))


def _has_port(entry: str) -> bool:
    return entry.count(":") == 1 or "]:" in entry


def _proxy(address: str, variable: str, tls: Tls) -> httpx.Proxy:
    """No message quotes the address, which may hold a password."""
    try:
        url = httpx.URL(address if "://" in address else f"http://{address}")
        trusted = tls.context() if url.scheme == "https" else None
        proxy = httpx.Proxy(url, ssl_context=trusted) if url.host else None
    except (httpx.InvalidURL, ValueError):
        proxy = None
    if proxy is None:
        raise InputError.at(variable, "must be an http://, https:// or socks5:// address")
    if proxy.url.scheme.startswith("socks") and find_spec("socksio") is None:
        cause = "a SOCKS proxy needs: pip install 'httpx[socks]'; or list the host in NO_PROXY"
        raise InputError.at(variable, cause)
    return proxy
