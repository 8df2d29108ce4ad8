"""Parses numbers as people write them. Every spelling goes to one correctly rounding parser."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Floats, Mask
from replay.readers.tables import Chunk, Table
from streamer.support import numerals
from streamer.support.numerals import SPELLINGS, DecimalMark

_ROLES = (
    *("open", "high", "low", "close", "price", "volume", "more_volume", "amount", "vwap"),
    *("split_from", "split_to", "ratio", "cash"),
)
_MISSING = pa.array(numerals.MISSING_WORDS)
_ROUGHLY_A_NUMBER = re.compile(r"[-+$€£]?\s?\.?\d[\d.,'’\s]*+(?:[eE][-+]?\d+)?\s?[$€£]?")


class Numbers:
    """Reads the numbers of one table, all with one decimal mark."""

    def __init__(self, table: Table, given: DecimalMark | None) -> None:
        self._table, self._given = table, given
        self.mark: DecimalMark | None = None  # settled when text is first met

    def read(self, chunk: Chunk, role: str) -> Floats:
        """Reads a column. It has NaN where a cell is empty, or has a word such as `n/a`."""
        column = chunk.columns[role]
        if is_number(column):
            return _floats(column)
        cells = as_text(chunk, role)
        if pa.types.is_decimal(column.type):  # a direct cast is not correctly rounded
            return _floats(cells)
        self.mark = self.mark or self._settle_mark()
        if self.mark == ".":
            try:
                return _floats(cells)
            except pa.ArrowInvalid:
                pass
        cells = _cleaned(cells)
        missing = pc.is_in(pc.utf8_lower(cells), _MISSING)
        wrong = ~(matches(cells, SPELLINGS[self.mark]) | _mask(missing))
        word = "point" if self.mark == "." else "comma"
        problem = f"the {role} {{}} is not a number with a decimal {word}. Correct it."
        chunk.refuse(wrong, role, problem)
        ungrouped = pc.replace_substring(cells, "," if self.mark == "." else ".", "")
        return _floats(pc.if_else(missing, None, pc.replace_substring(ungrouped, ",", ".")))

    def _settle_mark(self) -> DecimalMark:
        """Finds the decimal mark from the first numbers that can be read only one way."""
        usual, doubt = self._table.point_is_usual, None
        for chunk in self._table.chunks():
            texts = {
                role: as_text(chunk, role)
                for role in _ROLES
                if role in chunk.columns and not is_number(chunk.columns[role])
            }
            with_commas = any(matches(cells, ",").any() for cells in texts.values())
            if usual and not (with_commas or doubt or self._given):
                return "."
            points = commas = unclear = 0
            for role, cells in texts.items():
                point, comma = (matches(_cleaned(cells), SPELLINGS[mark]) for mark in (".", ","))
                either = point & comma & matches(cells, "[.,]")
                points, commas = points + (point & ~comma).sum(), commas + (comma & ~point).sum()
                unclear += either.sum()
                doubt = doubt or ((chunk, either, role) if either.any() else None)
            if points and points >= commas:
                return "."
            # One mistyped comma must not turn every 9.982 into 9982.
            if commas and (not usual or 10 * commas > unclear):
                return ","
        if doubt and not self._given:
            chunk, either, role = doubt
            chunk.refuse(
                either,
                role,
                "in {} the mark may be a decimal or a thousands separator. Say which is the "
                "decimal mark: --decimal . or --decimal ,",
            )
        return self._given or "."


def looks_like_number(cell: str) -> bool:
    return _ROUGHLY_A_NUMBER.fullmatch(cell) is not None


def is_number(column: pa.Array) -> bool:
    return bool(pa.types.is_integer(column.type) or pa.types.is_floating(column.type))


def as_text(chunk: Chunk, role: str) -> pa.Array:
    """Gives a column as trimmed text, in which a null is the empty text."""
    column = chunk.columns[role]
    try:
        return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
    except pa.ArrowException:
        chunk.refuse(np.ones(1, np.bool_), role, f"the {role} {{}} is neither text nor a number.")
        raise


def is_missing(chunk: Chunk, role: str) -> Mask:
    column = chunk.columns[role]
    if is_number(column) or pa.types.is_temporal(column.type):
        return _mask(column.is_null(nan_is_null=True))
    return _mask(pc.is_in(pc.utf8_lower(as_text(chunk, role)), _MISSING))


def matches(cells: pa.Array, pattern: str) -> Mask:
    return _mask(pc.match_substring_regex(cells, pattern))


def _cleaned(cells: pa.Array) -> pa.Array:
    if not _mask(pc.string_is_ascii(cells)).all():
        cells = pc.replace_substring(pc.utf8_normalize(cells, "NFKC"), "−", "-")
    cells = pc.replace_substring_regex(cells, numerals.CURRENCY_SIGN, "")
    return pc.replace_substring_regex(cells, numerals.GROUP_MARK, r"\1")


def _floats(column: pa.Array) -> Floats:
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False)


def _mask(column: pa.Array) -> Mask:
    return column.to_numpy(zero_copy_only=False)
