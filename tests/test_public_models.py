"""`make test-data`, against a local server that holds archives laid out as GitHub's are."""

import io
import tarfile
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.public_models import SOURCES, fetch

FILES = {
    "Master.dss": b"Clear\nNew Circuit.N\nSet DefaultBaseFrequency=50\nSolve",
    "20170101damlbmp_zone_csv/20170101damlbmp_zone.csv": b"prices",
    "../../../../../escaped": b"",
}


@pytest.fixture
def github(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    for repository, places in SOURCES.items():
        content = {"LICENSE": b"terms", "other/file": b""}
        for place in places:
            is_file = place.lower().endswith((".m", ".dss", ".yaml"))
            content |= {place: b"one"} if is_file else {f"{place}/{n}": FILES[n] for n in FILES}
        (folder := tmp_path / "site" / repository / "archive").mkdir(parents=True)
        with tarfile.open(folder / "HEAD.tar.gz", "w:gz") as archive:
            for name, body in content.items():
                member = tarfile.TarInfo(f"project-1a2b/{name}")
                member.size = len(body)
                archive.addfile(member, io.BytesIO(body))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_the_models_land_where_the_tests_look_with_their_terms(tmp_path, github):
    fetch(data := tmp_path / "data", github)
    assert (data / "case33bw.m").read_text() == "one"
    assert (data / "opendss/ckt5/Master.dss").read_bytes() == FILES["Master.dss"]
    assert (data / "terms/MATPOWER/matpower/LICENSE").read_text() == "terms"
    assert "Redirect RegControl.dss" in (data / "iowa240/Master.dss").read_text()
    fixed = "Clear\nSet DefaultBaseFrequency=50\nNew Circuit.N\nSolve\n"
    assert (data / "lv-four-wire/Master_fixed.dss").read_text() == fixed
    with zipfile.ZipFile(data / "nyiso-2017/20170101damlbmp_zone_csv.zip") as month:
        assert month.read("20170101damlbmp_zone.csv") == b"prices"
    assert [*tmp_path.rglob("escaped"), *tmp_path.rglob("other")] == []
    with pytest.raises(SystemExit, match="exists already"):
        fetch(data, github)


def test_a_download_that_fails_is_named_and_leaves_nothing(tmp_path, github):
    (tmp_path / "site/GridMod/RTS-GMLC/archive/HEAD.tar.gz").unlink()
    with pytest.raises(SystemExit, match=r"GridMod/RTS-GMLC.* could not be fetched.*404"):
        fetch(tmp_path / "data", github)
    assert [path.name for path in tmp_path.iterdir()] == ["site"]
