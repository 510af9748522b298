import io
import random
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx
from scipy.io import savemat

from gridseam.errors import InputError
from gridseam.files.matpower import read_case
from gridseam_iso import clear, read_grid
from tests.iso.grids import published

FORMATS = r"MATPOWER case \(.m or .mat\), a PSS/E .raw file, or pandapower JSON"


def five_buses():
    case = read_case(published("case5"))
    tables = {name: getattr(case, name) for name in ("bus", "gen", "branch", "gencost")}
    return {"version": "2", "baseMVA": 100, **tables}


def mat_file(variables, compressed=True):
    file = io.BytesIO()
    savemat(file, variables, do_compression=compressed)
    return file.getvalue()


def zipped():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("buses.csv", "name,v_nom\n")
    return file.getvalue()


@pytest.mark.parametrize("compressed", [True, False])
@pytest.mark.parametrize("name", ["mpc", "results", None])
def test_mat_file_clears_at_the_published_cost(name, compressed):
    case = five_buses() | {"bus_name": np.array([*"abcde"], object), "reserves": {"req": 9}}
    result = clear(read_grid(mat_file({name: case} if name else case, compressed)))
    assert result.cost == approx(17479.90, rel=1e-6)
    assert result.notes == ("mpc.reserves (reserve requirements) is not modelled",)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (mat_file({"a": five_buses(), "b": five_buses()}), "holds 2 cases, in a, b"),
        (mat_file({"x": 1.0}), "not a MATPOWER case"),
        (mat_file({"mpc": five_buses() | {"gen": np.ones((1, 3))}}), "gen has 3 columns"),
        (mat_file({"mpc": five_buses()})[:-9], "damaged or cut short"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "-v7"),
    ],
    ids=range(5),
)
def test_bad_mat_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read_grid(content)


def test_mat_file_may_not_unpack_beyond_the_limit(monkeypatch):
    monkeypatch.setattr("gridseam.files.matpower.binary.MAX_UPLOAD_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read_grid(mat_file({"mpc": five_buses(), "more": np.zeros(2**18)}))


@pytest.mark.parametrize("rounds", [200, pytest.param(3000, marks=pytest.mark.long)])
def test_damaged_mat_file_is_read_or_refused(rounds):
    draw, read = random.Random(0), 0
    whole = mat_file({"mpc": five_buses() | {"bus_name": np.array([*"ab"], object)}}, False)
    for _ in range(rounds):
        damaged = bytearray(whole)
        for _ in range(draw.randint(1, 3)):
            damaged[draw.randrange(124, len(whole))] = draw.choice([0, 1, 2, 5, 8, 14, 15, 255])
        with suppress(InputError):
            read += len(read_grid(bytes(damaged)).buses) == 5
    assert 0 < read < rounds


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"\x89HDF\r\n\x1a\n\0\0\0",
        zipped(),
        b'<?xml version="1.0"?>\n<rdf:RDF xmlns:cim="cim"/>',
        b"name,v_nom\nNorth,380\n",
        b"0,100\n1,200\n",
        b'{"baseMVA": 100, "bus": {}}',
        b'def case9():\n    ppc = {}\n    ppc["baseMVA"] = 100.0\n',
        b"New Circuit.town basekv=11\n",
    ],
    ids=range(9),
)
def test_file_of_another_format_is_told_which_are_read(content):
    with pytest.raises(InputError, match=FORMATS):
        read_grid(content)


def test_folder_is_told_which_formats_are_read(tmp_path):
    with pytest.raises(InputError, match=f"a folder is not .*{FORMATS}"):
        read_grid(tmp_path)
