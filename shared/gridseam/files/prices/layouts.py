"""How each publisher lays out its prices. To read another's files, add a layout."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Layout:
    """Headings and values are patterns, matched in lower case with only letters and digits kept.

    Where a space parts several patterns, the first that is found counts.
    """

    mark: str
    """A heading that, with `price`, tells this layout from every other."""
    price: str
    start: str = ""
    """When an interval starts. The cell may also hold its end, after a dash."""
    end: str = ""
    day: str = ""
    hour: str = ""
    quarter: str = ""
    """Which quarter of that hour, from 1 to 4."""
    step: str = ""
    """The interval's length, written as PT15M."""
    season: str = "timezone|tz|.*datehourtimezone|.*stamptimezone"
    """What tells the two passes of a repeated hour apart: a flag, or a name such as EDT."""
    unit: str = "currency|units?"
    names: str = ""
    """Every heading that names the location, its main name first."""
    market: str = ""
    """Headings that part several series at one location."""
    keep: Mapping[str, str] = field(default_factory=dict)
    """Only rows with these values are prices. Others are, say, a price's components."""
    drop: Mapping[str, str] = field(default_factory=dict)
    """Rows with these values are prices that the market does not settle at."""
    zone: str = ""
    """Of the market's days, and of its times unless their heading names another."""
    day_first: bool | None = None
    currency: str = ""
    hours_end: bool = False
    """Hours are numbered by their end, whatever their heading says."""
    short_steps_end: bool = False
    """Hourly prices are stamped with their start, and all others with their end."""


_NYISO = Layout(
    "timestamp",
    "lbmpmwhr?",
    start="timestamp",
    names="name|zonename|generatorname (zone|generator)?ptid",
    zone="America/New_York",
    day_first=False,
    short_steps_end=True,
)
_NYISO_REPORT = replace(_NYISO, price="(dam|rt[dc]|twi)(zonal|gen|generator)lbmp")
_ERCOT = Layout(
    "deliverydate",
    "settlementpointprice lmp",
    day="deliverydate",
    hour="hourending deliveryhour",
    quarter="deliveryinterval",
    season="dstflag|repeat(ed)?hourflag",
    names="settlementpoint(name)?|busname|electricalbus",
    # Each load zone is listed twice. The second price is weighted by energy.
    drop={"settlementpointtype": "lz(dc)?ew"},
    zone="America/Chicago",
    hours_end=True,
    day_first=False,
)
_MISO = Layout(
    "value",
    "he0?1",
    day="marketday|date",
    names="(ep)?node",
    keep={"value": "lmp"},
    zone="UTC-5",  # Eastern Standard Time all year.
    day_first=False,
)
_ENTSOE = Layout(
    "mtu.*",
    "dayahead(price.*)? price.*",
    start="mtu.*",
    names="area",
    # Sequence 2 is a separate, local auction in Austria and Germany.
    drop={"sequence": "(sequence)*[2-9]", "contracttype": "intraday"},
    day_first=True,
)

LAYOUTS = (
    _NYISO,
    replace(_NYISO_REPORT, mark="easterndatehour", start="easterndatehour"),
    replace(_NYISO_REPORT, mark="rt[dc]endtimestamp", start="", end="rt[dc]endtimestamp"),
    Layout(  # CAISO OASIS
        "intervalstarttimegmt",
        "mw|value|prc|lmpprc",
        start="intervalstarttimegmt",
        end="intervalendtimegmt",
        names="node nodeid nodeidxml",
        market="marketrunid",
        keep={"lmptype": "lmp", "xmldataitem": "lmpprc"},
        zone="America/Los_Angeles",
        day_first=False,
    ),
    Layout(  # PJM Data Miner
        "datetimebeginning(utc|ept)",
        "totallmp.*",
        start="datetimebeginningutc datetimebeginningept",
        names="pnodename pnodeid",
        drop={"rowiscurrent": "false|0"},
        zone="America/New_York",
        day_first=False,
    ),
    _ERCOT,
    replace(_ERCOT, mark="scedtimestamp", start="scedtimestamp"),
    _MISO,
    replace(_MISO, mark="mkthourest", price="lmp", start="mkthourest", names="pnodename"),
    replace(_MISO, mark="timeest", price="rtexantelmp", start="timeest", names="cpnode"),
    _ENTSOE,
    replace(  # ENTSO-E's bulk files
        _ENTSOE,
        mark="resolutioncode",
        start="datetime(utc)?",
        step="resolutioncode",
        names="(area)?mapcode area(display)?name areacode",
        zone="UTC",
    ),
    Layout(  # AEMO
        "settlementdate",
        "rrp",
        end="settlementdate",
        names="region(id)?",
        market="dispatch|trading|[dt]region",
        keep={"i": "d"},
        drop={"intervention": "1", "periodtype": "forecast"},
        zone="UTC+10",  # Market time, with no summer time.
        day_first=True,
        currency="AUD",
    ),
    Layout(  # gridstatus, and our own exports
        "intervalstart(utc)?",
        "lmp spp",
        start="intervalstartutc intervalstart",
        end="intervalendutc intervalend",
        names="location(name)? locationid|pnodeid",
        market="market",
    ),
)

ANY_TABLE = Layout(
    "",
    "(total)?(lb?mp|spp|rrp|price)(.{0,9}[km]wh)?"
    " (?!.*(congestion|loss)).*(price|lb?mp|spot|preis|prix|pri[sj]|precio|prezzo|[km]whr?$).*",
    hour="(delivery|trading|settlement)?(hour|hr|he|period)(end(ing)?|begin(ning)?|start(ing)?)?",
    names="(price|bidding|load|settlement|p)?(location|node|zone|area|region|hub|bus|point)(name|id)?"
    " name|country",
    market="market",
)
"""Its columns of times and prices are also told by what they hold."""
