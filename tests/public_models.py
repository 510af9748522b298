"""Fetches the public test models, which the project may not bundle: `make test-data`.

Each comes from a GitHub repository's default branch, with its own terms of use beside it.
"""

import os
import shutil
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

import httpx

ROOT = Path(__file__).parent.parent
IEEE = "Version8/Distrib/IEEETestCases"
IOWA = "examples/3-Grid-Impacts/3.2-Iowa-Feeder-with-EV-and-Solar-OpenDSS/iowa_dist_feeder"
SOURCES = {
    "dss-extensions/electricdss-tst": {
        **{
            f"{IEEE}/{name}": f"opendss/{name}"
            for name in ("13Bus", "34Bus", "37Bus", "123Bus", "8500-Node", "LVTestCase")
        },
        f"{IEEE}/IEEELineCodes.DSS": "opendss/IEEELineCodes.DSS",
        "Version8/Distrib/EPRITestCircuits/ckt5": "opendss/ckt5",
    },
    "caltech-netlab/acnportal-experiments": {IOWA: "iowa240"},
    "csiro-energy-systems/RepresentativeLVNetworks": {"data/N": "lv-csiro-n"},
    "ansonhong217/Australia-LV-feeder-": {"network N": "lv-four-wire"},
    "MATPOWER/matpower": {"data/case33bw.m": "case33bw.m"},
    "GridMod/RTS-GMLC": {
        f"RTS_Data/{name}": f"rts-gmlc/{name}"
        for name in ("FormattedData/MATPOWER", "FormattedData/PSSE", "SourceData")
    },
    "grid-coordination/openadr3-specification": {
        f"3.1.0/{name}": f"openadr-3.1.0/{name}" for name in ("openadr3.yaml", "enumerations")
    },
    "gschivley/battery_model": {"2017_NYISO_LBMPs": "nyiso-2017"},
}
"""For each repository: its files and folders, and where they go."""
IOWA_PARTS = ["Vsource", "SubTransformer", "RegControl", "DistriTransformer", "Linecode", "Line"]
IOWA_PARTS += ["CircuitBreaker", "Load", "Capacitor"]


def models_folder():
    """`GRIDSEAM_TEST_DATA`, else `../shared/data` if there is one, else `data`."""
    beside = ROOT.parent / "shared" / "data"
    return Path(os.environ.get("GRIDSEAM_TEST_DATA", beside if beside.is_dir() else ROOT / "data"))


def fetch(folder, server="https://github.com"):
    """The folder appears only once it is whole."""
    if folder.exists():
        sys.exit(f"{folder} exists already. Remove it to fetch the models again.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, models = Path(scratch) / "archive", Path(scratch) / "models"
        for repository, places in SOURCES.items():
            print(f"Fetching {repository}", flush=True)
            _download(f"{server}/{repository}/archive/HEAD.tar.gz", archive)
            if missing := _unpack(archive, repository, places, models):
                sys.exit(f"{repository} no longer has {', '.join(sorted(missing))}")
        _adapt(models)
        models.rename(folder)


def _download(url, path):
    try:
        with (
            httpx.stream("GET", url, follow_redirects=True, timeout=60) as answer,
            path.open("wb") as file,
        ):
            file.writelines(answer.raise_for_status().iter_bytes())
    except httpx.HTTPError as error:
        sys.exit(f"{url} could not be fetched: {error}")


def _unpack(archive, repository, places, models):
    """Returns the places that the archive lacks."""
    missing = set(places)
    with tarfile.open(archive) as members:
        for member in members:
            path = PurePosixPath(*PurePosixPath(member.name).parts[1:])
            if not member.isfile() or ".." in path.parts:
                continue
            found = [place for place in places if path.is_relative_to(place)]
            targets = [models / places[place] / path.relative_to(place) for place in found]
            if str(path).lower().startswith(("licen", "notice", "readme")):
                targets.append(models / "terms" / repository / path)
            for target in targets:
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(members.extractfile(member).read())
            missing -= set(found)
    return missing


def _adapt(models):
    """Iowa gets a master for one snapshot, and the four-wire feeder one that sets 50 Hz in time."""
    iowa = ["Clear", "New Circuit.240_node_test_system"]
    iowa += [f"Redirect {part}.dss" for part in IOWA_PARTS]
    iowa += ["Set VoltageBases=[69 13.8 0.208]", "CalcVoltageBases", "BusCoords Buscoords.dss"]
    (models / "iowa240" / "Master.dss").write_text("\n".join(iowa) + "\n")
    lines = (models / "lv-four-wire" / "Master.dss").read_text().splitlines()
    lines.sort(key=lambda line: not line.lower().startswith(("clear", "set defaultbasefrequency")))
    (models / "lv-four-wire" / "Master_fixed.dss").write_text("\n".join(lines) + "\n")
    for month in list((models / "nyiso-2017").glob("*_csv")):  # NYISO publishes a zip a month.
        with zipfile.ZipFile(f"{month}.zip", "w", zipfile.ZIP_DEFLATED) as days:
            for day in sorted(month.glob("*.csv")):
                days.write(day, day.name)
        shutil.rmtree(month)


if __name__ == "__main__":
    fetch(models_folder())
