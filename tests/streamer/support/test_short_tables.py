import io
import random
import subprocess
import sys
import zipfile
from datetime import date, datetime, timedelta

import openpyxl
import pytest

from streamer.support.errors import InputError
from streamer.support.short_tables import read_table

HOLDINGS = {"symbol": ("ticker", "asset"), "quantity": ("qty", "shares")}
DAYS = {"symbol": (), "day": ()}


def held(content, **options):
    content = content.encode() if isinstance(content, str) else content
    rows = read_table(content, HOLDINGS, **options)
    return [(row.text("symbol"), row.number("quantity")) for row in rows]


def days(*cells):
    text = "".join(f"A;{cell}\n" for cell in cells)
    return [row.day("day") for row in read_table(text.encode(), DAYS)]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "A,1234.5\nB,-2\n",
        "A 1234.5\nB  -2",
        "A;1.234,5\nB;-2",
        'Positions, as of today\n\nQty (shares),Note,Ticker\n"1,234.50","two\nlines",A\n(2),,B\n',
        'A "title\nasset|shares\nA|$1 234.5\n# B|7\nB|-$2\n',
        "symbol,qty\nA,1234.5\n\ufeffqty,symbol\n−2,B\n\x1a",
        "symbol\tqty\rA\t1'234.5\rB\t-2e0\r".encode("utf-32"),
        workbook(
            Notes=[["Hello"]], Held=[["Mine"], [], ["Ticker", "Qty"], ["A", 1234.5], ["B", -2]]
        ),
        workbook(Held=[[None, "A", "1,234.5"], [None, " B ", -2]]),
    ],
    ids=range(9),
)
def test_a_table_is_read_as_people_save_it(content):
    assert held(content) == [("A", 1234.5), ("B", -2)]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("A,1.234\n", 1.234),
        ('symbol,qty,value\nA,"1,234","5,000.25"\n', 1234),
        ("A;1,234\nB;0,5\n", 1.234),
        ("A;1.234\nB;0,5\n", 1234),
        ("A;1.234\nB;0.5\n", 1.234),
        (workbook(Held=[["A", 1.234], ["B", "0,5"]]), 1.234),
    ],
    ids=range(6),
)
def test_other_numbers_settle_the_decimal_mark(content, first):
    assert held(content)[0] == ("A", first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A;1.234\nB;5", "stdin, line 1 .*two ways: write 1234 or 1.2340"),
        ("A;0,5\nB;0.5\nC;1,234", "line 3 .*two ways"),
        ('symbol,note,qty\nA,"x\ny",1\nB,,many', "line 4 .*must be a number, not 'many'"),
        ("A,1,a note\nB,1,000", "line 2 .*more numbers than columns"),
        ("A,1\nГАЗ,2".encode("cp1251"), "line 2 .*save the file as UTF-8"),
        ("\x1b[32mA,1", "control character"),
        ("A,1e999", "must be a number"),
        ("symbol,qty\n#N/A,", "line 2 .*quantity is missing"),
        ("symbol,Qty (long),Qty (short)\nA,1,2", "line 1: several columns"),
        (workbook(Held=[["symbol", "qty"], [], ["A", True]]), "sheet Held, row 3 .*'True'"),
        (workbook(A=[["symbol", "qty"]], B=[["symbol", "qty"]]), "several sheets"),
        (workbook(A=[["A", 1]], B=[["B", 1]]), "no header that names symbol, quantity"),
        (workbook(A=[["A", 1]])[:-30], "damaged"),
        (b"\x1f\x8b\x08\0", "not a short table"),
        ("\n" * 500_001, "not a short table"),
    ],
    ids=range(15),
)
def test_a_fault_is_named(content, message):
    with pytest.raises(InputError, match=message):
        held(content, label="stdin")


def test_a_sheet_that_understates_its_size_is_refused():
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(Held=[["A", 1], ["B", 2]]))) as honest,
        zipfile.ZipFile(packed, "w") as false,
    ):
        for name in honest.namelist():
            false.writestr(name, honest.read(name).replace(b'r="B2"', b'r="ZZ4000"'))
    with pytest.raises(InputError, match="past the limit for a workbook"):
        held(packed.getvalue())


def test_optional_columns_and_a_needed_header():
    optional = {"price": ("last",), "account": ()}
    first, second = read_table(b"Last,symbol,qty\n--,A,1\n3,B,1", HOLDINGS, optional=optional)
    assert ("price" in first, "account" in first, first["account"]) == (True, False, "")
    assert (first.is_blank("price"), second.positive("price")) == (True, 3)
    assert held("", needs_header=True) == []
    with pytest.raises(InputError, match="no header"):
        held("A,1", needs_header=True)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%a, %B %d, %Y %H:%M"],
)
def test_any_day_comes_back_from_any_spelling(form):
    choose = random.Random(0)
    expected = [date(1990, 1, 1) + timedelta(choose.randrange(20_000)) for _ in range(50)]
    assert days(*(day.strftime(form) for day in expected)) == expected


def test_days_of_a_spreadsheet():
    content = workbook(Days=[["A", datetime(2024, 1, 2)], ["B", 45293], ["C", 20240102]])  # noqa: DTZ001
    assert [row.day("day") for row in read_table(content, DAYS)] == 3 * [date(2024, 1, 2)]


def test_only_the_rows_settle_the_order_of_day_and_month():
    with pytest.raises(InputError, match=r"line 3 .*two ways"):
        days("13/01/2024", "01/13/2024", "02/03/2024")
    with pytest.raises(InputError, match="two ways"):
        read_table(b"Saved,01/13/2024\nsymbol,day\nA,02/03/2024", DAYS)[0].day("day")


def test_text_needs_only_the_standard_library():
    program = (
        "from streamer.support.short_tables import read_table\n"
        "row, = read_table(b'2 Jan 2024;1,5', {'day': (), 'size': ()})\n"
        "print(row.day('day'), row.number('size'))\n"
        "read_table(b'PK\\3\\4', {})"
    )
    ran = subprocess.run([sys.executable, "-S", "-c", program], capture_output=True, text=True)
    assert ran.stdout == "2024-01-02 1.5\n"
    assert "save it as CSV, or install python-calamine" in ran.stderr
