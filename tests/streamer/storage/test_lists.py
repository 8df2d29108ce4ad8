from datetime import date

import openpyxl
import pytest

from streamer.core.actions import Alias, Split
from streamer.storage.lists import outside, read_aliases, read_splits, read_universe
from streamer.support.errors import InputError

HEADER = "ticker,execution_date,split_from,split_to\n"


def saved(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "list.csv").write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (HEADER + "aapl,2020-08-31,1,2.5\n", "utf-8"),
        ("AAPL,2020-08-31,1,2.5", "utf-8-sig"),
        (
            "Größe\r\n\r\nTicker;Date;Split From;Split To\r\nAAPL;31.08.2020;1;2,5\r\n;;;\r\n",
            "cp1252",
        ),
        ("split_to\tsplit_from\tsymbol\tdate\tnote\n2.5\t1\tAAPL\t8/31/2020\tx\n", "utf-16"),
        (
            'sep=,\n# mine\n"symbol", "date", "ratio"\n" AAPL ", "2020-08-31 00:00:00", "2.5"\n',
            "utf-16-le",
        ),
        (2 * (HEADER + "AAPL,20200831,1,2.5\n"), "utf-8"),
        (HEADER + "AAPL\0\0,2020-08-31,1,2.5\n", "utf-8"),
    ],
)
def test_splits_are_read_as_people_save_them(tmp_path, text, encoding):
    splits = read_splits(saved(tmp_path, text, encoding), str.upper)
    assert splits == [Split("AAPL", date(2020, 8, 31), 1, 2.5)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("AAPL,03/04/2020,1,4", "line 2.*can be read two ways"),
        ("AAPL,2020-02-30,1,4", "is not a day"),
        ("AAPL,2020-08-31,0,4", "split_from must be a number above 0"),
        ('AAPL,2020-08-31,"1,000",1', "can be read two ways"),
        ("AAPL,2020-08-31,1,1,5", "more cells than the header"),
        ("AAPL,2020-08-31,1", "split_to is missing"),
        ("AAPL,2020-08-31,1,4\nAAPL,2020-08-31,1,5", "line 3.*another split on that day"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        read_splits(saved(tmp_path, HEADER + row), str.upper)


def test_a_universe_includes_both_its_dates_and_may_leave_either_open(tmp_path):
    text = "symbol,from,to\nA,,2024-01-02\nA,2024-01-05,\nOLD,2024-01-02,2024-01-03\n"
    universe = read_universe(saved(tmp_path, text), str)
    days = [date(2024, 1, day) for day in range(1, 6)]
    left_out = ["".join(outside(universe, "ABC", day, {"OLD": "B"})) for day in days]
    assert left_out == ["BC", "C", "AC", "ABC", "BC"]
    assert outside(None, "ABC", days[0], {}) == ()


def test_aliases(tmp_path):
    path = saved(tmp_path, "old,new,date\nFB,META,2022-06-09\n")
    assert read_aliases(path) == [Alias("FB", "META", date(2022, 6, 9))]


def test_lists_take_the_dates_that_bars_take(tmp_path):
    path = saved(tmp_path, "old,new,date\nA,B,2 Jan 2024\nC,D,03/04/2024\nE,F,25/04/2024\n")
    days = [alias.day for alias in read_aliases(path)]
    assert days == [date(2024, 1, 2), date(2024, 4, 3), date(2024, 4, 25)]


def test_a_list_may_be_a_spreadsheet(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["Ticker", "Start", "End"], [700, date(2024, 1, 2), None]):
        workbook.active.append(row)
    workbook.save(tmp_path / "universe.xlsx")
    universe = read_universe(tmp_path / "universe.xlsx", str)
    assert universe == {"700": [(date(2024, 1, 2), date.max)]}
