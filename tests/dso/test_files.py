import io
import random
import zipfile

import pytest

from gridseam.errors import Fault, InputError
from gridseam.files.meter_readings import read_meter_readings
from gridseam.files.periods import Timing
from gridseam.intervals import Intervals, utc
from gridseam_dso.files.loads import read_loads
from gridseam_dso.files.offers import read_offers
from gridseam_dso.market.resources.offers import Block, Offer, check_offer
from gridseam_dso.network.loads import NodeLoad
from gridseam_dso.network.readers.formats import read_feeder
from tests.conftest import ROOT
from tests.shared.files.test_tables import workbook

HEADER = "resource,kind,node,phases,mw,price,tan_phi,min_mw,charge_mw,charge_price\n"
OFFERS = HEADER + (
    "engine,Generator,11,,0.5,20,0.33,0.6\n"
    "pumps,demand,bus2010,A - B,0.15,28\n"
    "engine,generator,11,,0.25,-5,0.33\n"
    "sun,renewable,29,,1,\n"
    "battery,storage,7,,0.4,30,,,,18\n"
    "battery,storage,7,,0,,,,0.1,12\n"
)


@pytest.fixture(scope="module")
def feeder():
    return read_feeder(ROOT / "services/demo/gridseam_demo/cases/paper/feeder33.m")


def read_readings(source):
    return read_meter_readings(source, Timing(Intervals(3600), utc("2030-01-01T12:00Z"))).readings


def faults(read, content, *arguments):
    with pytest.raises(InputError) as caught:
        read(content.encode(), *arguments)
    return {fault.place: fault.cause for fault in caught.value.faults}


def test_the_rows_of_a_resource_are_its_blocks():
    engine = Block(0.5, 20), Block(0.25, -5)
    charge = Block(0.4, 18), Block(0.1, 12)
    assert read_offers(OFFERS.encode()) == (
        Offer("engine", "generator", "11", engine, tan_phi=0.33, min_injection_mw=0.6),
        Offer("pumps", "demand", "bus2010", (Block(0.15, 28),), phases="a-b"),
        Offer("sun", "renewable", "29", (Block(1),)),
        Offer("battery", "storage", "7", (Block(0.4, 30),), charge_blocks=charge),
    )


def test_a_header_alone_is_no_offers():
    assert read_offers(HEADER.encode()) == ()


def test_every_bad_row_is_reported_at_once_under_its_column(feeder):
    rows = {
        "a,generator,11,,1,20": None,
        "a,generator,12,,1,20": "node",
        "a,generator,11,,-1,20": "mw",
        "b,solar,11,,1,20": "kind",
        "c,demand,11,,1,": "price",
        "d,generator,111,,1,20": "node",
        "e,generator,11,x,1,20": "phases",
        "f,generator,11,,one,20": "mw",
        "g,generator,11,,1,20,,2": "min_mw",
        "h,demand,11,,1,20,,0.5": "min_mw",
        "i,storage,11,,1,20,,,,25": "charge_price",
        "j,storage,11,,1,20,,,1,": "charge_price",
        "k,generator,11,,1,20,,,,5": "charge_price",
    }
    found = faults(read_offers, HEADER + "\n".join(rows), feeder)
    expected = [f"line {line}, {column}" for line, column in enumerate(rows.values(), 2) if column]
    assert list(found) == expected
    assert "'11'" in found["line 7, node"]


def test_a_callers_own_rules_are_reported_by_line():
    def capped(offer):
        return [Fault("blocks/1/price", "too low")] if offer.resource == "engine" else []

    assert faults(read_offers, OFFERS, None, capped) == {"line 4, price": "too low"}


def test_an_offer_with_too_many_blocks_is_refused():
    found = faults(read_offers, HEADER + "a,generator,1,,1,20\n" * 1001)
    assert found == {"line 1002": "more than the limit of 1,000 blocks"}


def test_loads_are_read_in_mw_and_stand_once_on_a_known_node(feeder):
    assert read_loads(b"Bus;kW;kvar\n7;120,5;40\n8;-10;\n", feeder) == (
        NodeLoad("7", "", 0.1205, 0.04),
        NodeLoad("8", "", -0.01, None),
    )
    found = faults(read_loads, "node,mw\n7,1\n7,2\n99,1\n", feeder)
    assert list(found) == ["line 3, node", "line 4, node"]


@pytest.mark.parametrize("node", ["11.0", "11,0", "11.00", "11"])
def test_a_node_that_was_saved_as_a_number_is_the_same_node(node, feeder):
    offers = f"resource;kind;node;mw;price\na;generator;{node};1;20\na;generator;11;1;30\n"
    for known in feeder, None:
        assert [offer.node for offer in read_offers(offers.encode(), known)] == ["11"]
        assert read_loads(f"node;mw\n{node};1\n".encode(), known)[0].node == "11"


def test_a_node_whose_decimals_may_mean_something_keeps_them():
    assert [load.node for load in read_loads(b"node,mw\n1.0,1\n1.1,1\n")] == ["1.0", "1.1"]
    assert read_loads(b"node;mw\n1.000;1\n")[0].node == "1.000"


def test_each_reader_takes_the_sheet_that_fits():
    book = workbook(
        [["resource", "kind", "node", "mw", "price"], ["a", "generator", 11, 1, 20]],
        [["node", "Power (kW)"], [7, 200]],
        [["resource", "interval", "mw"], ["a", "2030-01-01T12:00Z", 0.3]],
    )
    assert read_offers(book)[0].blocks == (Block(1, 20),)
    assert read_loads(book) == (NodeLoad("7", "", 0.2, None),)
    assert [reading.mw for reading in read_readings(book)] == [0.3]


def test_totals_and_notes_among_offers_are_named_as_such():
    found = faults(read_offers, OFFERS + "Total,,54,,2.3,\nExported on Monday\n")
    assert "row of totals" in found["line 8"]
    assert "if it is a note" in found["line 9"]


SPLINTERS = [
    *(bytes([byte]) for byte in b"\",;\t\n\r\0#.-()$'\xff\xe9"),
    *(b"1e999", b"1e308", b"9" * 400, b"nan", b"\xef\xbb\xbf", b"\xff\xfe", b"kw", b"0001-01-01"),
]


def mangled(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 0, 1, 3, 30])] = rng.choice([*SPLINTERS, rng.randbytes(1)])
    return bytes(data)


def mangled_inside(data, rng):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(changed, "w") as target:
        victim = rng.choice([*source.namelist(), *["xl/worksheets/sheet1.xml"] * 10])
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, mangled(part, rng) if name == victim else part)
    return changed.getvalue()


@pytest.mark.parametrize("rounds", [1500, pytest.param(40_000, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("read", "sample"),
    [
        (read_offers, OFFERS),
        (read_loads, "node,phases,kw,kvar\n7,a,120.5,40\n8,,3,1\n"),
        (read_readings, "resource,time (UTC+1),kwh\na,31.01.2030 12:00,1.5\n"),
    ],
    ids=["offers", "loads", "readings"],
)
@pytest.mark.long
def test_a_mangled_table_gives_a_result_or_a_refusal(read, sample, rounds):
    rng = random.Random(7)
    book = workbook([line.split(",") for line in sample.splitlines()])
    accepted = 0
    for turn in range(rounds):
        if turn % 25:
            data = mangled(sample.encode(rng.choice(["utf-8", "utf-8", "utf-16"])), rng)
        else:
            data = rng.choice([mangled, mangled_inside])(book, rng)
        try:
            result = read(data)
        except InputError as error:
            assert all(fault.cause for fault in error.faults)
            continue
        accepted += 1
        assert not any(check_offer(item) for item in result if isinstance(item, Offer))
    assert 0 < accepted < rounds
