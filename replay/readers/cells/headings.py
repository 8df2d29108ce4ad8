"""Finds a table's header and its first row of data, below whatever stands above them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from replay.readers import limits
from replay.readers.cells.dates import looks_like_time
from replay.readers.cells.headerless import binance_layout, evident_candles
from replay.readers.cells.layouts import lacking, layout_named
from replay.readers.cells.numbers import looks_like_number
from replay.readers.cells.synonyms import roles_of
from replay.readers.notes import quoted
from replay.readers.tables import Layout, NotDataError, Place, Row, cell_text, trimmed
from streamer.support.errors import InputError

SAMPLE_ROWS = 60
_NUMBER_ROWS_IN_TITLE = 3
_ROWS_UNDER_HEADER = 3  # of units, or the further levels of a pandas header
_EXAMPLE = "--columns time,open,high,low,close,volume (with - for a column to pass over)"


@dataclass(frozen=True)
class Heading:
    layout: Layout
    names: list[str]  # empty without a header
    rows: Sequence[Row]  # the sample's rows from the first with data


def find_heading(place: Place, sample: Sequence[Row], given: Sequence[str] | None) -> Heading:
    """`sample` is the first rows that are not blank, and `given` is --columns."""
    if any(len(cells) > limits.COLUMNS for _, cells in sample):
        raise too_wide(place)
    data: list[int] = []  # rows of numbers, of which a title may have a few
    unclear = None
    for index, (line, cells) in enumerate(sample):
        names = _texts(cells)
        if _is_data(names):
            data.append(index)
            if len(data) > _NUMBER_ROWS_IN_TITLE:
                break
        elif len(roles_of(names)) > 1:
            if any(len(trimmed(_texts(sample[at][1]))) == len(trimmed(names)) for at in data):
                break  # a file with a header was joined to one without
            rows = _past_units(sample[index + 1 :], len(names))
            first = _texts(rows[0][1]) if rows else []
            if layout := layout_named(place.at(line), names, first):
                return Heading(layout, names, rows)
            if any(map(looks_like_time, first)):
                unclear = InputError(_not_understood(place.at(line), names))
    if data:
        return _without_known_header(place, sample, data[0], given)
    raise unclear or no_table(place)


def no_table(place: Place) -> NotDataError:
    return NotDataError(
        f"{place.label} holds no table with a time, a close and a volume in its first "
        f"{SAMPLE_ROWS} rows. Leave it out, or check that it is the file you meant."
    )


def layout_of_columns(
    place: Place, names: Sequence[str], first: Sequence[Any], given: Sequence[str] | None
) -> Layout:
    """For formats whose columns always have names."""
    if len(names) > limits.COLUMNS:
        raise too_wide(place)
    layout = layout_named(place.label, names, _texts(first))
    if layout:
        return layout
    if given:
        return _layout_given(place.label, given, _texts(first))
    error = InputError if _is_data(_texts(first)) else NotDataError
    raise error(_not_understood(place.label, names))


def too_wide(place: Place) -> InputError:
    return InputError(
        f"{place.label} has over {limits.COLUMNS:,} columns, the limit. Save one row for each "
        "symbol and time."
    )


def _without_known_header(
    place: Place, sample: Sequence[Row], start: int, given: Sequence[str] | None
) -> Heading:
    rows = sample[start:]
    first, where = _texts(rows[0][1]), place.at(rows[0][0])
    above = _texts(sample[start - 1][1]) if start else []
    headed = len(above) >= len(trimmed(first)) and sum(map(bool, above)) >= min(3, len(first))
    # A fault in the first row is better named as such than taken for an unknown layout.
    layout = binance_layout(first) or binance_layout(_texts(rows[len(rows) // 2][1]))
    if layout is None and given:
        layout = _layout_given(where, given, first)
    if layout is None and not (headed and roles_of(above)):
        layout = evident_candles([_texts(cells) for _, cells in rows])
    if layout:
        return Heading(layout, above if headed else [], rows)
    if headed:
        raise InputError(_not_understood(place.at(sample[start - 1][0]), above))
    raise InputError(
        f"{where}: there is no header, so the order of these {len(first)} columns is unknown. "
        f"Add one, or name them in order, as in {_EXAMPLE}."
    )


def _layout_given(where: str, given: Sequence[str], first: Sequence[str]) -> Layout:
    if first and not len(trimmed(first)) <= len(given) <= len(first):
        raise InputError(
            f"{where} has {len(first)} columns, but --columns names {len(given)}. Name each one, "
            "with - for a column to pass over."
        )
    layout = layout_named("--columns", given, first)
    if layout is None:
        raise InputError(f"--columns lacks {lacking(given)}. Write it like {_EXAMPLE}.")
    return layout


def _is_data(cells: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if looks_like_number(cell)]
    if numbers == [str(count) for count in range(len(numbers))]:  # pandas' default header
        return False
    return len(numbers) >= 3 or (len(numbers) == 2 and any(map(looks_like_time, cells)))


def _past_units(rows: Sequence[Row], width: int) -> Sequence[Row]:
    for index, (_, cells) in enumerate(rows[: _ROWS_UNDER_HEADER + 1]):
        texts = _texts(cells)
        if len(texts) < width or any(looks_like_number(c) or looks_like_time(c) for c in texts):
            return rows[index:]
    return rows


def _not_understood(where: str, names: Sequence[str]) -> str:
    shown = ", ".join(quoted(name) for name in names[:12])
    return (
        f"{where}: the columns {shown} lack {lacking(names)}. Rename them, or name them in "
        f"order, as in {_EXAMPLE}."
    )


def _texts(cells: Sequence[Any]) -> list[str]:
    return [cell_text(cell).strip() for cell in cells]
