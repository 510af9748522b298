from datetime import UTC, datetime

import pytest
from pytest import approx

from gridseam.errors import InputError
from gridseam_dso import read_series, study
from tests.dso.studies.chain import chain, offers, prices

OFFERS = offers("pv_1,renewable,2,1,0", "pv1,renewable,2,1,0")


def series(*lines, zone=None):
    return read_series("\n".join(lines).encode(), OFFERS, zone)


def test_a_row_holds_until_the_next_whatever_the_step_of_the_prices():
    rows = "2029-12-31T00:00Z,1,0", "2030-01-01T01:15Z,0.5,1", "2030-01-01T03:00Z,0,0.2"
    result = study(chain(), OFFERS[:1], prices([30] * 5), series("interval,load,pv_1", *rows))
    assert result.injection_mw[:, 0] == approx([0, 0.75, 1, 0.2, 0.2])
    assert result.export_mw == approx([-0.9, 0.75 - 0.9 * 0.625, 0.55, 0.2, 0.2])
    assert "its mean counts" in result.notes[0]


def test_a_series_is_read_as_a_spreadsheet_saves_it():
    lines = (
        "Time (UTC+1);PV_1 (%);pv1;# note",
        "31.01.2030 02:00;50;0,25;x",
        "31.01.2030 01:00;0;5%;",
    )
    read = series("My series", *lines)
    assert read.starts == [datetime(2030, 1, 31, hour, tzinfo=UTC) for hour in (0, 1)]
    assert {name: list(values) for name, values in read.available.items()} == {
        "pv_1": [0, 0.5],
        "pv1": [0.05, 0.25],
    }


def test_a_local_hour_that_comes_twice_is_taken_in_the_order_of_the_file():
    rows = (
        f"2030-11-03 {clock},1" for clock in ("00:30", "01:00", "01:30", "01:00", "01:30", "02:00")
    )
    read = series("interval,load", *rows, zone="America/New_York")
    assert set(read.seconds[1:] - read.seconds[:-1]) == {1800}


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        (["interval,pv_2", "2030-01-01T00:00Z,1"], "line 1: column 'pv_2' is neither load nor"),
        (["interval,pv1,PV1", "2030-01-01T00:00Z,1,1"], "two columns give pv1"),
        (["interval,pv1", "2030-01-01T00:00Z,80"], "line 2, pv1: is a share .* cannot be 80"),
        (["interval,load", "2030-01-01T00:00Z,-1"], "line 2, load: is a scale"),
        (["interval,load,pv1", "2030-01-01T00:00Z,,1"], "line 2, load: is empty"),
        (["interval,load", "2030-01-01T00:00Z,0,5"], "line 2: has a cell with no heading"),
        (["interval,load", "2030-01-01 00:00,1"], "line 2, interval: .* give --time-zone"),
        (["interval,load", *["2030-01-01T00:00Z,1"] * 2], "line 3, interval: .* already on line 2"),
        (["interval,load", "2030-01-01T01:00Z,1"], "starts at 2030-01-01T01:00.* after the first"),
        (["interval,load"], "has no rows"),
        (["load,pv1", "1,1"], "no header row"),
    ],
)
def test_a_bad_series_is_refused_by_its_place(lines, fault):
    with pytest.raises(InputError, match=fault):
        study(chain(), OFFERS, prices([30]), series(*lines))
