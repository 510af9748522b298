import math

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam.files.matpower import Branch, Bus, read_case
from tests.iso.grids import case_text, line, published, unit

SMALL = case_text({1: 10, 2: 20}, [line(1, 2)], [unit(1, 50, 7)])


@pytest.mark.parametrize(("name", "mw"), [("case33bw", 3.715), ("case69", 3.8021)])
def test_kilowatts_are_converted_as_the_file_says(name, mw):
    assert read_case(published(name)).bus[:, Bus.PD].sum() == approx(mw)


def test_ohms_and_power_factors_are_converted_as_the_file_says():
    assert read_case(published("case33bw")).branch[0, Branch.BR_R] == approx(0.922 / 12.66**2)
    mw, mvar = read_case(published("case141")).bus[:, [Bus.PD, Bus.QD]].sum(axis=0)
    assert mw / math.hypot(mw, mvar) == approx(0.85)


@pytest.mark.parametrize(
    ("code", "loads"),
    [
        ("mpc.bus(:, 3) = [50/3; 12/sqrt(3)];", [50 / 3, 12 / 3**0.5]),
        ("mpc.bus(:, 3) = [1 -2];", [1, -2]),
        ("mpc.bus(:, 3) = [1 - 2, -2^2];", [-1, -4]),
        ("mpc.bus(1:2, 3) = [2^-1 ... so on\n 1d2];", [0.5, 100]),
        ("define_constants; mpc.bus(end, PD) = 2.*3; % it's 6", [10, 6]),
        ("mpc.bus(mpc.bus(:, 3) > 15, 3) = 0;", [10, 0]),
        ("if 0\n mpc.bus(:, 3) = 1;\nend\nif 1\n mpc.bus(1, 3) = 2;\nend\nend", [2, 20]),
        ("%{\nmpc.bus(:, 3) = 1;\n%}\nmpc.bus_name = {'50% ]'; 'it''s'};", [10, 20]),
    ],
)
def test_arithmetic_means_what_it_does_in_matlab(code, loads):
    assert read_case(SMALL + code.encode()).bus[:, Bus.PD] == approx(loads)


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "system('echo hello')",
        "for k = 1:2, mpc.bus(k, 3) = 0; end",
        "mpc.bus(3, 3) = 1;",
        "mpc.bus(2, :) = [];",
        "x = mpc.bus * mpc.bus;",
        "x = 1:1e12;",
        "x = " + "(" * 5000,
        "x = [1 2; 3];",
        "x = [1 0,5 3];",
        "x = [1 2",
    ],
    ids=lambda code: code[:30],
)
def test_other_code_is_refused_by_line(code):
    with pytest.raises(InputError, match=r"^line 16: "):
        read_case(SMALL + code.encode())


def test_all_bad_rows_are_reported_with_their_lines():
    with pytest.raises(InputError) as refusal:
        read_case(case_text({1: "NaN", 2: 0}, [line(1, 5)], [unit(1, 50)]))
    assert [str(fault) for fault in refusal.value.faults] == [
        "line 4 (bus row 1): PD must be finite",
        "line 11 (branch row 1): there is no bus 5",
    ]


@pytest.mark.parametrize(
    "data",
    [
        SMALL.decode().replace("\n", "\r\n").encode("utf-16"),
        SMALL.replace(b"mpc", b"net"),
        SMALL.replace(b"mpc.", b"").replace(b"mpc", b"[baseMVA, bus, gen, branch]"),
        SMALL.replace(b"0 0", b"0, 0"),
    ],
)
def test_other_spellings_give_the_same_case(data):
    assert read_case(data).bus.tolist() == read_case(SMALL).bus.tolist()
