import shutil

import pytest

from gridseam.errors import InputError
from gridseam_demo.case_file import BUNDLED, read_case


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(BUNDLED / "illustrative", tmp_path / "my case") / "case.toml"


def test_paths_are_relative_to_the_case_file(case):
    read = read_case(case)
    assert read.grid == case.parent / "grid.m"
    assert read.feeders["feeder"].offers == case.parent / "offers.csv"
    assert read_case(case.parent) == read


def test_each_distinct_dso_is_named_once(case):
    table = case.read_text().partition("[feeders.feeder]")[2]
    others = f"[feeders.b]{table.replace('town', 'farm')}[feeders.c]{table}"
    case.write_text(case.read_text() + others)
    assert read_case(case).dsos == ["town", "farm"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(case, encoding):
    clean = read_case(case)
    text = "# Zürich\n" + case.read_text().replace('"grid.m"', r"'.\grid.m'")
    case.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_case(case) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bus = 2", "", "feeders.feeder.bus: missing"),
        ("bus = 2", "bus = 2.5", "feeders.feeder.bus: input should be a valid integer"),
        ("bus = 2", "bus = true", "feeders.feeder.bus: input should be a valid integer"),
        ("bus = 2", "bus = 2\nbalansed = true", "balansed: unknown key; did you mean 'balanced'?"),
        ("bus = 2", "bus = 2\nvmin = nan", "feeders.feeder.vmin: input should be a finite"),
        ("bus = 2", "bus = 2\nvmin = 95", "feeders.feeder.vmin: input should be less than"),
        ("bus = 2", "bus = 2\nvmin = 1.1\nvmax = 1", "vmin (1.1) must be below vmax (1)"),
        ("bus = 2", "bus = 2\nmodel = 'dc'", "should be 'lossless' or 'ac', but is 'dc'"),
        ("bus = 2", "bus 2", "line 7, column 5: not valid TOML"),
        ('"offers.csv"', '"ofers.csv"', "does not exist; did you mean 'offers.csv'?"),
        ('"offers.csv"', '"data\\new.csv"', "write paths with /"),
        ('"offers.csv"', '"C:\\Users\\offers.csv"', "write paths with /"),
        ('"offers.csv"', "3", "feeders.feeder.offers: must be a path in quotes"),
        ('"offers.csv"', '""', "feeders.feeder.offers: must be a path in quotes"),
        ('"town"', '"../town"', "feeders.feeder.dso: a name has no slash"),
        ("[feeders.feeder]", "[feeder.feeder]", "feeder: unknown key; did you mean 'feeders'?"),
    ],
)
def test_a_fault_is_named_with_its_file_and_key(case, old, new, message):
    case.write_text(case.read_text().replace(old, new))
    with pytest.raises(InputError) as refusal:
        read_case(case)
    assert message in str(refusal.value)
    assert str(refusal.value).startswith(str(case))


def test_a_mistyped_bundled_case_gets_a_hint():
    with pytest.raises(InputError, match="did you mean 'illustrative'"):
        read_case("ilustrative")
