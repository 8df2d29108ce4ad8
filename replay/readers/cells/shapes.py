"""Describes what a table's first rows look like, and whether their numbers bear out a layout."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from estimators.arrays import Floats
from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.numbers import looks_like_number
from replay.readers.tables import Row, cell_text, trimmed

_ROWS_SHAPED = 3
_SHORT_NUMBER = re.compile(r"[0-9]{1,7}(\.[0-9]*)?")  # too short for any time
_PLAIN_NUMBER = re.compile(r"[0-9]{1,20}([.,][0-9]+)?([eE][-+]?[0-9]{1,2})?")


class Sample:
    """Holds a table's first rows of data, and examines them only as far as it is asked to."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = rows

    @cached_property
    def first(self) -> list[str]:
        return texts(self.rows[0][1]) if self.rows else []

    def column(self, position: int) -> list[str]:
        return [cell_text(row[position]).strip() for _, row in self.rows if position < len(row)]

    def numbers(self, position: int) -> Floats:
        """Gives a column as numbers, with NaN where a cell is not a plain number."""
        cells = ("".join(texts(row[position : position + 1])) for _, row in self.rows)
        plain = (cell if _PLAIN_NUMBER.fullmatch(cell) else "nan" for cell in cells)
        return np.array([float(cell.replace(",", ".")) for cell in plain])

    def has_shape(self, pattern: str) -> bool:
        """Whether most rows match a pattern of `_letter`'s letters, where `n` is any number."""
        pattern = pattern.replace("n", "[tif]")
        # A fault in a row is better named as such than taken for an unknown layout.
        fitting = sum(re.fullmatch(pattern, shape) is not None for shape in self._shapes)
        return 2 * fitting >= len(self._shapes) > 0

    def bears_out(self, columns: Mapping[str, int]) -> bool:
        times = self.column(columns.get("date", columns["time"]))[:_ROWS_SHAPED]
        if not any(looks_like_time(cell) or ":" in cell for cell in times):
            return False
        if "price" in columns:
            prices, sizes = self.numbers(columns["price"]), self.numbers(columns["volume"])
            return _is_price_beside_size(prices, sizes)
        values = {role: self.numbers(position) for role, position in columns.items()}
        prices = np.array([values[role] for role in ("open", "high", "low", "close")])
        opens, highs, lows, closes = prices[:, np.isfinite(prices).all(axis=0)]
        ranged = (highs >= np.maximum(opens, closes)) & (lows <= np.minimum(opens, closes))
        if not len(ranged) or ranged.mean() < 0.9:
            return False
        forward, backward = np.abs(opens[1:] - closes[:-1]), np.abs(closes[1:] - opens[:-1])
        if self._is_newest_first(columns["time"] + 1):
            forward, backward = backward, forward
        close, volume = values["close"], values["volume"]
        # An open is nearer to the close before it than a close is to the open before it.
        return bool(
            forward.sum() <= (2 if len(forward) < 40 else 1.4) * backward.sum()
            and ("amount" not in values or fits(values["amount"], close * volume))
            and ("vwap" not in values or fits(values["vwap"], close))
            # With a column to spare, the sixth may be an adjusted close.
            and (len(trimmed(self.first)) == len(columns) or _is_price_beside_size(close, volume))
        )

    @cached_property
    def _shapes(self) -> list[str]:
        some = self.rows[:: len(self.rows) // _ROWS_SHAPED + 1]
        return ["".join(map(_letter, trimmed(texts(cells)))) for _, cells in some]

    def _is_newest_first(self, time_cells: int) -> bool:
        ends = (" ".join(texts(cells[:time_cells])) for _, cells in (self.rows[0], self.rows[-1]))
        first, last = (list(map(int, re.findall(r"[0-9]{1,20}", time))) for time in ends)
        return last < first


def fits(stated: Floats, expected: Floats) -> bool:
    """Whether two columns are within a tenth of each other in most rows that have both."""
    known = (stated > 0) & (expected > 0)
    ratios = stated[known] / expected[known]
    return bool(2 * np.count_nonzero((ratios > 0.9) & (ratios < 1.1)) > len(ratios))


def texts(cells: Sequence[object]) -> list[str]:
    return [
        (cell if isinstance(cell, str) and cell.isascii() else cell_text(cell)).strip()
        for cell in cells
    ]


def _is_price_beside_size(prices: Floats, sizes: Floats) -> bool:
    """Whether the first column creeps from row to row like a price, while the second leaps."""
    known = (prices > 0) & (sizes > 0)
    if known.sum() < 2:
        return False
    creep, leap = (np.abs(np.diff(np.log(values[known]))).mean() for values in (prices, sizes))
    return bool(creep < 0.05 and leap > max(10 * creep, 0.02))


def _letter(cell: str) -> str:
    """Classifies a cell. t: epoch. i: other integer. f: fraction. d: date, perhaps with a minute.

    m: date with seconds. c: time of day. b: true or false. e: empty. s: other text.
    """
    if _SHORT_NUMBER.fullmatch(cell):
        return "f" if "." in cell else "i"
    if looks_like_number(cell) and not re.search(r"\d{8}\s+\d{4}|\.\d\d?\.\d\d", cell):
        return "t" if len(cell) > 8 and looks_like_time(cell) else "i" if cell.isdigit() else "f"
    if looks_like_time(cell):
        return "m" if re.search(r"\d:\d\d:(?!00(?![.,]0*[1-9]))", cell) else "d"
    if looks_like_clock(cell):
        return "c"
    return "b" if cell.lower() in ("true", "false") else "s" if cell else "e"
