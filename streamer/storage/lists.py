"""The short tables that users keep by hand: splits, a universe, and former names.

They are read as a spreadsheet or an editor saves them. Imports no numerical library.
"""

import codecs
import csv
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from pathlib import Path

from streamer.core.actions import Alias, Split
from streamer.support.errors import InputError

Spell = Callable[[str], str]  # a symbol as the file writes it → as the portfolio does
Universe = dict[str, list[tuple[date, date]]]  # symbol → its spans, both days included

_MAX_BYTES = 16 << 20
_SYMBOL = ("symbol", "ticker", "pair", "asset")
_DAY = ("executiondate", "date", "day", "exdate", "effectivedate")
# Each table's columns, in the order that they have without a header, and their other names.
_SPLITS = {
    "ticker": _SYMBOL,
    "execution_date": _DAY,
    "split_from": ("from", "oldrate"),
    "split_to": ("to", "newrate"),
}
_RATIOS = {"ticker": _SYMBOL, "execution_date": _DAY, "ratio": ("splitratio", "split", "factor")}
_UNIVERSE = {
    "symbol": _SYMBOL,
    "from": ("start", "first", "startdate"),
    "to": ("end", "last", "enddate"),
}
_ALIASES = {
    "old": ("oldname", "oldsymbol", "from"),
    "new": ("newname", "newsymbol", "to"),
    "date": _DAY,
}
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})([ T].*)?|(\d{4})(\d\d)(\d\d)")


def read_splits(path: Path, spell: Spell) -> list[Split]:
    splits: dict[tuple[str, date], Split] = {}
    for row in _rows(path, _SPLITS, _RATIOS):
        sizes = ("split_from", "split_to")
        shares = (1.0, row.number("ratio")) if "ratio" in row else tuple(map(row.number, sizes))
        split = Split(spell(row.text("ticker")), row.day("execution_date"), *shares)
        if not math.isclose(splits.setdefault(split[:2], split).ratio, split.ratio, rel_tol=1e-4):
            raise row.error(f"{split.ticker} already has another split on that day: remove one")
    return sorted(splits.values())


def merged_splits(*lists: Iterable[Split]) -> list[Split]:
    """Of two for the same symbol and day, that of the later list counts."""
    return sorted({split[:2]: split for splits in lists for split in splits}.values())


def read_universe(path: Path, spell: Spell) -> Universe:
    universe: Universe = {}
    for row in _rows(path, _UNIVERSE):
        first = row.day("from") if row["from"] else date.min
        last = row.day("to") if row["to"] else date.max
        if first > last:
            raise row.error(f"{first} is after {last}: swap them")
        universe.setdefault(spell(row.text("symbol")), []).append((first, last))
    return universe


def outside(
    universe: Universe | None, symbols: Iterable[str], day: date, names: Mapping[str, str]
) -> tuple[str, ...]:
    """Those that take no part on that day: none without a universe. `names` maps former ones."""
    if universe is None:
        return ()
    members = {
        names.get(symbol, symbol)
        for symbol, spans in universe.items()
        if any(first <= day <= last for first, last in spans)
    }
    return tuple(symbol for symbol in symbols if symbol not in members)


def read_aliases(path: Path) -> list[Alias]:
    rows = _rows(path, _ALIASES)
    return [Alias(row.text("old"), row.text("new"), row.day("date")) for row in rows]


class _Row(dict[str, str]):
    place = ""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}.")

    def text(self, column: str) -> str:
        if not self[column]:
            raise self.error(f"its {column} is missing")
        return self[column]

    def number(self, column: str) -> float:
        text = re.sub(r"[\s']", "", self.text(column))
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            raise self.error(f"{text!r} can be read two ways: write it without a comma")
        if "," in text and text.rfind(",") > text.rfind(".") and text.count(",") == 1:
            text = text.replace(".", "").replace(",", ".")
        try:
            if 0 < (value := float(text.replace(",", ""))) < math.inf:
                return value
        except ValueError:
            pass
        raise self.error(f"its {column} must be a number above 0, not {self[column]!r}")

    def day(self, column: str) -> date:
        text, readings = self.text(column), set()
        if found := _DATE.fullmatch(text):
            a, b, c = map(int, found.group(1, 3, 4) if found[1] else found.group(6, 7, 8))
            orders = [(a, b, c)] if a > 31 else [(c, b, a), *[(c, a, b)] * (found[2] != ".")]
            for year, month, day in orders:
                try:
                    readings |= {date(year, month, day)} if year >= 1000 else set()
                except ValueError:
                    continue
        if len(readings) != 1:
            cause = "can be read two ways" if readings else "is not a day"
            raise self.error(f"{text!r} {cause}: write it like 2025-03-07")
        return readings.pop()


def _rows(path: Path, *layouts: dict[str, tuple[str, ...]]) -> Iterator[_Row]:
    lines = re.split(r"\r\n|\r|\n", _text(path))
    delimiter = max(",;\t|", key=lambda it: sum(it in line for line in lines))
    try:
        table = [
            (
                number,
                [
                    cell.strip()
                    for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                ],
            )
            for number, line in enumerate(lines, 1)
            if line.strip(f' \t"\x1a{delimiter}') and not line.lstrip().startswith(("#", "sep="))
        ]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV table ({error}).") from None
    headers = [
        (at, found) for at, (_, cells) in enumerate(table) if (found := _header(cells, layouts))
    ]
    start, places = headers[0] if headers else (-1, {it: at for at, it in enumerate(layouts[0])})
    repeated = {at for at, _ in headers}
    for at, (number, cells) in enumerate(table):
        if at > start and at not in repeated:
            row = _Row({name: "".join(cells[place : place + 1]) for name, place in places.items()})
            row.place = f"{path}, line {number} (the columns are {','.join(places)})"
            if headers and any(cells[len(table[start][1]) :]):
                raise row.error("it has more cells than the header")
            yield row


def _header(cells: list[str], layouts: Iterable[dict[str, tuple[str, ...]]]) -> dict[str, int]:
    """Where each column is, if these cells name all those of a layout."""
    words = [re.sub(r"[\W_]", "", cell).lower() for cell in cells]
    for layout in layouts:
        places = {
            name: words.index(word)
            for name, others in layout.items()
            for word in reversed((name.replace("_", ""), *others))
            if word in words
        }
        if len(places) == len(layout):
            return places
    return {}


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if len(content) > _MAX_BYTES or (
        content.startswith((b"PK", b"\x1f\x8b", b"PAR1")) and b"\0" in content
    ):
        raise InputError(f"{path} is not a short CSV table: save it as one.")
    if not wide:
        if content.count(0) > len(content) / 4:
            return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
        content = content.replace(b"\0", b"")  # the padding of a fixed-width export
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
