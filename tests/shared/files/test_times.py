from datetime import UTC, datetime

import pytest

from tests.shared.files.test_tables import read, refusal, workbook

NOON = datetime(2030, 1, 31, 12, tzinfo=UTC)


def table(heading, *times):
    return f"name;mw;{heading}\n" + "".join(f"a;1;{time}\n" for time in times)


def times(heading, *written):
    return [row["interval"] for row in read(table(heading, *written))]


@pytest.mark.parametrize(
    "written",
    [
        *("31.01.2030 12:00", "1/31/2030 12:00", "2030/01/31 12:00", "31-Jan-2030 12:00"),
        *("31/01/2030 12:00:00", "1/31/30 12:00 PM", "Jan 31, 2030, 12:00 pm", "31JAN2030 12 PM"),
        *("31 January 2030 12:00", "31-01-2030 13:00 +01:00", "2030-1-31 6:00 UTC-6"),
    ],
)
def test_each_way_of_writing_a_time_gives_the_same_moment(written):
    assert times("interval (UTC)", written) == [NOON]


@pytest.mark.parametrize(
    ("heading", "written"),
    [
        ("timestamp", "2030-01-31T12:00Z"),
        ("timestamp_utc", "2030-01-31 12:00"),
        ("interval (UTC+1)", "2030-01-31 13:00"),
        ("Start time [GMT-03:30]", "2030-01-31 08:30"),
        ("interval (America/Chicago)", "2030-01-31 06:00"),
        ("INTERVAL (AMERICA/NEW YORK)", "2030-01-31 07:00"),
        ("interval (UTC+12)", "31.01.2030 24:00"),
        ("interval (UTC-12)", "1/31/2030 12:00 AM"),
        ("interval (UTC+1)", "2030-01-31T12:00Z"),
    ],
)
def test_a_heading_gives_the_zone_of_times_that_have_none(heading, written):
    assert times(heading, written) == [NOON]


def test_a_zone_may_stand_in_the_row_of_units_and_follows_summer_time():
    content = "name,mw,interval\n,MW,Europe/Berlin\na,1,2030-07-01 14:00\n"
    assert read(content)[0]["interval"] == datetime(2030, 7, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize(("other", "month"), [("13/02/2030", 2), ("02/13/2030", 1)])
def test_another_date_settles_the_order_of_day_and_month(other, month):
    assert times("interval (UTC)", "01/02/2030", other)[0].month == month


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (table("interval (UTC)", "01.02.2030 12:00", "02.02.2030 12:00"), "fit both orders"),
        (table("interval (UTC)", "1/2/2030", "13/1/2030", "1/13/2030"), "dates in both orders"),
        (table("interval (UTC)", "1/2/2030", "13.1.2030"), "fit both orders"),
        (table("interval (UTC)", "30.02.2030 12:00"), "is not a time"),
        (table("interval (UTC)", "30-01-31 12:00"), "is not a time"),
        (table("interval (UTC)", "1/31/2030 13:00 PM"), "is not a time"),
        (table("timestamp", "31.01.2030 12:00"), "has no UTC offset"),
        (table("interval (CST)", "2030-01-31 12:00"), "'CST' does not name one time zone"),
        (table("interval (America/Chicago)", "2030-03-10 02:30"), "does not exist"),
        (table("interval (America/Chicago)", "2030-11-03 01:30"), "add -0500 or -0600"),
        ("name,mw,date,time\na,1,2030-01-31,12:00\n", "put the date and the time in one"),
        (
            workbook(
                [["name", "mw", "time (UTC)"], ["a", 1, datetime(2030, 12, 1)], ["a", 1, "13/1/30"]]  # noqa: DTZ001
            ),
            "may have swapped the day and the month",
        ),
    ],
    ids=range(12),
)
def test_a_time_that_names_no_single_moment_is_refused_with_its_cause(content, cause):
    assert cause in refusal(content)
