"""Finds a table's header and its first row of data, below whatever stands above them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePath

from replay.readers import limits
from replay.readers.cells import layouts
from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.numbers import looks_like_number
from replay.readers.cells.others import other_data
from replay.readers.cells.shapes import Sample, texts
from replay.readers.cells.synonyms import roles_of
from replay.readers.cells.wide import split_names, wide_layout
from replay.readers.findings.notes import quoted
from replay.readers.tables import Layout, NotDataError, OtherDataError, Place, Row, trimmed
from streamer.support.errors import InputError

SAMPLE_ROWS = 60
_NUMBER_ROWS_IN_TITLE = 3
_ROWS_UNDER_HEADER = 3  # they hold units, or the further levels of a pandas header
_TITLE = re.compile(r"(?i:symbol|ticker|instrument|pair)[ :=]+(\S{1,30})|(\S{1,9} U[SNWQ] Equity)")
# The message proposes no order, because one that was followed blindly would swap columns unseen.
_NAMES = (
    "The names are time, date, symbol, open, high, low, close, volume and quote_volume, or price "
    "and size for trades, with commas between them and - for a column to pass over."
)


@dataclass(frozen=True)
class Hints:
    """Holds what is known of a table besides its content."""

    path: PurePath
    columns: Sequence[str] | None = None  # --columns
    overriding: bool = False  # no table needs --columns, so it must be meant to overrule a header
    named: bool = False  # the user named this very file


@dataclass(frozen=True)
class Heading:
    layout: Layout
    names: list[str]  # empty without a header
    rows: Sequence[Row]  # the sample's rows from the first with data


def find_heading(place: Place, sample: Sequence[Row], hints: Hints) -> Heading:
    """Finds the header and the layout in `sample`, which is the first rows that are not blank."""
    if any(len(cells) > limits.COLUMNS for _, cells in sample):
        raise _too_wide(place)
    data: list[int] = []  # the rows with numbers; a title may have a few of those
    unclear = None
    for index, (line, cells) in enumerate(sample):
        names = texts(cells)
        if _is_data(names):
            data.append(index)
            if len(data) > _NUMBER_ROWS_IN_TITLE:
                break
        elif len(roles_of(names)) > 1 or split_names(names):
            if any(len(trimmed(texts(sample[row][1]))) == len(trimmed(names)) for row in data):
                break  # a file with a header was joined to one without
            start = index + 1 + _rows_of_units(sample[index + 1 :], len(names))
            around = [*sample[index + 1 : start], *sample[max(index - 1, 0) : index]]
            beside, rows = [texts(row) for _, row in around], Sample(sample[start:])
            if known := _by_names(place.at(line), names, beside, rows, hints):
                layout = _chosen(place, names, rows, known, hints) or known
                return Heading(replace(layout, titled=_titled(sample[:index])), names, rows.rows)
            if any(map(looks_like_time, rows.first)):
                unclear = index
    if data:
        return _without_known_header(place, sample, data[0], hints)
    if sample:
        line, cells = sample[unclear or 0]
        _chosen(place, texts(cells), Sample([]), None, replace(hints, columns=None))
        if unclear is not None:
            raise InputError(_not_understood(place.at(line), texts(cells)))
    raise no_table(place)


def no_table(place: Place) -> NotDataError:
    return NotDataError(
        f"{place.label} holds no table with a time, a close and a volume in its first "
        f"{SAMPLE_ROWS} rows. Leave it out, or check that it is the file you meant."
    )


def layout_of_columns(
    place: Place, names: Sequence[str], rows: Sequence[Row], hints: Hints
) -> Layout:
    """Finds the layout for a format whose columns always have names, such as Parquet."""
    if len(names) > limits.COLUMNS:
        raise _too_wide(place)
    sample = Sample(rows)
    known = _by_names(place.label, names, (), sample, hints)
    if layout := _chosen(place, names, sample, known, hints):
        return layout
    error = InputError if _is_data(sample.first) else NotDataError
    raise error(_not_understood(place.label, names))


def _too_wide(place: Place) -> InputError:
    return InputError(
        f"{place.label} has over {limits.COLUMNS:,} columns, the limit. Save one row for each "
        "symbol and time."
    )


def _by_names(
    where: str, names: Sequence[str], beside: Sequence[Sequence[str]], sample: Sample, hints: Hints
) -> Layout | None:
    split = split_names(names, beside)
    wide = wide_layout(where, split, sample, hints.path) if split else None
    try:
        if layout := wide or layouts.layout_named(where, names, sample, hints.path):
            return layout
    except InputError:
        if _names_each_column(hints, sample):
            return None
        raise
    if beside and len(beside[0]) == len(names):  # `Open` may stand above `Time`
        joined = [f"{upper} {lower}" for upper, lower in zip(names, beside[0], strict=True)]
        with suppress(InputError):
            return layouts.layout_named(where, joined, sample, hints.path)
    return None


def _titled(above: Sequence[Row]) -> str | None:
    lines = (" ".join(filter(None, texts(cells))) for _, cells in above)
    found = next(filter(None, map(_TITLE.fullmatch, lines)), None)
    return (found[1] or found[2]) if found else None


def _without_known_header(place: Place, rows: Sequence[Row], start: int, hints: Hints) -> Heading:
    sample = Sample(rows[start:])
    first = sample.first
    top = start  # the header's first row, if it has several
    while top and start - top < _ROWS_UNDER_HEADER and len(rows[top - 1][1]) >= len(trimmed(first)):
        top -= 1
    filled = [row for row in rows[top:start] if sum(map(bool, texts(row[1]))) >= min(3, len(first))]
    header = max(reversed(filled), key=lambda row: len(roles_of(texts(row[1]))), default=(0, []))
    names = texts(header[1])
    known = layouts.layout_of_shape(sample, hints.path)
    if known and not known.certain and (roles_of(names) or (names and known.kind == "trades")):
        known = None
    if layout := _chosen(place, names, sample, known, hints, guessed=True):
        return Heading(layout, names, sample.rows)
    if names:
        raise InputError(_not_understood(place.at(header[0]), names))
    raise InputError(
        f"{place.at(rows[start][0])}: there is no header, so the order of these {len(first)} "
        f"columns is unknown. Add one, or name all {len(first)} in order with --columns. {_NAMES}"
    )


def _chosen(
    place: Place,
    names: Sequence[str],
    sample: Sample,
    known: Layout | None,
    hints: Hints,
    guessed: bool = False,
) -> Layout | None:
    """Chooses between the layout `known` from the table, signs of other data, and --columns."""
    given, fitting = hints.columns, _names_each_column(hints, sample)
    if known and known.kind in ("splits", "dividends"):
        return known
    holds = other_data(hints.path, names, sample, known.kind if known else None)
    if holds and not (fitting and (hints.named or not _is_other_anyway(hints, names, sample))):
        raise OtherDataError(place.label, holds)
    if not given:
        return known
    if known is None or holds or (guessed and not known.certain):
        return _layout_given(place, names, sample, known, hints)
    if not fitting:
        return known
    if hints.overriding:
        layout = _layout_given(place, names, sample, known, hints)
        same = layout.columns == known.columns or not names
        return layout if same else replace(layout, warning="is read by --columns, not its header")
    unused = layouts.layout_given(given, sample)
    if unused and unused.columns != known.columns:
        warning = "is read by its own columns, as --columns is needed for another file"
        return replace(known, warning=warning)
    return known


def _is_other_anyway(hints: Hints, names: Sequence[str], sample: Sample) -> bool:
    """Whether the table still looks like other data when it is read as --columns says."""
    layout = layouts.layout_given(hints.columns or (), sample)
    return bool(other_data(hints.path, names, sample, layout.kind if layout else None))


def _names_each_column(hints: Hints, sample: Sample) -> bool:
    first = sample.first
    return bool(hints.columns and len(trimmed(first)) <= len(hints.columns) <= len(first))


def _layout_given(
    place: Place, names: Sequence[str], sample: Sample, known: Layout | None, hints: Hints
) -> Layout:
    given = hints.columns or ()
    if sample.first and not _names_each_column(hints, sample):
        raise InputError(
            f"{place.at(sample.rows[0][0])} has {len(sample.first)} columns, but --columns names "
            f"{len(given)}. Name each one, with - for a column to pass over."
        )
    layout = layouts.layout_given(given, sample)
    if layout is None:
        raise InputError(f"--columns lacks {layouts.lacking(given)}. {_NAMES}")
    if known and known.columns.get("time") == layout.columns["time"]:
        layout = replace(layout, stamp=layout.stamp or known.stamp, zone=layout.zone or known.zone)
    vendor = known.vendor if known and known.kind == layout.kind else None
    if vendor and vendor.order and not (vendor.certain or vendor.path):
        vendor, layout = None, layouts.layout_given(given, sample) or layout  # it was only guessed
    zone = layout.zone or layouts.zone_in_header(names, layout.columns)
    return replace(layouts.with_traits(layout, vendor, sample, hints.path), zone=zone, by_user=True)


def _is_data(cells: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if looks_like_number(cell)]
    if numbers == [str(count) for count in range(len(numbers))]:  # pandas' default header
        return False
    timed = (looks_like_time(cell) or (":" in cell and looks_like_clock(cell)) for cell in cells)
    return len(numbers) >= 3 or (len(numbers) == 2 and any(timed))


def _rows_of_units(rows: Sequence[Row], width: int) -> int:
    for index, (_, cells) in enumerate(rows[: _ROWS_UNDER_HEADER + 1]):
        row = texts(cells)
        if len(row) < width or any(
            looks_like_number(cell) or looks_like_time(cell) for cell in row
        ):
            return index
    return 0


def _not_understood(where: str, names: Sequence[str]) -> str:
    shown = ", ".join(quoted(name) for name in names[:12])
    problem = f"{where}: the columns {shown} lack {layouts.lacking(names)}."
    if len(roles_of(names)) == len(names):  # each is something else, so no renaming can help
        return f"{problem} The model needs that: export the table again with it."
    return (
        f"{problem} If that is there under another name, rename the column, or name all "
        f"{len(names)} in order with --columns; if not, export the table again with it. {_NAMES}"
    )
