from datetime import UTC, datetime, timedelta

import pytest

from gridseam.errors import InputError
from gridseam.files.meter_readings import MeterReading, read_meter_readings
from gridseam.files.periods import Period, Timing
from gridseam.intervals import Intervals

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)
HOURLY, FIVE = Timing(Intervals(3600)), Timing(Intervals(300))


def minutes(first, last):
    return Period(NOON + timedelta(minutes=first), NOON + timedelta(minutes=last))


def read(text, timing=FIVE):
    return [(r.period, r.mw) for r in read_meter_readings(text.encode(), timing).readings]


def test_a_reading_in_kilo_units_is_converted():
    table = b"Resource;Interval Start;kWh;SoC (kWh)\nbattery;2030-01-01T12:00Z;-12,5;400\n"
    assert read_meter_readings(table, HOURLY).readings == [
        MeterReading("battery", minutes(0, 60), -0.0125, 0.4, "line 2")
    ]


def test_a_reading_is_power_or_energy_and_stands_once():
    with pytest.raises(InputError) as caught:
        read("resource,mw,mwh\na,1,1\nb,,\nc,1,\nc,2,\n", HOURLY.at(NOON))
    places = [fault.place for fault in caught.value.faults]
    assert places == ["line 2, mw", "line 3, mw", "line 5, resource"]


@pytest.mark.parametrize(
    "text",
    [
        "resource,Interval Ending (UTC),kWh\na,2030-01-01 12:15,250\na,2030-01-01 12:30,500",
        "resource,interval,minutes,mw\na,2030-01-01T12:00Z,15,1\na,2030-01-01T12:15Z,15,2",
        "resource,start,end,mw\na,2030-01-01T12:00Z,2030-01-01T12:15Z,1\n"
        "a,2030-01-01T12:15Z,2030-01-01T12:30Z,2",
        "interval_end,a (MWh)\n2030-01-01T13:15+01:00,0.25\n2030-01-01T13:30+01:00,0.5",
    ],
)
def test_quarter_hours_are_read_however_they_are_stamped(text):
    assert read(text) == [(minutes(0, 15), 1), (minutes(15, 30), 2)]


def test_starts_alone_stay_single_intervals_and_one_ending_stamp_is_not_guessed():
    text = "resource,interval,mw\na,2030-01-01T12:00Z,1\na,2030-01-01T12:15Z,2"
    assert read(text) == [(minutes(0, 5), 1), (minutes(15, 20), 2)]
    with pytest.raises(InputError, match="how long a row lasts"):
        read("resource,interval_end,mw\na,2030-01-01T12:15Z,1")
    with pytest.raises(InputError, match="has no unit"):
        read("interval,a\n2030-01-01T12:15Z,1")


def test_quarter_hours_add_up_to_an_hourly_interval_if_all_are_there():
    text = "resource,interval,kwh\n" + "".join(
        f"a,2030-01-01T12:{15 * n:02}Z,{100 * (n + 1)}\n" for n in range(4)
    )
    assert read(text, HOURLY) == [(minutes(0, 60), pytest.approx(1.0))]
    with pytest.raises(InputError, match="cover only 45 minutes"):
        read(text.rpartition("a,")[0], HOURLY)
