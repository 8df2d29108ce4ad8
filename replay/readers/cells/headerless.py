"""The layouts that can be known from their cells alone."""

import re
from collections.abc import Sequence

import numpy as np

from replay.readers.cells.dates import looks_like_clock, looks_like_time
from replay.readers.cells.layouts import AGG_TRADES, OHLCV, TRADES
from replay.readers.cells.numbers import looks_like_number
from replay.readers.tables import Layout, trimmed


def binance_layout(first: Sequence[str]) -> Layout | None:
    shape = "".join(
        "b" if cell.lower() in ("true", "false") else "t" if _is_epoch(cell) else "n"
        for cell in trimmed(first)
    )
    # An id or a volume can look like an epoch, so only the times' own places count.
    if re.fullmatch("t.{5}t.{4,5}", shape):
        roles = (*OHLCV, "end", "amount")
        return Layout("bars", _positions(roles), "Binance klines", "start")
    if re.fullmatch("[nt]{5}tbb?", shape):
        return Layout("trades", {"id": 0, "price": 1, "volume": 2, "time": 5}, AGG_TRADES)
    if re.fullmatch("[nt]{4}tbb?", shape):
        return Layout("trades", {"id": 0, "price": 1, "volume": 2, "time": 4}, TRADES)
    return None


def evident_candles(table: list[list[str]]) -> Layout | None:
    """ccxt's order, if the numbers bear it out: ranges hold, and opens follow closes."""
    first = max(map(trimmed, table), key=lambda row: (any(map(looks_like_time, row[:1])), len(row)))
    dated = len(first) == len(OHLCV) + 1 and looks_like_clock(first[1]) and ":" in first[1]
    roles = ("date", *OHLCV) if dated else OHLCV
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
    return looks_like_number(cell) and looks_like_time(cell)


def _positions(roles: Sequence[str]) -> dict[str, int]:
    return {role: position for position, role in enumerate(roles)}
