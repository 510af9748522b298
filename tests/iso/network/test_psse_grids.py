import random
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_iso import Offer, Quadratic, Rules, clear, read_grid
from tests.iso.grids import MATPOWER
from tests.iso.psse import raw_text

OFFER = Offer("gen1-G1", 1, Quadratic(0, 150, 20))


def grid_of(*arguments, **parts):
    return read_grid(raw_text(*arguments, **parts).encode())


def in_order(grid):
    """Each branch's buses, reactance, shift and ratings, with every star point as bus 0."""
    branches, stars = grid.branches, grid.load_mw + grid.shunt_mw == 0
    ends = np.sort((grid.buses * ~stars)[[branches.start, branches.end]], axis=0)
    values = branches.reactance * 100, branches.shift, branches.rating_mw, branches.emergency_mw
    rows = np.column_stack([*ends, *values, branches.in_service]).round(5)
    return np.array(sorted(rows.tolist()))


@pytest.mark.parametrize("revision", range(29, 36))
def test_every_revision_gives_the_same_grid(revision):
    grid = grid_of(revision)
    branches = grid.branches
    assert [*grid.load_mw, *grid.shunt_mw] == [0, 60, 0, 0, 0, 0, 2, 0, 0, 0]
    assert branches.names == ("1-2", "1-2.2", "2-5", "3-5", "4-5")
    # On 100 MVA the pairs have 0.2, 0.3 and 0.3 pu, which is a star of 0.1, 0.1 and 0.2.
    assert 100 * branches.reactance == approx([0.1, 0.2, 0.1 * 1.05, 0.1, 0.2])
    assert np.degrees(branches.shift) == approx([0, 0, 0, 0, 30])
    assert branches.rating_mw.tolist() == [100, 100, 90, 40, 20]
    assert branches.emergency_mw.tolist() == [120, 120, 95, 40, 20]
    assert branches.in_service.tolist() == [True, False, True, True, True]
    assert len(grid.notes) == 1


def test_generators_run_only_on_offers_and_a_note_says_why():
    grid = grid_of(33)
    assert "no costs" in grid.notes[0] and "gen1-G1" in grid.notes[0]
    assert clear(grid).shortage_mw.sum() == approx(62)
    assert clear(grid, [OFFER]).cost == approx(62 * 20)


@pytest.mark.parametrize(
    ("status", "closed"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_status_takes_out_one_winding_or_all(status, closed):
    assert grid_of(33, status=status).branches.in_service[2:].tolist() == closed


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("1,1", "0.06,0.08,50", "1.1,0", "0.9,0"),
        ("2,2", "0.03,0.04,50", "253,0", "103.5,0"),
        ("3,3", "1.5e6,0.05,50", "1,253", "0.9,0"),
    ],
)
def test_one_transformer_in_each_of_the_files_units(codes, impedance, first, second):
    grid = grid_of(33, f"2,3,0,'1',{codes},1\n{impedance}\n{first}\n{second}\n")
    assert 100 * grid.branches.reactance[2] == approx(0.08 * 1.1 * 0.9)


@pytest.mark.parametrize(
    ("mode", "setting", "sent"), [(1, 50, 50), (1, -50, 51), (2, 500, 51), (0, 50, 0)]
)
def test_dc_line_carries_its_schedule_and_loses_its_resistive_loss(mode, setting, sent):
    grid = grid_of(33, dc_lines=f"'DC',{mode},4,{setting},100\n1,2\n2,2\n")
    result = clear(grid, [OFFER])
    assert [result.dc_flows_mw.sum(), *result.mw] == approx([sent, 62 + bool(mode)])


def test_switching_device_is_no_contingency_and_distributed_generation_is_netted():
    text = raw_text(35).replace("/ out\n0 / END\n", "\n0\n1,2,'1',0.0001,80\n")
    grid = read_grid(text.replace("4,0,6,0\n", "4,0,6,0,1,1,0,12,0,1\n").encode())
    assert (grid.branches.can_fail[:3].tolist(), grid.load_mw[1]) == ([True, True, False], 48)


def test_what_is_not_modelled_is_named():
    corrected = "2,3,0,'1'\n0,0.1\n1,0,0,0,0,0,0,0,1.1,0.9,1.1,0.9,33,1\n1\n"
    notes = grid_of(33, corrected, facts="'SVC',2,0,1\n").notes
    assert "FACTS device data from line" in notes[1] and notes[2].endswith("not applied to 2-3")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1,-2,", "1,-7,", "line 17: there is no bus 7"),
        ("0.01,0.1,", "0.01,x,", "line 17: X must be a number, not 'x'"),
        (", 33,", ", 26,", "revision 26 is not read; save the case as one of 29 to 35"),
        ("0, 100.0", "1, 100.0", "only changes to a case"),
        ("1,0,30,20\n", "", "line 20: this record needs 5 lines"),
        ("1.05,0,0", "230,0,0", "WINDV comes to 230 pu"),
        ("3,'BUS 3'", "2,'B'\n3,'BUS 3'", "line 6 .*bus 2 is listed twice"),
    ],
)
def test_bad_file_is_refused_by_line(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_grid(raw_text(33).replace(old, new, 1).encode())


def test_file_that_was_cut_short_is_refused():
    with pytest.raises(InputError, match="ends within its branch data"):
        read_grid(raw_text(33).partition("1 2 '2'")[0].encode())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [150, pytest.param(5000, marks=pytest.mark.long)])
def test_damaged_file_clears_or_is_refused(rounds):
    draw, cleared = random.Random(0), 0
    junk = ["", "0", "-1", "2", "3", "1e308", "1e-300", "nan", "'", "/", "\n", "\n0\n", "\nQ\n"]
    for _ in range(rounds):
        words = raw_text(draw.randint(29, 35), dc_lines="'DC',1,4,50,100\n1,2\n2,2\n").split(",")
        for _ in range(draw.randint(1, 3)):
            words[draw.randrange(len(words))] = draw.choice(junk)
        with suppress(InputError):
            result = clear(read_grid(",".join(words).encode()), [OFFER], rules=Rules(n_1=True))
            cleared += np.isfinite(result.lmp).all()
    assert 0 < cleared < rounds


@pytest.mark.parametrize("name", ["t_psse_case2", "t_psse_case3"])
def test_branches_are_those_of_matpowers_own_conversion(name):
    folder = MATPOWER.parent / "lib" / "t"
    free = b"\nmpc.gencost = mpc.gen(:, 1:4) * 0; mpc.gencost(:, 1) = 2;"
    theirs = read_grid((folder / f"{name}.m").read_bytes() + free)
    assert in_order(read_grid(folder / f"{name}.raw")) == approx(in_order(theirs), abs=2e-5)


def test_rts_gmlc_clears_as_its_matpower_twin_on_the_same_offers(public_models):
    folder = public_models / "rts-gmlc" / "FormattedData"
    twin = read_grid(folder / "MATPOWER" / "RTS_GMLC.m")
    grid = read_grid(folder / "PSSE" / "RTS-GMLC.RAW")
    assert in_order(grid) == approx(in_order(twin))
    ours, theirs = clear(grid, twin.generators), clear(twin)
    assert [ours.cost, *ours.lmp] == approx([theirs.cost, *theirs.lmp])
