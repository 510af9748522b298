"""Tables of times and prices as people make them."""

import io
from datetime import UTC, date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from gridseam import InputError
from gridseam.files.prices import read_prices


def read(text, location=None, time_zone="Europe/Berlin"):
    return read_prices(text.replace("~", "\n").encode(), location, time_zone)


def at_minutes(*minutes):
    start = datetime(2030, 1, 1, tzinfo=UTC)
    rows = (f"{start + timedelta(minutes=minute):%Y-%m-%dT%H:%MZ},{minute}" for minute in minutes)
    return read("time,price~" + "~".join(rows), time_zone=None)


@pytest.mark.parametrize(
    "text",
    [
        "time,price~2030-01-31 00:00,1.5~2030-01-31 01:00,-2",
        "2030-01-31 00:00,1.5~2030-01-31 01:00,-2",
        ",0~2030-01-31 00:00:00+01:00,1.5~2030-01-31 01:00:00+01:00,-2",
        "Zeit;Wert~31.01.2030 01:00;-2~31.01.2030 00:00;1,5",
        "Prices~As of,2030-02-05~~t,p~1/31/2030 12:00 AM,$1.50~1/31/2030 1:00 AM,($2.00)~Mean,0",
        "id,load_mw,lmp,time_utc~1,70,1.5,2030-01-30 23:00~2,80,-2,2030-01-31 00:00",
        "Interval Ending,Price~2030-01-31 01:00,1.5~2030-01-31 02:00,-2",
        "from,to,price~2030-01-31 00:00,2030-01-31 00:59,1.5~2030-01-31 01:00,2030-01-31 01:59,-2",
        "Date,Hour Ending,Price~2030-01-31,1,1.5~2030-01-31,2,-2",
        "Date,Hour,Price~2030-01-31,0,1.5~2030-01-31,1,-2",
        "Date,Time,Price~31/01/2030,00:00,1.5~31/01/2030,01:00,-2",
        "Date;Hours;Price~31-01-2030;00 - 01;1,5~31-01-2030;01 - 02;-2",
        "time,price (ct/kWh)~2030-01-31 00:00,0.15~2030-01-31 01:00,-0.2",
        "time,price~,EUR/kWh~2030-01-31 00:00,0.0015~2030-01-31 01:00,-0.002",
        "time,value,unit~2030-01-31 00:00,0.0015,$/kWh~2030-01-31 01:00,-0.002,$/kWh",
        "time,tz,price~2030-01-30 23:00,UTC,1.5~2030-01-31 00:00,UTC,-2",
        "# made up, all of it~t,p~2030-01-31 00:00,1.5~# was 2030, 5~2030-01-31 01:00,-2",
        "unix,price~1896044400,1.5~1896048000,-2",
        "time,price~2030-01-31 00:00 CET,1.5~time,price~2030-01-31 01:00 CET,-2",
        "MTU,Day-ahead Price~,[EUR/MWh]~31.01.2030~00:00 - 01:00,1.5~01:00 - 02:00,-2",
    ],
)
def test_any_table_of_one_time_and_one_price_is_read(text):
    prices = read(text)
    assert prices.starts[0] == datetime(2030, 1, 30, 23, tzinfo=UTC)
    assert prices.hours.tolist() == [1, 1]
    assert prices.lmp.tolist() == [1.5, -2]


def test_a_workbooks_own_dates_and_times_are_read():
    book, stream = Workbook(), io.BytesIO()
    for row in ["Day", "Time", "Price"], *([date(2030, 1, 2), time(0, m), m] for m in (0, 30)):
        book.active.append(row)
    book.save(stream)
    prices = read_prices(stream.getvalue(), time_zone="UTC")
    assert prices.starts[1] == datetime(2030, 1, 2, 0, 30, tzinfo=UTC)
    assert prices.hours.tolist() == [0.5, 0.5]


def test_a_location_is_picked_from_columns_or_from_rows():
    wide = "time,NO1 (EUR/MWh),SE3 (EUR/MWh)~2030-01-31 00:00,1,2"
    assert read(wide, "se3").lmp.tolist() == [2]
    with pytest.raises(InputError, match=r"--location: NO1 \(EUR/MWh\), SE3"):
        read(wide)
    long = "time,{},price~2030-01-31 00:00,1.10,1~2030-01-31 00:00,11.0,2"
    assert read(long.format("node"), "11.0").lmp.tolist() == [2]
    assert read(long.format("Gebiet"), "1.10").lmp.tolist() == [1]
    assert len(read("t,zone,p~2030-01-31 00:00,West,1~2030-01-31 01:00,WEST,2", "WEST")) == 2


def test_a_column_picked_by_its_bare_name_is_read_once_through_a_repeated_hour():
    rows = ["time,North,South", *(f"2030-10-27 0{h}:00,0,{p}" for p, h in enumerate((1, 2, 2, 3)))]
    prices = read("~".join(rows), "South")
    assert (prices.lmp.tolist(), prices.notes) == ([0, 1, 2, 3], ())
    del rows[3]
    assert read("~".join(rows), "South").lmp.tolist() == [0, 1, 3]


@pytest.mark.parametrize(("dash", "lmp"), [(" $-   ", [5, 0]), ("-   €", [5, 0]), ("-", [5])])
def test_a_dash_is_zero_only_beside_a_currency_sign(dash, lmp):
    assert read(f"time,price~2030-01-31 00:00,5~2030-01-31 01:00,{dash}").lmp.tolist() == lmp


@pytest.mark.parametrize(
    ("heading", "clocks"),
    [
        ("time", "01:00 02:00 02:00 03:00"),
        ("end", "02:00 02:00 03:00 04:00"),
        ("end", "02:00 03:00 03:00 04:00"),
    ],
)
@pytest.mark.parametrize("direction", [1, -1])
def test_a_repeated_hour_is_told_by_the_order_of_the_rows(heading, clocks, direction):
    rows = [f"2030-10-27 {clock},{price}" for price, clock in enumerate(clocks.split())]
    prices = read("~".join([f"{heading},price", *rows[::direction]]))
    assert [start.hour for start in prices.starts] == [23, 0, 1, 2]
    assert prices.lmp.tolist() == [0, 1, 2, 3]
    assert prices.notes == ()


@pytest.mark.parametrize(
    ("day", "numbers", "hours"),
    [
        ("2030-10-27", range(1, 26), 25),
        ("2030-10-27", [1, 2, 3, *range(3, 25)], 25),
        ("2030-03-31", range(1, 24), 23),
        ("2030-03-31", [1, 2, *range(4, 25)], 23),
        ("2030-03-31", range(1, 47), 23),
    ],
)
def test_hours_are_numbered_by_the_clock_or_straight_through_its_change(day, numbers, hours):
    rows = [f"{day},{number},{price}" for price, number in enumerate(numbers)]
    prices = read("~".join(["date,hour ending,price", *rows]))
    assert (prices.hours.sum(), prices.notes) == (hours, ())
    assert prices.starts[0].astimezone(prices.zone).hour == 0
    assert prices.lmp.tolist() == list(range(len(rows)))


@pytest.mark.parametrize(
    ("minutes", "lengths", "note"),
    [
        ([0, 60, 180, 240], [60] * 4, "from 2030-01-01T02:00+00:00 to 2030-01-01T03:00+00:00"),
        ([0, 120, 180], [60] * 3, "gap with no prices from 2030-01-01T01:00"),
        ([0, 15, 30, 60, 75], [15] * 5, "gap with no prices from 2030-01-01T00:45"),
        ([0, 60, 120, 135, 150], [60, 60, 15, 15, 15], "changes to 15 minutes at 2030-01-01T02:00"),
        ([0, 15, 30, 45, 60, 120, 180], [15] * 4 + [60] * 3, "changes to 60 minutes"),
        (
            [0, 60, 60, 120],
            [60] * 3,
            "count once: 1; the first is 2030-01-01T01:00+00:00, at line 4",
        ),
        ([0, 1440], [1440] * 2, "is taken to hold for 24 hours"),
    ],
)
def test_a_gap_a_duplicate_and_a_change_of_step_are_named(minutes, lengths, note):
    prices = at_minutes(*minutes)
    assert (prices.hours * 60).tolist() == lengths
    assert len(prices.notes) == 1
    assert note in prices.notes[0]


def test_an_empty_price_is_a_gap_and_not_zero():
    prices = read("t,p~2030-01-31 00:00,1~2030-01-31 01:00,N/A~2030-01-31 02:00,3")
    assert (prices.lmp.tolist(), prices.hours.tolist()) == ([1, 3], [1, 1])
    assert "gap with no prices from 2030-01-31T01:00+01:00" in prices.notes[0]
    assert "line 3" in prices.notes[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,p~2030-01-31 00:00,1~2030-01-31 00:00,2", "line 3: a duplicate: .* 1, at line 2"),
        ("t,p~2030-03-31 01:00,1~2030-03-31 02:00,2", "line 3: .* does not exist in Europe/Berlin"),
        ("t,p~2030-01-31 00:00,1~2030-01-31 01:00,2x", "line 3: '2x' is not a number"),
        ("t,p~2030-01-31 00:00,1~2030-13-31 01:00,2", "line 3: .* is not a time"),
        ("t,p~2030-01-31 00:00,1~,2~2030-01-31 02:00,3", "line 3: has a price but no time"),
        ("t,p~2O30-01-31 00:00,1~2030-01-31 01:00,2", "line 2: .* is not a time"),
        ("t,p~0001-01-01 00:00,1", "line 2: no market has prices for the year 1"),
        ("t,p~2030-01-31 00:00,1e300", "line 2: .* too large"),
        ("t,p~2030-01-31 00:00,1,5", "line 2: has more cells"),
        ("t,p~01/02/2030 00:00,1", "line 2: '01/02/2030' is ambiguous"),
        ("date,hour,p~2030-01-31,1,5~2030-01-31,2,5", "from 0 or from 1"),
        ("t,p~2030-07-31 00:00 EST,1", "is marked EST"),
        ("t,p,currency~2030-01-31 00:00,1,EUR~2030-01-31 01:00,1,PLN", "currencies: EUR, PLN"),
        ("time,load_mw~2030-01-31 00:00,1", "holds no prices"),
        ("", "holds no prices"),
    ],
)
def test_what_cannot_be_read_one_way_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_time_with_no_offset_needs_a_zone():
    with pytest.raises(InputError, match=r"line 2: .* --time-zone"):
        read("t,p~2030-01-31 00:00,1", time_zone=None)
    with pytest.raises(InputError, match="time zone: 'CST' does not name one"):
        read("t,p~2030-01-31 00:00,1", time_zone="CST")
    assert at_minutes(0).zone is UTC
