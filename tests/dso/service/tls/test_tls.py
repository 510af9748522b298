"""TLS between real services on loopback, with certificates from a private authority."""

import os
import ssl
import subprocess
import sys
from datetime import UTC, datetime
from types import SimpleNamespace

import httpx
import pytest

from gridseam.client import AuthenticationError, DsoClient, IsoClient, Tls, UnavailableError
from gridseam.errors import InputError
from gridseam.service.http.tls import server_context, warnings_of
from gridseam_dso.settings import DsoSettings
from tests.dso.service.markets import PAPER_OFFERS
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import OPERATOR_KEY, Authority, eventually, receiving

PAST = {
    "not_before": datetime(2001, 1, 1, tzinfo=UTC),
    "not_after": datetime(2002, 1, 1, tzinfo=UTC),
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Pairs of a certificate and its key. The tests' own clients trust the authority `ca`."""
    ours, other = Authority(tmp_path), Authority(tmp_path, "other")
    for service in "ISO", "DSO":
        monkeypatch.setenv(f"GRIDSEAM_{service}_CA_BUNDLE", str(ours.file))
    return SimpleNamespace(
        ca=ours.file,
        good=ours.issue("good"),
        expired=ours.issue("expired", **PAST),
        misnamed=ours.issue("misnamed", "iso.example"),
        stranger=other.issue("stranger"),
    )


def serving(pair):
    return {"tls_certificate": pair[0], "tls_key": pair[1]}


def showing(pair):
    return {"client_certificate": pair[0], "client_key": pair[1]}


def test_a_market_trades_with_each_side_showing_its_certificate(start, files):
    mutual = serving(files.good) | showing(files.good) | {"client_ca_bundle": files.ca}
    iso, dso = start.iso(**mutual), start.dso(**mutual)
    dso.link(iso)
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    assert dso.operator.callback_url.startswith("https://")
    assert dso.trade()["DDG2"].mw == pytest.approx(0.1)
    assert "DDG2" in dso.http.get("/console/pages/market", params={"interval": NOON}).text

    assert "client certificate" in dso.push(b"{}").json()["detail"]
    key = dso.credentials.key
    with pytest.raises(AuthenticationError, match="a client certificate is needed"):
        iso.client(key).rules()
    for pair, cause in (files.expired, "CERTIFICATE_EXPIRED"), (files.stranger, "UNKNOWN_CA"):
        with pytest.raises(UnavailableError, match=f"refused our client certificate.*{cause}"):
            iso.client(key, tls=Tls(files.ca, *pair), retries=500).rules()
    with pytest.raises(UnavailableError, match="use https://"):
        IsoClient(iso.url.replace("https", "http"), key, retries=0).rules()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("expired", "has expired"), ("misnamed", "mismatch"), ("stranger", "issuer.*CA_BUNDLE")],
)
def test_a_bad_certificate_is_named_at_start_and_by_clients_links_and_pushes(
    start,
    files,
    name,
    cause,
):
    settings = DsoSettings(**serving(getattr(files, name)))
    [warning] = warnings_of(settings)
    assert "GRIDSEAM_DSO_TLS_CERTIFICATE" in warning and cause.split(".")[0] in warning
    dso = start.linked()
    with receiving(tls=server_context(settings)) as (url, received):
        refused = pytest.raises(UnavailableError, match=cause)
        with DsoClient(url, "key", retries=500) as client, refused:
            client.me()
        with pytest.raises(InputError, match=cause):
            dso.operator.link_iso(url, **dso.credentials.model_dump())
        dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
        dso.operator.register_aggregator("acme", url)
        dso.trade()
        failed = eventually(lambda: [d for d in dso.operator.deliveries() if d.last_error])
        assert cause.split(".")[0] in failed[0].last_error
    assert not received


def test_a_file_that_cannot_serve_is_refused_with_its_setting(files, tmp_path):
    certificate, key = files.good
    for changed, cause in (
        ({"tls_key": files.expired[1]}, "TLS_KEY: .* does not match"),
        ({"tls_key": certificate}, "TLS_KEY: .* holds no private key"),
        ({"tls_key": key.read_text()}, "TLS_KEY: takes the path of a PEM file, and not its text$"),
        ({"tls_certificate": key}, "TLS_CERTIFICATE: .* holds no certificate"),
        ({"tls_certificate": tmp_path / "gone"}, "TLS_CERTIFICATE: .*gone cannot be opened"),
        ({"client_ca_bundle": tmp_path}, "CLIENT_CA_BUNDLE: .* cannot be opened"),
        ({"tls_key": None}, "TLS_CERTIFICATE needs TLS_KEY"),
    ):
        with pytest.raises(InputError, match=cause):
            server_context(DsoSettings.load(**serving(files.good) | changed))
    with pytest.raises(InputError, match=r"^ca_bundle: .*gone cannot be opened"):
        DsoClient("https://127.0.0.1", "key", tls=Tls(tmp_path / "gone"))


@pytest.mark.parametrize("host", ["127.0.0.1", "::1", "localhost", "0.0.0.0", "::", "dso.example"])
def test_only_plain_http_beyond_loopback_is_warned_of(files, host):
    """Nothing listens here."""
    is_beyond = host in ("0.0.0.0", "::", "dso.example")
    assert ["without TLS" in each for each in warnings_of(DsoSettings(host=host))] == [
        True
    ] * is_beyond
    if host in ("127.0.0.1", "0.0.0.0"):
        assert not list(warnings_of(DsoSettings(host=host, **serving(files.good))))


@pytest.mark.long
def test_the_command_serves_tls_and_its_data_folder_says_where(files, tmp_path):
    given = serving(files.good) | {"operator_key": OPERATOR_KEY, "key": OPERATOR_KEY, "workers": 0}
    settings = os.environ | {f"GRIDSEAM_ISO_{k.upper()}": str(v) for k, v in given.items()}
    iso, data = [sys.executable, "-m", "gridseam", "iso"], tmp_path / "data"
    with subprocess.Popen([*iso, "serve", "--port", "0", "--data", data], env=settings) as service:
        try:
            eventually((data / "url").exists, 180)
            url = (data / "url").read_text().strip()
            trusting = ssl.create_default_context(cafile=files.ca)
            assert httpx.get(f"{url}/readyz", verify=trusting, timeout=60).is_success
            subprocess.run(
                [*iso, "issue-key", "monitor", "probe", "--url", url], env=settings, check=True
            )
        finally:
            service.terminate()
    assert service.returncode == 0
