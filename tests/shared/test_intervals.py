from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pytest

from gridseam.errors import InputError
from gridseam.intervals import Intervals, day_of, hour_of, hours_of, profile_step, stamp, utc

QUARTERS = Intervals(900)


def test_the_night_of_a_clock_change_has_nine_quarter_hours():
    starts = QUARTERS.between(utc("2024-03-31 00:30+01:00"), utc("2024-03-31 03:45+02:00"))
    assert len(starts) == 9
    assert [stamp(starts[0]), stamp(starts[-1])] == ["2024-03-30T23:30:00Z", "2024-03-31T01:30:00Z"]


@pytest.mark.parametrize(("month", "day", "count"), [(3, 30, 92), (10, 26, 100), (6, 1, 96)])
def test_a_local_day_has_as_many_quarter_hours_as_its_clock_allows(month, day, count):
    start, end = (
        datetime(2025, month, d, tzinfo=ZoneInfo("Europe/Berlin")) for d in (day, day + 1)
    )
    assert len(QUARTERS.between(start, end)) == count


def test_a_period_holds_the_starts_inside_it():
    starts = QUARTERS.between(utc("2030-01-01T00:01Z"), utc("2030-01-01T00:31Z"))
    assert [start.minute for start in starts] == [15, 30]
    assert QUARTERS.between(starts[1], starts[0]) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2030-01-01T12:00", "no offset"),
        ("noon", "not a time"),
        ("0001-01-01T00:00+05:00", "year"),
        ("2030-01-01T12:07Z", "lies in 2030-01-01T12:00:00Z"),
    ],
)
def test_a_bad_start_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=f"start: .*{cause}"):
        QUARTERS.start(text, "start")


def test_any_offset_names_the_same_interval():
    assert QUARTERS.start("2030-01-01T17:45+05:45") == datetime(2030, 1, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize("seconds", [0, -300, 7, 7200])
def test_a_length_must_divide_an_hour(seconds):
    with pytest.raises(InputError, match="divides an hour"):
        Intervals(seconds)


def test_a_daily_profile_follows_the_local_clock_through_its_change():
    starts = Intervals(3600).between(utc("2025-03-29T23:00Z"), utc("2025-03-30T03:00Z"))
    assert [profile_step(start, 24, "Europe/Berlin") for start in starts] == [0, 1, 3, 4]


@pytest.mark.parametrize(
    ("zone", "day", "count", "first"),
    [
        ("America/New_York", date(2024, 3, 10), 23, "2024-03-10T05:00:00Z"),
        ("America/New_York", date(2024, 11, 3), 25, "2024-11-03T04:00:00Z"),
        ("America/Havana", date(2024, 3, 10), 23, "2024-03-10T05:00:00Z"),  # It skips midnight.
        ("Asia/Kolkata", date(2024, 3, 10), 24, "2024-03-09T18:30:00Z"),
    ],
)
def test_a_local_day_has_the_hours_that_its_clocks_give_it(zone, day, count, first):
    hours = hours_of(day, zone)
    assert (len(hours), stamp(hours[0])) == (count, first)
    assert {day_of(hour, zone) for hour in hours} == {day}
    assert [hour_of(hour + 3 * QUARTERS.length, zone) for hour in hours] == hours
