import codecs
import io
import zipfile
from datetime import UTC, datetime

import openpyxl
import pytest

from gridseam.errors import InputError
from gridseam.files import sheets, tables, text
from gridseam.files.tables import Column, read_table
from gridseam.input_limits import MAX_WORKBOOK_BYTES

COLUMNS = (
    Column("name"),
    Column("mw", "number"),
    Column("price", "number", optional=True),
    Column("interval", "time", optional=True),
)
CLEAN = "name,mw,price\nMüller,0.1234,20\n11,1.5,-1200.5\nsun,2,\n"
ROWS = [
    {"name": "Müller", "mw": 0.1234, "price": 20},
    {"name": "11", "mw": 1.5, "price": -1200.5},
    {"name": "sun", "mw": 2},
]
CELLS = [["name", "mw", "price"], ["Müller", 0.1234, 20], [11, 1.5, -1200.5], ["sun", 2]]


def read(content):
    table = read_table(content.encode() if isinstance(content, str) else content, COLUMNS)
    table.raise_faults()
    return [row.values for row in table.rows]


def refusal(content):
    with pytest.raises(InputError) as caught:
        read(content)
    return str(caught.value)


def workbook(*tabs, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for index, rows in enumerate(tabs):
        sheet = book.create_sheet(f"tab{index}")
        sheet.sheet_state = "hidden" if index in hidden else "visible"
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def with_sheet_xml(data, old, new):
    changed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(changed, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return changed.getvalue()


SAVED_AS = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac lines": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "tabs": CLEAN.replace(",", "\t"),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "letter case": CLEAN.replace("name,mw,price", "Name,MW,Price ($/MWh)"),
    "spaces": CLEAN.replace(",", "\xa0 , "),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,\n\n"),
    "title": "Offers, March; draft\nprice\n\n" + CLEAN,
    "comment": CLEAN + "# checked\n",
    "joined files": CLEAN.replace("sun", "\ufeffname,mw,price\nsun"),
    "trailing commas": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "kw": "name,kW,price\nMüller,123.4,20\n11,1500,-1200.5\nsun,2000,\n",
    "price per kwh": "name,mw,price ($/kWh)\nMüller,0.1234,0.02\n11,1.5,-1.2005\nsun,2,\n",
    "everyday headings": CLEAN.replace("name,mw,price", "Name,Power in MW,Price [EUR/MWh]"),
    "cents": "name,P (W),Price (ct/kWh)\nMüller,123400,2\n11,1500000,-120.05\nsun,2000000,\n",
    "row of units": CLEAN.replace("price\n", "price\n-,[MW],$/MWh\n"),
    "units only below": "name,Power,price\n,kW,ct/kWh\nMüller,123.4,2\n11,1500,-120.05\nsun,2000\n",
    "units of dashes": CLEAN.replace("price\n", "price\n,-,$\n"),
    "wide digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "minus last": CLEAN.replace("-1200.5", "1200.5-"),
    "accounting": 'name,mw,price\nMüller,0.1234,$20.00\n11,1.5,"($1,200.50)"\nsun,2e0,\n',
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "row numbers": ",name,mw,price\n0,Müller,0.1234,20\n1,11,1.5,-1200.5\n2,sun,2,\n",
    "remarks": "name,mw,price,Notes,#kvar\nMüller,0.1234,20,x,1\n11,1.5,-1200.5\nsun,2\n",
    "xlsx": workbook(CELLS),
    "xlsx with a title": workbook([["Read me"]], [["Offers"], [], *([None, *r] for r in CELLS)]),
    "xlsx with a hidden copy": workbook(CELLS[:2], CELLS, hidden=[0]),
    "xlsx of text": workbook([line.split(",") for line in CLEAN.splitlines()]),
    "xlsx that understates its size": with_sheet_xml(workbook(CELLS), b"A1:C4", b"A1:B2"),
    "xlsx formula": with_sheet_xml(workbook(CELLS), b"<v>1.5</v>", b"<f>3/2</f><v>1.5</v>"),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_each_way_of_saving_gives_the_clean_result(form):
    assert read(SAVED_AS[form]) == ROWS


@pytest.mark.parametrize(
    ("content", "mw"),
    [
        ("name,mw\na,1.234\n", 1.234),
        ("name;mw;price\na;1,234;0,5\n", 1.234),
        ("name;mw;price\na;1.234;0.5\n", 1.234),
        ("name;mw\na;0,234\n", 0.234),
        ("name;mw;price\na;1.500;20,5\nb;1;1.020,5\n", 1500),
        ("name;mw;price\na;1,500;1,020.5\n", 1500),
        ("name;mw;price\na;1,500;1.020,5\n", 1.5),
        ('name,mw,price\na,"1,234",0.5\n', 1234),
        ("name;mw\na;1 234,5\n", 1234.5),
    ],
)
def test_the_rest_of_the_file_settles_a_number_that_reads_two_ways(content, mw):
    assert read(content)[0]["mw"] == mw


REFUSED = [
    ("name;mw\na;1,234\n", "line 2, mw: '1,234' is ambiguous"),
    ("name;mw\na;1.234\n", "write 1234 or 1.2340"),
    ("name\tmw\na\t1.234\n", "ambiguous"),
    ("name;mw;price\na;1.234;0,5\n", "ambiguous"),
    ('name,mw\na,"1,234"\n', "ambiguous"),
    ("name,mw,price\na,1,5,\nb,2,3\n", "line 2: 4 cells under 3 headings"),
    ("name,mw,\na,1,5\n", "column 3, which has no heading"),
    ("name,mw\na,nan\n", "'nan' is not a number"),
    ("name,mw\na,1_0\n", "not a number"),
    ("name,mw\na,5 kW\n", "not a number"),
    ("name,mw\na,1e999\n", "too large"),
    ("name,mw\n#REF!,1\n", "line 2"),
    ("name,mw\n#a,1\n", "a comment or data"),
    ("name,mw,kw\na,1,1000\n", "'mw' and 'kw' both give mw"),
    ("name,mw,prise\na,1,2\n", "did you mean 'price'?"),
    ("name,mw,price ($/GJ)\na,1,2\n", "its unit is unknown"),
    ("name,Power\na,1\n", "'Power': it has no unit"),
    ("name,mw\n,kW\na,1\n", "'mw (kW)': its unit is unknown, or it has two"),
    ("name,mw,price ($/MWh)\n,MW,ct/kWh\na,1,2\n", "or it has two"),
    ("name,mw\na,1\nb,2\nTotal,3\n", "line 4: this is a row of totals"),
    ("name;mw;price\na;1.500;1.020,5\nb;0.5;1\n", "ambiguous"),
    ("name,mw,site\na,1,x\n", "unknown column 'site'"),
    ("name,price\na,1\n", "line 1: the column 'mw' is missing"),
    ("a,1\nname,mw\nb,2\n", "line 1: this row stands above the header"),
    ('name,mw,note\na,1,"oops\nb,2,\n', "line 2: a quotation mark is never closed"),
    ("name,mw,interval\na,1,2030-01-01 12:00\n", "has no UTC offset"),
    ("name,mw,interval\na,1,01/02/2030\n", "dates that fit both orders"),
    ("name,mw\nЩщдщ,1\n".encode("cp1251"), "save the file as CSV UTF-8"),
    ("name,mw\nŁódź,1\n".encode("cp1250"), "unknown encoding"),
    ("name,mw\nMüller,1\n".encode("cp850"), "unknown encoding"),
    ("", "the file is empty"),
    ("a,1\n", "no header row; expected the columns name, mw"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
    (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
    (workbook(CELLS)[:900], "damaged"),
    (workbook(CELLS, CELLS), "sheets 'tab0' and 'tab1'"),
    (workbook([CELLS[0], ["a", 1, "=2*10"]]), "row 2, price: a formula without a saved result"),
    (workbook([CELLS[0], ["a", 1, "#DIV/0!"]]), "failed with #DIV/0!"),
    (workbook([CELLS[0], ["a", datetime(2030, 5, 1, tzinfo=UTC).date()]]), "a date"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=range(len(REFUSED)))
def test_what_could_be_misread_is_refused_with_its_cause(content, cause):
    assert cause in refusal(content)


def test_all_bad_rows_are_reported_by_the_line_that_an_editor_shows(tmp_path):
    path = tmp_path / "offers.csv"
    path.write_text('Title\n\nname,mw,note\na,x,"two\nlines"\nb,1,\n\n,2,\n')
    with pytest.raises(InputError) as caught:
        read(path)
    assert str(caught.value).splitlines() == [
        f"{path}: line 4, mw: 'x' is not a number",
        f"{path}: line 8, name: is empty",
    ]


def test_an_endless_list_of_faults_is_cut_short_and_says_so():
    lines = refusal("name,mw\n" + "a,x\n" * 5000).splitlines()
    assert len(lines) == 1001
    assert lines[-1] == "only the first 1,000 faults are listed"


def test_a_harmless_column_and_a_guessed_code_page_are_named(tmp_path, caplog):
    path = tmp_path / "offers.csv"
    path.write_bytes("name,mw,town\nMüller,1,Ulm\n".encode("cp1252"))
    assert read(path) == [{"name": "Müller", "mw": 1}]
    assert "column 'town' is ignored" in caplog.text
    assert "Windows-1252" in caplog.text
    path.write_text("name,mw,enabled\na,1,no\n")
    assert "unknown column 'enabled'" in refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        "name,mw,interval\na,1,2030-01-01T13:00+01:00\n",
        "name,mw,interval\na,1,2030-01-01 12:00:00 UTC\n",
        "name,mw,Interval (UTC)\na,1,2030-01-01 12:00\n",
    ],
)
def test_times_come_out_in_utc(content):
    assert read(content)[0]["interval"] == datetime(2030, 1, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize("last", ["Total,3,", "Grand total:,3.0,50", ",3,", "Summe,,"])
def test_a_row_of_totals_is_skipped_with_a_note(last, tmp_path, caplog):
    path = tmp_path / "offers.csv"
    path.write_text(f"name,mw,price\na,1,20\nb,2,30\n{last}\n")
    assert [row["name"] for row in read(path)] == ["a", "b"]
    assert "line 4 is a row of totals" in caplog.text


def test_a_resource_may_be_called_total():
    assert read("name,mw\na,1\nTotal,5\n")[1] == {"name": "Total", "mw": 5}


def test_an_everyday_heading_yields_to_the_proper_one(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("name,resource,mw\nOld mill,m1,1\n")
    (row,) = read_table(path, [Column("resource"), Column("mw", "number")]).rows
    assert row.values == {"resource": "m1", "mw": 1}


def test_too_many_rows_or_names_are_refused_before_any_cell_is_read(monkeypatch):
    monkeypatch.setattr(tables, "Notation", None)
    with pytest.raises(InputError, match="more than the limit of 2 offers"):
        read_table(b"name\na\nb\na\nc\n", [Column("name", most=(2, "offers"))])
    monkeypatch.setattr(sheets, "MAX_ROWS", 3)
    monkeypatch.setattr(sheets, "_filled", None)
    assert "limit of 3 rows" in refusal(CLEAN)
    assert "limit of 3 rows" in refusal(workbook(CELLS))


def test_a_workbooks_names_are_counted_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(sheets, "_SOON_PARSED", 0)
    columns = [Column("mw", "number"), Column("name", most=(2, "offers"))]
    rows = [["Offers"], ["MW", "Name"], [1, "a"], [2, "b"], [3, "a"]]
    assert len(read_table(workbook(rows), columns).rows) == 3
    monkeypatch.setattr(sheets, "_visible_sheets", None)
    with pytest.raises(InputError, match="more than the limit of 2 offers"):
        read_table(workbook([*rows, [4, "c"]]), columns)


def test_a_workbook_that_unpacks_past_the_limit_is_refused_unread():
    bomb = io.BytesIO(workbook(CELLS))
    with (
        zipfile.ZipFile(bomb, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/padding.xml", "w") as member,
    ):
        for _ in range(MAX_WORKBOOK_BYTES // 2**20):
            member.write(bytes(2**20))
    assert "unpacks to more than the limit" in refusal(bomb.getvalue())


def test_size_and_row_limits_refuse_at_once(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 100)
    far_down = with_sheet_xml(workbook(CELLS), b'<row r="4"', b'<row r="4000000000"')
    assert "limit of 100 rows" in refusal(far_down)
    monkeypatch.setattr(text, "MAX_UPLOAD_BYTES", 10)
    assert "larger than the limit" in refusal(CLEAN)


def test_a_missing_file_is_named(tmp_path):
    assert "gone.csv: cannot be read" in refusal(tmp_path / "gone.csv")
