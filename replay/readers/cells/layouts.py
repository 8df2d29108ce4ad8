"""What a table holds, by the names of its columns."""

import re
from collections.abc import Sequence
from dataclasses import replace

from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.numbers import looks_like_number
from replay.readers.cells.synonyms import plain, roles_of, stamp_of, zone_of
from replay.readers.notes import quoted
from replay.readers.tables import Kind, Layout
from streamer.support.errors import InputError

OHLCV = ("time", "open", "high", "low", "close", "volume")
_ROLES: dict[Kind, tuple[str, ...]] = {
    "bars": (*OHLCV, "date", "end", "symbol", "amount", "vwap"),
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


def layout_named(where: str, names: Sequence[str], first: Sequence[str]) -> Layout | None:
    """None if the names lack what any kind of table needs. `first` is the first row, if any."""
    cells = dict(enumerate(first[: len(names)]))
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
    unknown = [at for at in cells if at not in roles.values()]
    timed = [at for at in unknown if looks_like_time(cells[at])]
    position = next((at for at in (date, roles.get("end"), *timed) if at is not None), None)
    if position is None:
        return
    if position == roles.get("end"):
        del roles["end"]
    roles["time"] = position
    for at in index:
        if at != position and cells.get(at) and not looks_like_number(cells[at]):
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


def lacking(names: Sequence[str]) -> str:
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
