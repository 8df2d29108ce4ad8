"""Works out what a table holds, from the names of its columns or a vendor's known layout."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from operator import itemgetter
from pathlib import PurePath

import numpy as np

from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.numbers import looks_like_number
from replay.readers.cells.shapes import Sample, fits
from replay.readers.cells.synonyms import plain, roles_of, stamp_of, zone_of
from replay.readers.cells.vendors import VENDORS, Vendor
from replay.readers.findings.notes import quoted
from replay.readers.symbols.names import holds_pair
from replay.readers.tables import Kind, Layout
from streamer.core.calendars import MINUTE_MS
from streamer.support.errors import InputError

_ROLES: dict[Kind, tuple[str, ...]] = {
    "bars": (
        *("time", "date", "end", "symbol", "exchange", "detail", "open", "high", "low", "close"),
        *("volume", "more_volume", "amount", "vwap", "finished"),
    ),
    "trades": (
        *("time", "date", "symbol", "price", "volume", "id"),
        *("conditions", "correction", "sequence", "exchange", "facility", "detail"),
    ),
    "splits": ("time", "symbol", "split_from", "split_to", "ratio"),
    "dividends": ("time", "symbol", "cash", "currency", "distribution"),
}
_DAY_IN_PATH = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_./]?([01]\d)[-_./]?([0-3]\d)(?!\d)")
_TICK_VOLUME = "has no volume, so its tick volume, which counts price changes, stands in for it"


def layout_named(where: str, names: Sequence[str], sample: Sample, path: PurePath) -> Layout | None:
    """Reads a layout from a header. Gives None if the names make up no kind of table."""
    vendor, assigned = _vendor_of_header(names, sample, path)
    names = ["-" if assigned.get(position) == "-" else name for position, name in enumerate(names)]
    roles = roles_of(["-" if position in assigned else name for position, name in enumerate(names)])
    roles |= {role: position for position, role in assigned.items() if role != "-"}
    in_ms = bool(vendor and vendor.clock_in_ms)
    if not in_ms:
        _settle_time(roles, names, sample.first)
    warning = _settle_volume(roles, sample)
    layout = _layout(where, roles, names)
    if layout is None:
        return None
    if "symbol" not in roles and (position := _column_of_symbols(roles, names, sample)) is not None:
        layout = replace(layout, columns={**layout.columns, "symbol": position})
    return with_traits(replace(layout, warning=warning), vendor, sample, path)


def layout_given(names: Sequence[str], sample: Sample) -> Layout | None:
    """Reads a layout from --columns. The numbers never overrule those names."""
    roles = roles_of(names)
    if not {"date", "time"} <= roles.keys():
        _settle_time(roles, names, sample.first)
    return _layout("--columns", roles, names)


def layout_of_shape(sample: Sample, path: PurePath) -> Layout | None:
    """Finds the vendor whose layout fits the cells of a table that has no header."""
    for vendor in VENDORS:
        if vendor.order and _fits(vendor, sample, path):
            columns = {role: position for position, role in enumerate(vendor.order.split())}
            columns.pop("-", None)
            if vendor.certain or vendor.path or sample.bears_out(columns):
                layout = Layout("trades" if "price" in columns else "bars", columns, vendor.title)
                return with_traits(layout, vendor, sample, path)
    return None


def with_traits(layout: Layout, vendor: Vendor | None, sample: Sample, path: PurePath) -> Layout:
    """Adds what the vendor is known to do, and the day for times that lack theirs."""
    columns = layout.columns
    if vendor:
        position = columns.get("close", columns.get("price"))
        prices = np.zeros(0) if vendor.scale == 1 or position is None else sample.numbers(position)
        prices = prices[prices > 0]
        scaled = len(prices) and not (prices % 1).any() and prices.min() >= vendor.scale / 1000
        layout = replace(
            layout,
            title=vendor.title,
            stamp=layout.stamp or vendor.stamp,
            vendor=vendor,
            usual_zone=vendor.zone,
            scale=vendor.scale if scaled else 1,
            clock_in_ms=vendor.clock_in_ms,
        )
    first = "".join(sample.first[columns["time"] :][:1])
    if first.isdigit() and len(first) <= 8 and (clock := sample.numbers(columns["time"])).any():
        whole_minutes = not (clock % MINUTE_MS).any() and clock.max() > 4 * MINUTE_MS
        layout = replace(layout, clock_in_ms=layout.clock_in_ms or bool(whole_minutes))
    undated = layout.clock_in_ms or (":" in first and looks_like_clock(first))
    return replace(layout, day=_day_in(path)) if undated and "date" not in columns else layout


def zone_in_header(names: Sequence[str], roles: Mapping[str, int]) -> str | None:
    """Gives the zone that the name of the time's column, or else the date's, states."""
    named = (roles[role] for role in ("time", "date") if roles.get(role, len(names)) < len(names))
    return next(filter(None, (zone_of(names[position]) for position in named)), None)


def lacking(names: Sequence[str]) -> str:
    needs = {
        "a time": {"time", "date", "end"},
        "a close": {"close", "price"},
        "a volume": {"volume", "amount"},
    }
    roles = roles_of(names)
    return " and ".join(need for need, any_of in needs.items() if not any_of & roles.keys())


def as_bars(layout: Layout) -> Layout:
    """Changes a layout of trades into one of bars, for a table that turns out to hold minutes."""
    columns = dict(layout.columns)
    columns["close"] = columns.pop("price")
    return replace(layout, kind="bars", columns=columns, title="bars")


def _layout(where: str, roles: dict[str, int], names: Sequence[str]) -> Layout | None:
    kind = _settle_kind(roles, where)
    if kind is None or "time" not in roles:
        return None
    if "currency" in roles and kind != "dividends":
        roles.setdefault("detail", roles.pop("currency"))
    keys = [_key(name) for name in names]
    for position in roles.values():
        if keys[position] and keys.count(keys[position]) > 1:
            raise InputError(
                f"{where}: several columns are named {quoted(names[position])}. Keep one, or "
                "save one row for each symbol and time."
            )
    columns = {role: position for role, position in roles.items() if role in _ROLES[kind]}
    return Layout(kind, columns, kind, stamp_of(names[roles["time"]]), zone_in_header(names, roles))


def _key(name: str) -> str:
    """Simplifies a name. A single letter keeps its case, as `t` and `T` often stand together."""
    return name if len(name) == 1 and name.isalpha() else plain(name)


def _vendor_of_header(
    names: Sequence[str], sample: Sample, path: PurePath
) -> tuple[Vendor | None, dict[int, str]]:
    """Finds the vendor of a header, and the roles that the vendor gives to its positions."""
    positions = {_key(name): position for position, name in enumerate(names)}
    for vendor in VENDORS:
        marks = {_key(name): role for name, role in vendor.marks}
        present = all(key in positions or role == "-" for key, role in marks.items())
        if not (marks and present and _fits(vendor, sample, path)):
            continue
        assigned = {positions[key]: marks[key] for key in marks if marks[key] and key in positions}
        values = {role: sample.numbers(position) for position, role in assigned.items()}
        priced = {"price", "volume", "amount"} <= values.keys()
        if not priced or fits(values["amount"], values["price"] * values["volume"]):
            return vendor, assigned
    return None, {}


def _fits(vendor: Vendor, sample: Sample, path: PurePath) -> bool:
    if vendor.path and not re.search(vendor.path, f"/{path.as_posix()}"):
        return False
    return not vendor.shape or sample.has_shape(vendor.shape)


def _settle_time(roles: dict[str, int], names: Sequence[str], first: Sequence[str]) -> None:
    """Gives the role `time` to one column, and keeps a `date` only beside a time of day."""
    cells = dict(enumerate(first[: len(names)]))
    if "action_date" in roles and "close" not in roles:
        roles["time"] = roles.pop("action_date")
    if "time" in roles:
        if not looks_like_clock(cells.get(roles["time"], "")):
            roles.pop("date", None)
    elif (clock := _clock_beside_date(roles, cells)) is not None:
        roles["time"] = clock
    elif (position := _take_stand_in_for_time(roles, cells)) is not None:
        roles["time"] = position
        if (index := _index_of_symbols(names, cells, position)) is not None:
            roles.setdefault("symbol", index)


def _clock_beside_date(roles: Mapping[str, int], cells: Mapping[int, str]) -> int | None:
    """Finds a column of unknown name with the times of day that the dates lack."""
    if "date" not in roles or ":" in cells.get(roles["date"], ""):
        return None
    clocks = (place for place, cell in cells.items() if ":" in cell and looks_like_clock(cell))
    return next((position for position in clocks if position not in roles.values()), None)


def _take_stand_in_for_time(roles: dict[str, int], cells: Mapping[int, str]) -> int | None:
    """Takes the date, else the bar's end, else any unknown column that looks like times."""
    for role in ("date", "end"):
        if role in roles:
            return roles.pop(role)
    unknown = [position for position in cells if position not in roles.values()]
    if "id" in roles and "close" in roles:  # HTX calls a candle's time its id
        unknown.append(roles["id"])
    return next((place for place in unknown if looks_like_time(cells.get(place, ""))), None)


def _index_of_symbols(names: Sequence[str], cells: Mapping[int, str], time: int) -> int | None:
    """Finds a level of a pandas index that has no name and holds text."""
    for position, cell in cells.items():
        name = names[position]
        is_index = name != "-" and re.fullmatch(r"(index)?(level\d)?", plain(name))
        if is_index and position != time and cell and not looks_like_number(cell):
            return position
    return None


def _settle_volume(roles: dict[str, int], sample: Sample) -> str:
    """Corrects the roles of volumes whose numbers belie their names, and gives the warning."""
    if "close" not in roles or not sample.rows:
        return ""
    if "ticks" in roles and "amount" not in roles:
        if "volume" not in roles or not sample.numbers(roles["volume"]).any():
            roles["volume"] = roles.pop("ticks")
            return _TICK_VOLUME
    elif "volume" in roles and "amount" in roles:
        close, volume, amount = map(sample.numbers, itemgetter("close", "volume", "amount")(roles))
        if fits(volume, amount * close) and not fits(amount, volume * close):
            roles["volume"], roles["amount"] = roles["amount"], roles["volume"]
            return "has the size as its amount and the money as its volume, and is read so"
    return ""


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


def _column_of_symbols(roles: dict[str, int], names: Sequence[str], sample: Sample) -> int | None:
    """Finds a column of symbols that has no known name, by a part of its name or by its cells."""
    for position, cell in enumerate(sample.first[: len(names)]):
        if (
            position in roles.values()
            or names[position] == "-"
            or not cell
            or looks_like_number(cell)
        ):
            continue
        name = plain(names[position])
        called = re.search("symbol|ticker|instrument|contract|pair", name)
        if not re.search("type|class|kind|file|source|currency|asset|ccy", name) and (
            called or all(map(holds_pair, sample.column(position)))
        ):
            return position
    return None


def _day_in(path: PurePath) -> date | None:
    """Gives the last day that a path names, as in 20240130_trade.zip or 2024/01/30/AAPL.csv."""
    for parts in reversed(_DAY_IN_PATH.findall("/".join(path.parts[-5:]))):
        with suppress(ValueError):
            return date(*map(int, parts))
    return None
