"""Proxies and certificates. Every proxy and server here is the test's own, on loopback."""

import os
from contextlib import suppress

import httpx
import pytest

from gridseam.client import IsoClient, ServiceError, UnavailableError, connections
from gridseam.client.connections import route_to
from gridseam.errors import InputError
from tests.shared.service.hosting import receiving, self_signed
from tests.shared.service.postgresql import free_port

PROXY = "http://127.0.0.1:9"


@pytest.fixture(autouse=True)
def variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    for name in "SSL_CERT_FILE", "SSL_CERT_DIR":
        monkeypatch.delenv(name, raising=False)
    return lambda **values: [monkeypatch.setenv(name, str(v)) for name, v in values.items()]


def call(url):
    """The receivers answer nothing that a client can read, so only their records tell."""
    with IsoClient(url, "the-key", retries=0) as client, suppress(ServiceError):
        client.issue_key("monitor", "me")


def is_proxied(url):
    return "proxy" in route_to(httpx.URL(url)).options


@pytest.mark.parametrize("variable", ["HTTP_PROXY", "http_proxy", "ALL_PROXY"])
def test_a_key_for_loopback_never_goes_to_the_proxy(variables, variable):
    with receiving() as (proxy, proxied), receiving() as (url, received):
        variables(**{variable: proxy})
        call(url)
    assert (len(proxied), len(received)) == (0, 1)


def test_another_host_is_reached_through_the_proxy(variables):
    with receiving() as (proxy, proxied):
        variables(HTTP_PROXY=proxy.removeprefix("http://"))
        call("http://iso.invalid")
    assert [headers["Host"] for headers, _ in proxied] == ["iso.invalid"]


def test_a_proxy_that_is_down_is_named(variables):
    variables(HTTP_PROXY=f"http://127.0.0.1:{free_port()}")
    named = pytest.raises(UnavailableError, match="through the proxy in HTTP_PROXY")
    with IsoClient("http://iso.invalid", "key", retries=0) as client, named:
        client.me()


@pytest.mark.parametrize(
    ("no_proxy", "host", "proxied"),
    [
        ("", "LOCALHOST:8000", False),
        ("", "iso.localhost.", False),
        ("", "127.8.9.10", False),
        ("", "[::1]:8000", False),
        ("", "[::ffff:127.0.0.1]", False),
        ("", "localhost.example", True),
        ("", "127.0.0.1.example", True),
        ("fd00::/8", "[fd12::1]", False),
        ("fd00::/8", "[2001:db8::1]", True),
        ("fd00::/8, 192.0.2.0/24", "192.0.2.7:80", False),
        ("[2001:db8::1]:8000", "[2001:db8::1]:8000", False),
        ("a.example,*", "iso.example", False),
        (".example", "iso.example", False),
        ("*.EXAMPLE", "iso.example", False),
        ("so.example", "iso.example", True),
        ("iso.example:8000", "iso.example:8000", False),
        ("iso.example:8000", "iso.example:8001", True),
        ("iso.example:80", "iso.example", False),
        ("http://iso.example", "iso.example", False),
        ("<local>,,:::,[,/,.", "iso.example", True),
    ],
)
def test_loopback_and_what_no_proxy_lists_go_direct(variables, no_proxy, host, proxied):
    variables(HTTP_PROXY=PROXY, NO_PROXY=no_proxy)
    assert is_proxied(f"http://{host}") == proxied


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("ALL_PROXY", "socks5://me:hunter2@127.0.0.1:9"),
        ("all_proxy", "socks4://me:hunter2@127.0.0.1:9"),
        ("HTTPS_PROXY", "http://me:hunter2@127.0.0.1:port"),
        ("HTTPS_PROXY", "http://"),
        ("SSL_CERT_FILE", "missing.pem"),
        ("SSL_CERT_FILE", __file__),
        ("SSL_CERT_DIR", "missing"),
    ],
)
def test_a_bad_variable_is_named_where_it_is_needed_and_harmless_elsewhere(
    variables, monkeypatch, variable, value
):
    monkeypatch.setattr(connections, "find_spec", lambda _: None)
    variables(**{variable: value})
    with pytest.raises(InputError, match=f"^{variable}: ") as refusal:
        IsoClient("https://iso.invalid", "key")
    assert "hunter2" not in str(refusal.value)
    with receiving() as (url, received):
        call(url)
    assert received


def test_a_certificate_is_refused_at_once_until_it_is_trusted(variables, tmp_path):
    certificate, tls = self_signed(tmp_path)
    with receiving(tls=tls) as (url, received):
        refused = pytest.raises(UnavailableError, match=r"not trusted: self.signed.*SSL_CERT_FILE")
        with IsoClient(url, "key", retries=500) as client, refused:
            client.me()
        variables(SSL_CERT_FILE=certificate)
        call(url)
    assert len(received) == 1
