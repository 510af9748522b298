from datetime import UTC, datetime, timedelta

import pytest

from gridseam.errors import InputError
from gridseam.files.periods import Timing, read_timed
from gridseam.files.tables import Column
from gridseam.intervals import STANDING, Intervals

FIVE = Intervals(300)
COLUMNS = [Column("resource"), Column("mw", "number"), Column("price", "number", optional=True)]


def read(text, known=(), start=STANDING, **stated):
    """Each row as (UTC day and time, minutes, name, MW, price), and the warnings."""
    timed = read_timed(text.encode(), COLUMNS, Timing(FIVE, start, **stated), known)
    timed.table.raise_faults()
    rows = [
        (f"{start:%d %R}", (end - start) / timedelta(minutes=1), *map(row.values.get, names))
        for (start, end), rows in timed.periods.items()
        for row in rows
        for names in [("resource", "mw", "price")]
    ]
    return rows, " ".join(timed.warnings)


def long(*times, name="a"):
    return "".join(f"{name},2030-01-01T{time}Z,1\n" for time in times)


HEAD = "resource,interval,mw\n"


@pytest.mark.parametrize(
    ("times", "minutes", "said"),
    [
        (["12:00", "13:00"], 60, "1 hour from its time; together they run from 2030-01-01T12:00"),
        (["12:00", "12:15", "13:00"], 15, "'a' has no row for 2030-01-01T12:30:00Z"),
        (["12:00"], 5, "covers 5 minutes"),
        (["12:00", "18:00"], 5, "'a' has no row for 2030-01-01T12:05:00Z"),
        (["12:05", "13:05"], 5, "covers 5 minutes"),
    ],
)
def test_a_row_lasts_the_tables_even_step_and_the_answer_says_so(times, minutes, said):
    rows, warnings = read(HEAD + long(*times))
    assert {row[1] for row in rows} == {minutes} and said in warnings


@pytest.mark.parametrize(
    ("text", "stated", "cause"),
    [
        (long("12:00", "12:05") + long("12:00", "13:00", "14:00", name="b"), {}, "1 hour apart"),
        (long("12:00", "12:15"), {"minutes": 60}, "line 3, interval: 'a' is covered until"),
        (long("12:02"), {}, "line 2, interval: intervals last 300 s"),
        (long("12:00", "12:01"), {}, "a row of 1 minute is no whole number"),
        (long("12:00") + "a,,1\n", {}, "line 3, interval: is needed"),
        (long("12:05"), {"start": datetime(2030, 1, 1, 12, tzinfo=UTC)}, "12:00:00Z alone"),
        ("a,2030-01-01 12:00,1\n", {}, "line 2, interval: .* has no UTC offset"),
        ("", {}, "has no rows"),
        ("".join(long("12:00", name=f"r{n}") for n in range(120)), {"minutes": 44640}, "limit"),
    ],
)
def test_times_that_could_mean_two_things_are_refused(text, stated, cause):
    with pytest.raises(InputError, match=cause):
        read(HEAD + text, **stated)


@pytest.mark.parametrize(
    "text",
    [
        "interval,solar power (kW),solar power price,7\n2030-01-01T12:00Z,500,20,1\n",
        "Title\n\nTime (UTC);solar power_mw;solar power Price (ct/kWh);7 MW;note\n"
        "01.01.2030 12:00;0,5;2;1;hello\n",
        "interval,solar power,solar power,7\n,kW,price,MW\n2030-01-01T12:00Z,500,20,1\n",
        "interval,solar power,solar power price,7\n-,-,$,-\n2030-01-01T12:00Z,0.5,20,1\n",
    ],
)
def test_a_wide_table_reads_as_its_long_form(text):
    rows, _ = read(text, known={"solar power", "7"})
    assert rows == [("01 12:00", 5, "solar power", 0.5, 20), ("01 12:00", 5, "7", 1, None)]


def test_a_wide_tables_faults_name_the_row_and_the_column():
    with pytest.raises(InputError) as caught:
        read("interval,a (kW),a price\n2030-01-01T12:00Z,x,1\n2030-01-01T12:05Z,,1\n")
    assert [fault.place for fault in caught.value.faults] == ["line 2, a (kW)", "line 3, a, mw"]
    with pytest.raises(InputError, match="gives the same"):
        read("interval,a (kW),a mw\n2030-01-01T12:00Z,1,1\n")


def test_the_order_of_rows_tells_apart_the_hour_that_comes_twice():
    def chicago(day, *hours):
        rows = "".join(f"a,2030-{day} {hour:02}:00,{n}\n" for n, hour in enumerate(hours))
        found, _ = read("resource,interval (America/Chicago),mw\n" + rows)
        return [(row[0][3:5], row[3]) for row in found]

    assert chicago("11-03", 0, 1, 1, 2) == [("05", 0), ("06", 1), ("07", 2), ("08", 3)]
    assert chicago("11-03", 2, 1, 1, 0) == [("05", 3), ("06", 2), ("07", 1), ("08", 0)]
    assert [hour for hour, _ in chicago("11-03", 0, 0, 1, 1, 1, 1)] == sorted(
        ["05", "06", "07"] * 2
    )
    assert chicago("03-10", 1, 3) == [("07", 0), ("08", 1)]
    for hours in (0, 1, 2), (0, 0, 1, 1), (1, 1, 2, 0):
        with pytest.raises(InputError, match="comes twice"):
            chicago("11-03", *hours)
    with pytest.raises(InputError, match="does not exist"):
        chicago("03-10", 1, 2, 3)
