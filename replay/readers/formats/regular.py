"""Rows that all have the same text between their cells, cut and parsed in one compiled pass.

That is what programs write, as CSV or as JSON. The pass stops at the first row that differs, and
leaves it to the general readers.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints, kernel

WORTH_IT_BYTES = 32_768  # below this, loading the kernel costs more than it saves
FLOAT_ROLES = ("open", "high", "low", "close", "price", "volume", "amount", "vwap")
INTEGER_ROLES = ("time", "end", "id", "sequence", "correction", "exchange", "facility")

_Array = NDArray[Any]
_POWERS = 10.0 ** np.arange(20)
_EXACT = 2**53  # a quotient of two exact floats is correctly rounded
_NOT_PLAIN = -1  # in place of a number's decimals
_ENDS_A_CELL = np.array([byte < 32 or byte > 126 or chr(byte) in ',"\\[]{}' for byte in range(256)])


class Cells:
    """Of the rows at the start of a text."""

    def __init__(self, text: bytes, between: Sequence[bytes], gap: bytes, most: int) -> None:
        """`between` stands before each cell and after the last, and `gap` between two rows."""
        self._text = np.frombuffer(text, np.uint8)
        self._between = between
        shape = most, len(between) - 1
        self._digits, self._decimals = np.empty(shape, np.int64), np.empty(shape, np.int8)
        self._spans = np.empty((*shape, 2), np.int32)
        marks = np.frombuffer(b"".join([gap, *between]), np.uint8)
        bounds = np.array(list(accumulate(map(len, [gap, *between]))), np.uint64)
        self.rows = _cut(self._text, marks, bounds, self._digits, self._decimals, self._spans)

    def column(self, position: int, role: str) -> pa.Array:
        """As numbers if the role has them and all cells are; else as text."""
        digits, decimals = self._digits[: self.rows], self._decimals[: self.rows]
        if role in INTEGER_ROLES and not decimals[:, position].any():
            return pa.array(digits[:, position].copy())
        if role in FLOAT_ROLES:
            values, all_plain = _floats(digits, decimals, position)
            with suppress(pa.ArrowInvalid):
                if not all_plain:
                    hard = np.flatnonzero(np.isnan(values))
                    values[hard] = self._texts(position, hard).cast(pa.float64()).to_numpy()
                return pa.array(values)
        return self._texts(position, slice(self.rows))

    def end_of(self, row: int) -> int:
        return int(self._spans[row, -1, 1]) + len(self._between[-1])

    def _texts(self, position: int, rows: Ints | slice) -> pa.Array:
        starts, ends = self._spans[rows, position].T.copy()
        offsets = np.zeros(len(starts) + 1, np.int32)
        np.cumsum(ends - starts, out=offsets[1:])
        content = _gathered(self._text, starts, offsets)
        return pa.StringArray.from_buffers(len(starts), *map(pa.py_buffer, (offsets, content)))


@kernel()
def _cut(
    text: _Array, marks: _Array, bounds: _Array, digits: Ints, decimals: _Array, spans: _Array
) -> int:
    """Gives the number of whole rows."""
    most, width = digits.shape
    # Unsigned, which spares a check of each index's sign.
    size, at, one = np.uint64(len(text)), np.uint64(0), np.uint64(1)
    for row in range(most):
        mark = np.uint64(0) if row else bounds[0]
        for cell in range(width + 1):
            while mark < bounds[cell + 1]:
                if at == size or text[at] != marks[mark]:
                    return row
                at, mark = at + one, mark + one
            if cell == width:
                break
            start, number, places = at, 0, 0
            while at < size and 48 <= text[at] <= 57:
                number, at = number * 10 + (text[at] - 48), at + one
            count = int(at - start)
            plain = count == 1 or (count > 1 and text[start] != 48)
            if at < size and text[at] == 46:
                point = at = at + one
                while at < size and 48 <= text[at] <= 57:
                    number, at = number * 10 + (text[at] - 48), at + one
                places = int(at - point)
                plain = plain and places > 0
            plain = plain and count + places <= 19 and number >= 0
            while at < size and not _ENDS_A_CELL[text[at]]:
                plain, at = False, at + one
            digits[row, cell], decimals[row, cell] = number, places if plain else _NOT_PLAIN
            spans[row, cell, 0], spans[row, cell, 1] = start, at
    return int(most)


@kernel()
def _floats(digits: Ints, decimals: _Array, position: int) -> tuple[Floats, bool]:
    """NaN for a cell that needs a full parser, and whether there is none."""
    values, all_plain = np.empty(len(digits)), True
    for row in range(len(digits)):
        number, places = digits[row, position], decimals[row, position]
        if places != _NOT_PLAIN and number < _EXACT:
            values[row] = number / _POWERS[places]
        else:
            values[row], all_plain = np.nan, False
    return values, all_plain


@kernel()
def _gathered(text: _Array, starts: _Array, offsets: _Array) -> _Array:
    content = np.empty(offsets[-1], np.uint8)
    for row in range(len(starts)):
        for step in range(offsets[row + 1] - offsets[row]):
            content[offsets[row] + step] = text[starts[row] + step]
    return content
