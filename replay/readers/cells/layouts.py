"""Finds a table's header among its first rows, and works out what the table holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from replay.readers import limits
from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.headers import plain, roles_of, stamp_of, zone_of
from replay.readers.notes import quoted
from replay.readers.tables import Kind, Layout, NotDataError, Place, Row, cell_text
from streamer.errors import InputError

SAMPLE_ROWS = 60
_ROWS_UNDER_HEADER = 3  # of units, or the further levels of a pandas header
_NUMBER = re.compile(r"[-+$€£]?\s?\.?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?\s?[$€£]?")
_EXAMPLE = "--columns time,open,high,low,close,volume (with - for a column to pass over)"

_OHLCV = ("time", "open", "high", "low", "close", "volume")
_ROLES: dict[Kind, tuple[str, ...]] = {
    "bars": (*_OHLCV, "date", "end", "symbol", "amount", "vwap"),
    "trades": (
        *("time", "date", "symbol", "price", "volume", "id"),
        *("conditions", "correction", "sequence", "exchange", "facility"),
    ),
    "splits": ("time", "symbol", "split_from", "split_to", "ratio"),
    "dividends": ("time", "symbol", "cash"),
}
AGG_TRADES, TRADES = "Binance aggTrades", "Binance trades"
# Known by one name in the header.
_TITLES = {
    "takerbuyvolume": "Binance klines",
    "aggtradeid": AGG_TRADES,
    "isbuyermaker": TRADES,
    "windowstart": "Polygon minute aggregates",
    "siptimestamp": "Polygon trades",
}


@dataclass(frozen=True)
class Heading:
    layout: Layout
    names: list[str]  # empty without a header
    rows: Sequence[Row]  # the sample's rows from the first with data


def find_heading(place: Place, sample: Sequence[Row], given: Sequence[str] | None) -> Heading:
    """`sample` is the first rows that are not blank, and `given` is --columns."""
    if any(len(cells) > limits.COLUMNS for _, cells in sample):
        raise too_wide(place)
    for index, (line, cells) in enumerate(sample):
        names = _texts(cells)
        if _is_data(names):
            return _without_known_header(place, sample, index, given)
        if len(roles_of(names)) < 2:
            continue
        rows = _past_units(sample[index + 1 :], len(names))
        if layout := layout_named(place.at(line), names, _texts(rows[0][1]) if rows else []):
            return Heading(layout, names, rows)
    raise NotDataError(
        f"{place.label} holds no table with a time, a close and a volume in its first "
        f"{SAMPLE_ROWS} rows. Leave it out, or check that it is the file you meant."
    )


def heading_of_names(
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


def layout_named(where: str, names: Sequence[str], first: Sequence[str]) -> Layout | None:
    """None if the names lack what any kind of table needs. `first` is the first row, if any."""
    cells = dict(enumerate(first))
    roles = roles_of(names)
    _settle_time(roles, names, cells)
    kind = _settle_kind(roles, where)
    if kind is None or "time" not in roles:
        return None
    keys = [plain(name) for name in names]
    for position in roles.values():
        if keys[position] and keys.count(keys[position]) > 1:
            raise InputError(
                f"{where}: several columns are named {quoted(names[position])}. Keep one, or "
                "save one row for each symbol and time."
            )
    title = next((title for key, title in _TITLES.items() if key in keys), kind)
    time_names = [names[roles[role]] for role in ("time", "date") if role in roles]
    return Layout(
        kind,
        {role: position for role, position in roles.items() if role in _ROLES[kind]},
        title,
        stamp_of(time_names[0]),
        zone_of(time_names[0]) or zone_of(time_names[-1]),
        polygon=title.startswith("Polygon"),
    )


def _settle_time(roles: dict[str, int], names: Sequence[str], cells: dict[int, str]) -> None:
    """Leave the time in `time`, with a `date` only beside a time of day."""
    if "action_date" in roles and "close" not in roles:
        roles["time"] = roles.pop("action_date")
    if "time" in roles and looks_like_clock(cells.get(roles["time"], "")):
        return
    date = roles.pop("date", None)
    if "time" in roles:
        return
    index = [
        at for at, name in enumerate(names) if re.fullmatch(r"(index)?(level\d)?", plain(name))
    ]
    # Any unknown column will do, but not one of large numbers beside a column of dates.
    unknown = [at for at in cells if at not in roles.values() or at == roles.get("price") == 0]
    timed = [at for at in unknown if looks_like_time(cells[at])]
    position = next((at for at in (date, roles.get("end"), *timed) if at is not None), None)
    if position is None:
        return
    for role in [role for role, at in roles.items() if at == position]:
        del roles[role]
    roles["time"] = position
    for at in index:
        if at != position and cells.get(at) and not _NUMBER.fullmatch(cells[at]):
            roles.setdefault("symbol", at)


def _settle_kind(roles: dict[str, int], where: str) -> Kind | None:
    priced = "close" in roles or "price" in roles
    if not priced:
        if "ratio" in roles or {"split_from", "split_to"} <= roles.keys():
            return "splits"
        if "amount" in roles and "dividend" in where.lower():
            roles.setdefault("cash", roles.pop("amount"))
        return "dividends" if "cash" in roles else None
    if "volume" not in roles and "amount" not in roles:
        return None
    if "close" in roles or "open" in roles or "high" in roles:
        roles.setdefault("close", roles.get("price", -1))
        return "bars"
    if "volume" not in roles:
        roles["volume"] = roles.pop("amount")  # ccxt's word for a trade's size
    return "trades"


def _without_known_header(
    place: Place, sample: Sequence[Row], start: int, given: Sequence[str] | None
) -> Heading:
    rows = sample[start:]
    table = [_texts(cells) for _, cells in rows]
    first, where = table[0], place.at(rows[0][0])
    above = _texts(sample[start - 1][1]) if start else []
    headed = len(above) >= len(_trimmed(first)) and sum(map(bool, above)) > 2
    layout = _binance_layout(first)
    if layout is None and given:
        layout = _layout_given(where, given, first)
    if layout is None and not (headed and roles_of(above)):
        layout = _evident_candles(table)
    if layout:
        return Heading(layout, above if headed else [], rows)
    if headed:
        raise InputError(_not_understood(place.at(sample[start - 1][0]), above))
    raise InputError(
        f"{where}: there is no header, so the order of these {len(first)} columns is unknown. "
        f"Add one, or name them in order, as in {_EXAMPLE}."
    )


def _layout_given(where: str, given: Sequence[str], first: Sequence[str]) -> Layout:
    if first and not len(_trimmed(first)) <= len(given) <= len(first):
        raise InputError(
            f"{where} has {len(first)} columns, but --columns names {len(given)}. Name each one, "
            "with - for a column to pass over."
        )
    layout = layout_named("--columns", given, first)
    if layout is None:
        raise InputError(f"--columns lacks {_lacking(given)}. Write it like {_EXAMPLE}.")
    return layout


def _binance_layout(first: Sequence[str]) -> Layout | None:
    shape = "".join(
        "b" if cell.lower() in ("true", "false") else "t" if _is_epoch(cell) else "n"
        for cell in _trimmed(first)
    )
    # An id or a volume can look like an epoch, so only the times' own places count.
    if re.fullmatch("t.{5}t.{4,5}", shape):
        roles = (*_OHLCV, "end", "amount")
        return Layout("bars", _positions(roles), "Binance klines", "start")
    if re.fullmatch("[nt]{5}tbb?", shape):
        return Layout("trades", {"id": 0, "price": 1, "volume": 2, "time": 5}, AGG_TRADES)
    if re.fullmatch("[nt]{4}tbb?", shape):
        return Layout("trades", {"id": 0, "price": 1, "volume": 2, "time": 4}, TRADES)
    return None


def _evident_candles(table: list[list[str]]) -> Layout | None:
    """ccxt's order, if the numbers bear it out: ranges hold, and opens follow closes."""
    first = _trimmed(table[0])
    dated = len(first) == len(_OHLCV) + 1 and looks_like_clock(first[1]) and ":" in first[1]
    roles = ("date", *_OHLCV) if dated else _OHLCV
    if len(first) != len(roles) or not looks_like_time(first[0]):
        return None
    prices = [row[roles.index("open") : roles.index("volume")] for row in table]
    whole = [row for row in prices if len(row) == 4 and all(map(_is_price, row))]
    if not whole:
        return None
    numbers = np.array([[float(cell.replace(",", ".")) for cell in row] for row in whole])
    opens, highs, lows, closes = numbers.T
    ranged = (highs >= np.maximum(opens, closes)) & (lows <= np.minimum(opens, closes))
    forward, backward = np.abs(opens[1:] - closes[:-1]), np.abs(closes[1:] - opens[:-1])
    if _digits(table[-1], 1 + dated) < _digits(first, 1 + dated):  # newest first
        forward, backward = backward, forward
    if ranged.mean() < 0.9 or forward.sum() > 2 * backward.sum():
        return None
    return Layout("bars", _positions(roles), "OHLCV lists")


def _digits(cells: Sequence[str], count: int) -> list[int]:
    return [int(digits) for digits in re.findall(r"[0-9]{1,20}", " ".join(cells[:count]))]


def _is_price(cell: str) -> bool:
    return re.fullmatch(r"[0-9]{1,20}([.,][0-9]+)?([eE][-+]?[0-9]{1,2})?", cell) is not None


def _is_epoch(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None and looks_like_time(cell)


def _is_data(cells: Sequence[str]) -> bool:
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    if numbers == [str(count) for count in range(len(numbers))]:  # pandas' default header
        return False
    return len(numbers) >= 3 or (len(numbers) == 2 and any(map(looks_like_time, cells)))


def _past_units(rows: Sequence[Row], width: int) -> Sequence[Row]:
    for index, (_, cells) in enumerate(rows[: _ROWS_UNDER_HEADER + 1]):
        texts = _texts(cells)
        if len(texts) < width or any(_NUMBER.fullmatch(c) or looks_like_time(c) for c in texts):
            return rows[index:]
    return rows


def _not_understood(where: str, names: Sequence[str]) -> str:
    shown = ", ".join(quoted(name) for name in names[:12])
    return (
        f"{where}: the columns {shown} lack {_lacking(names)}. Rename them, or name them in "
        f"order, as in {_EXAMPLE}."
    )


def _lacking(names: Sequence[str]) -> str:
    needs = {
        "a time": {"time", "date", "end"},
        "a close": {"close", "price"},
        "a volume": {"volume", "amount"},
    }
    roles = roles_of(names)
    return " and ".join(need for need, any_of in needs.items() if not any_of & roles.keys())


def as_bars(layout: Layout) -> Layout:
    """For a table of prices and volumes that turns out to hold minutes, not trades."""
    columns = {("close" if role == "price" else role): at for role, at in layout.columns.items()}
    return replace(layout, kind="bars", columns=columns, title="bars")


def _positions(roles: Sequence[str]) -> dict[str, int]:
    return {role: position for position, role in enumerate(roles)}


def _texts(cells: Sequence[Any]) -> list[str]:
    return [cell_text(cell).strip() for cell in cells]


def _trimmed(cells: Sequence[str]) -> Sequence[str]:
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]
