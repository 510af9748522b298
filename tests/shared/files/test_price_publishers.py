"""Each sample has a publisher's headings over made-up prices. Times in UTC are worked by hand."""

# ruff: noqa: E501

import io
import zipfile

import pytest
from openpyxl import Workbook

from gridseam import InputError
from gridseam.files.prices import read_prices

NYISO = (
    '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)",'
    '"Marginal Cost Congestion ($/MWH"\n'
)
CAISO = (
    "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE_ID_XML,NODE_ID,NODE,"
    "MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,PNODE_RESMRID,GRP_TYPE,POS,{},OPR_INTERVAL,GROUP\n"
    "2023-07-01T07:05:00-00:00,2023-07-01T07:10:00-00:00,2023-07-01,1,A,A,A,RTM,LMP,LMP_PRC,A,ALL,0,2.125,2,1\n"
    "2023-07-01T07:00:00-00:00,2023-07-01T07:05:00-00:00,2023-07-01,1,A,A,A,RTM,MCC,LMP_CONG_PRC,A,ALL,0,9,1,2\n"
    "2023-07-01T07:00:00-00:00,2023-07-01T07:05:00-00:00,2023-07-01,1,A,A,A,RTM,LMP,LMP_PRC,A,ALL,0,1,1,1\n"
)  # fmt: skip
HOURS = ",".join(f"HE {hour}" for hour in range(1, 25))
ONE_TO_24 = ",".join(map(str, range(1, 25)))

SAMPLES = {
    "NYISO day-ahead, as the clocks go back": (
        NYISO + "11/05/2017 00:00,N.Y.C.,61761,1,0,0\n11/05/2017 00:00,WEST,61752,9,0,0\n"
        "11/05/2017 01:00,N.Y.C.,61761,2,0,0\n11/05/2017 01:00,WEST,61752,9,0,0\n"
        "11/05/2017 01:00,N.Y.C.,61761,3,0,0\n11/05/2017 02:00,N.Y.C.,61761,4,0,0\n",
        "nyc", "2017-11-05T04:00", [60] * 4, [1, 2, 3, 4],
    ),
    "NYISO real time, stamped at the end, with an extra dispatch": (
        NYISO + "03/12/2017 01:50:00,GEN 1,23512,1,0,0\n03/12/2017 01:55:00,GEN 1,23512,2,0,0\n"
        "03/12/2017 03:00:00,GEN 1,23512,3,0,0\n03/12/2017 03:01:30,GEN 1,23512,4,0,0\n"
        "03/12/2017 03:05:00,GEN 1,23512,5,0,0\n",
        "23512", "2017-03-12T06:45", [5, 5, 5, 1.5, 3.5], [1, 2, 3, 4, 5],
    ),
    "NYISO custom report": (
        "RTD End Time Stamp,Zone Name,Zone PTID,RTD Zonal LBMP,RTD Zonal Losses\n"
        "2019/02/01 00:05:00,WEST,61752,1,7\n2019/02/01 00:10:00,WEST,61752,2,7\n",
        None, "2019-02-01T05:00", [5, 5], [1, 2],
    ),
    **{
        f"CAISO, with its price under {name}": (
            CAISO.format(name), None, "2023-07-01T07:00", [5, 5], [1, 2.125]
        )
        for name in ("MW", "VALUE", "PRC")
    },
    "PJM, with a superseded row": (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,zone,"
        "system_energy_price_da,total_lmp_da,congestion_price_da,row_is_current,version_nbr\n"
        "11/5/2023 5:00:00 AM,11/5/2023 1:00:00 AM,1,PJM-RTO,ZONE,,9,8,0,False,1\n"
        "11/5/2023 5:00:00 AM,11/5/2023 1:00:00 AM,1,PJM-RTO,ZONE,,9,1,0,True,2\n"
        "11/5/2023 6:00:00 AM,11/5/2023 1:00:00 AM,1,PJM-RTO,ZONE,,9,2,0,True,1\n",
        "PJM-RTO", "2023-11-05T05:00", [60, 60], [1, 2],
    ),
    "ERCOT day-ahead, with the repeated hour listed first": (
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"
        "11/05/2023,02:00,HB_WEST, 2,Y\n11/05/2023,02:00,HB_WEST, 1,N\n11/05/2023,03:00,HB_WEST, 3,N\n",
        None, "2023-11-05T06:00", [60] * 3, [1, 2, 3],
    ),
    "ERCOT day-ahead, as the clocks go forward": (
        "Delivery Date,Hour Ending,Repeated Hour Flag,Settlement Point,Settlement Point Price\n"
        "03/12/2023,02:00,N,HB_WEST,1\n03/12/2023,04:00,N,HB_WEST,2\n",
        None, "2023-03-12T07:00", [60, 60], [1, 2],
    ),
    "ERCOT real time, with a load zone listed twice": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
        "SettlementPointPrice,DSTFlag\n01/02/2023,24,4,LZ_WEST,LZEW,9,N\n"
        "01/02/2023,24,4,LZ_WEST,LZ,1,N\n01/03/2023,1,1,LZ_WEST,LZ,2,N\n",
        "LZ_WEST", "2023-01-03T05:45", [15, 15], [1, 2],
    ),
    "ERCOT's file of one quarter hour, late on a short day": (
        "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag\n"
        "03/12/2023,23,2,HB_WEST,1,N\n",
        None, "2023-03-13T03:15", [15], [1],
    ),
    "MISO, on standard time in July": (
        "Day Ahead Market ExPost LMPs\n07/01/2023\n\n,,,All Hours-Ending are Eastern Standard Time (EST)\n"
        f"Node,Type,Value,{HOURS}\nMINN.HUB,Hub,LMP,{ONE_TO_24}\nMINN.HUB,Hub,MCC{',0' * 24}\n",
        None, "2023-07-01T05:00", [60] * 24, list(range(1, 25)),
    ),
    "MISO's history": (
        f"MARKET_DAY,NODE,TYPE,VALUE,{HOURS.replace(' ', '')}\n7/1/2023,A,Hub,LMP,{ONE_TO_24}\n",
        None, "2023-07-01T05:00", [60] * 24, list(range(1, 25)),
    ),
    "MISO's five minutes, with a footer": (
        "Real-Time 5-Min LMP\n\nMKTHOUR_EST,PNODENAME,LMP,CON_LMP,LOSS_LMP\n"
        "07/01/2023 00:00,A,1,0,0\n07/01/2023 00:05,A,2,0,0\n\nThese data are provided as they are.\n",
        None, "2023-07-01T05:00", [5, 5], [1, 2],
    ),
    "MISO's ex-ante report": (
        "Time (EST),CP Node,RT Ex-Ante LMP,RT Ex-Ante MEC\n"
        "2023-07-01 12:00:00 AM,A,1,0\n2023-07-01 12:05:00 AM,A,2,0\n",
        "A", "2023-07-01T05:00", [5, 5], [1, 2],
    ),
    "ENTSO-E's older files, with an empty row for the skipped hour": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
        '"26.03.2023 01:00 - 26.03.2023 02:00","1","EUR"\n"26.03.2023 02:00 - 26.03.2023 03:00","",""\n'
        '"26.03.2023 03:00 - 26.03.2023 04:00","-2","EUR"\n',
        "DE-LU", "2023-03-26T00:00", [60, 60], [1, -2],
    ),
    "ENTSO-E's older files, with the repeated hour": (
        '"MTU (EET/EEST)","Day-ahead Price [EUR/MWh]"\n"29.10.2023 03:00 - 29.10.2023 04:00","1"\n'
        '"29.10.2023 03:00 - 29.10.2023 04:00","2"\n"29.10.2023 04:00 - 29.10.2023 05:00","3"\n',
        None, "2023-10-29T00:00", [60] * 3, [1, 2, 3],
    ),
    "ENTSO-E, with a second auction": (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST),"
        "Intraday Price (EUR/MWh)\n"
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET),BZN|AT,Sequence 1,1,,\n"
        "26/10/2025 02:45:00 (CEST) - 26/10/2025 02:00:00 (CET),BZN|AT,Sequence 2,9,,\n"
        "26/10/2025 02:00:00 (CET) - 26/10/2025 02:15:00 (CET),BZN|AT,Sequence 1,2,,\n",
        "AT", "2025-10-26T00:45", [15, 15], [1, 2],
    ),
    "ENTSO-E's bulk files, with a change of step": (
        "DateTime(UTC)\tResolutionCode\tAreaCode\tAreaDisplayName\tAreaMapCode\tContractType\t"
        "Sequence\tPrice[Currency/MWh]\tCurrency\tUpdateTime(UTC)\n"
        "2025-09-30 21:00:00\tPT60M\t10YNL\tNetherlands\tNL\tDay-ahead\t\t1\tEUR\t2025-09-29 12:00:00\n"
        "2025-09-30 22:00:00\tPT15M\t10YNL\tNetherlands\tNL\tDay-ahead\t\t2\tEUR\t2025-09-30 12:00:00\n",
        "NL", "2025-09-30T21:00", [60, 15], [1, 2],
    ),
    "AEMO, as it went from 30 minutes to 5": (
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\nSA1,2021/09/30 23:00:00,900,1,TRADE\n"
        "SA1,2021/09/30 23:30:00,900,2,TRADE\nSA1,2021/10/01 00:00:00,900,3,TRADE\n"
        "SA1,2021/10/01 00:05:00,900,4,TRADE\nSA1,2021/10/01 00:10:00,900,5,TRADE\n",
        None, "2021-09-30T12:30", [30, 30, 30, 5, 5], [1, 2, 3, 4, 5],
    ),
    "AEMO's several tables in a file, with an intervention": (
        "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2024/01/01,00:00:09,1\n"
        'I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO\nD,DISPATCH,CASE_SOLUTION,2,"2024/01/01 00:05:00",1\n'
        "I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,RRP\n"
        'D,DISPATCH,PRICE,5,"2024/01/01 00:05:00",1,SA1,0,1\nD,DISPATCH,PRICE,5,"2024/01/01 00:05:00",1,SA1,1,9\n'
        'D,DISPATCH,PRICE,5,"2024/01/01 00:10:00",1,SA1,0,2\n'
        "I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,TOTALDEMAND\n"
        'D,DISPATCH,REGIONSUM,9,"2024/01/01 00:15:00",1,SA1,0,900\nC,"END OF REPORT",10\n',
        "SA1", "2023-12-31T14:00", [5, 5], [1, 2],
    ),
    "gridstatus, with two markets": (
        ",Time,Interval Start,Interval End,Market,Location,Location Type,LMP,Energy,Congestion,Loss\n"
        "0,2023-01-01 00:00:00-08:00,2023-01-01 00:00:00-08:00,2023-01-01 01:00:00-08:00,DAY_AHEAD_HOURLY,A,Hub,9,0,0,0\n"
        "1,2023-01-01 00:00:00-08:00,2023-01-01 00:00:00-08:00,2023-01-01 00:15:00-08:00,REAL_TIME_15_MIN,A,Hub,1,0,0,0\n",
        "A / REAL_TIME_15_MIN", "2023-01-01T08:00", [15], [1],
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("time_zone", [None, "Asia/Tokyo"])
def test_a_publishers_file_is_read_in_the_publishers_own_time(name, time_zone):
    text, location, first, minutes, lmp = SAMPLES[name]
    prices = read_prices(text.encode(), location, time_zone)
    assert prices.starts[0].isoformat() == f"{first}:00+00:00"
    assert (prices.hours * 60).tolist() == pytest.approx(minutes)
    assert prices.lmp.tolist() == lmp
    assert not any("gap" in note or "duplicate" in note for note in prices.notes)


def test_days_are_the_markets_unless_a_zone_is_given():
    text = CAISO.format("MW").encode()
    assert str(read_prices(text).zone) == "America/Los_Angeles"
    assert str(read_prices(text, time_zone="Asia/Tokyo").zone) == "Asia/Tokyo"


def test_what_is_left_out_and_a_foreign_currency_are_named():
    text, location, *_ = SAMPLES["ENTSO-E, with a second auction"]
    assert read_prices(text.encode(), location).notes == (
        "prices are in EUR and are not converted: read $ as EUR, in offers too",
        "rows whose Sequence is 'Sequence 2' are left out: 1",
    )


def test_a_refusal_lists_the_locations_or_the_markets():
    text = SAMPLES["NYISO day-ahead, as the clocks go back"][0].encode()
    with pytest.raises(InputError, match=r"--location: N\.Y\.C\., WEST"):
        read_prices(text)
    with pytest.raises(InputError, match=r"no prices at 'WETS', only at N\.Y\.C\., WEST"):
        read_prices(text, "WETS")
    with pytest.raises(InputError, match="'A / DAY_AHEAD_HOURLY' or 'A / REAL_TIME_15_MIN'"):
        read_prices(SAMPLES["gridstatus, with two markets"][0].encode())


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


def test_folders_zips_of_zips_and_sheets_make_one_series(tmp_path):
    header = ["Delivery Date", "Hour Ending", "Settlement Point", "Settlement Point Price"]
    book = Workbook()
    for sheet, hour in (book.active, 2), (book.create_sheet("Feb"), 3):
        sheet.append(header)
        sheet.append(["01/02/2023", f"0{hour}:00", "HB_WEST", hour])
    book.save(tmp_path / "year.xlsx")
    inner = zipped({"day.csv": ",".join(header) + "\n01/02/2023,01:00,HB_WEST,1\n"})
    (tmp_path / "z.zip").write_bytes(zipped({"day.zip": inner, "__MACOSX/._day.zip": b"\0"}))
    (tmp_path / "README.txt").write_text("Prices of 2023.")
    prices = read_prices(tmp_path)
    assert prices.lmp.tolist() == [1, 2, 3]
    assert prices.location == "HB_WEST"
    assert prices.notes == (
        f"files with no table of prices are left out: {tmp_path / 'README.txt'}",
    )
    with pytest.raises(InputError, match="damaged archive"):
        read_prices(inner[:-30])
