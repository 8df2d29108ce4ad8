"""Takes bars apart into trades that rebuild them. Arrays of bars are (6, ...), as in FIELDS."""

import numpy as np

from estimators.arrays import Floats, Ints, Mask
from streamer.core.bars import AMOUNT, CLOSE, HIGH, LOW, OPEN, VOLUME
from streamer.core.calendars import MINUTE_MS

DECIMALS = 8
_LEAST = 10.0**-DECIMALS
_WICK = 1e-4
_EDGE_EVERY = 7


def completed(bars: Floats) -> Floats:
    """Gives each bar an open, and a range that holds its mean price, so that trades can make it.

    The model reads neither high nor low, so inventing or widening them changes no weight.
    """
    bars = bars.copy()
    bars[OPEN] = np.where(np.isnan(bars[OPEN]), bars[CLOSE], bars[OPEN])
    high, low = np.fmax.reduce(bars[:VOLUME]), np.fmin.reduce(bars[:VOLUME])
    vwap = bars[AMOUNT] / bars[VOLUME]
    flat = (high == low) & np.isclose(vwap, high, rtol=1e-9, atol=0)
    above = (vwap * (1 + _WICK) + _LEAST).round(DECIMALS)
    below = np.maximum(vwap * (1 - _WICK) - _LEAST, _LEAST).round(DECIMALS)
    bars[HIGH] = np.where(flat | (vwap < high * (1 - 1e-9)), high, above)
    bars[LOW] = np.where(flat | (vwap > low * (1 + 1e-9)), low, below)
    return bars


def split(bars: Floats) -> tuple[Floats, Floats]:
    """Returns the prices and sizes, each (4, ...), of trades at the open, high, low and close.

    Sizes start equal, and then lean toward the high or the low until the amount is met.
    """
    prices = bars[:VOLUME]
    mean = prices.mean(axis=0)
    excess = bars[AMOUNT] / bars[VOLUME] - mean
    reach = np.where(excess > 0, bars[HIGH], bars[LOW]) - mean
    lean = np.divide(excess, reach, out=np.zeros_like(mean), where=bars[HIGH] > bars[LOW])
    shares = np.repeat([(1 - lean) / len(prices)], len(prices), axis=0)
    shares[HIGH] += lean * (excess > 0)
    shares[LOW] += lean * (excess <= 0)
    sizes = (shares * bars[VOLUME]).round(DECIMALS)
    sizes[CLOSE] = (bars[VOLUME] - sizes[:CLOSE].sum(axis=0)).round(DECIMALS)
    return prices, np.maximum(sizes, _LEAST)


def stamps(start: int, shape: tuple[int, ...]) -> Ints:
    """Draws times in ms (K, T, N) for K successive trades in each of T minutes from `start`."""
    count, minutes, _ = shape
    slot = MINUTE_MS // count
    offsets = np.random.default_rng(start).integers(0, slot, shape)
    offsets += slot * np.arange(count)[:, None, None]
    # Some trades fall on a minute's first and last millisecond, where clients slip.
    offsets[0, ::_EDGE_EVERY], offsets[-1, ::_EDGE_EVERY] = 0, MINUTE_MS - 1
    return offsets + MINUTE_MS * np.arange(start, start + minutes)[:, None]


def combine(prices: Floats, sizes: Floats, counted: Mask, priced: Mask) -> Floats:
    """Builds bars from successive trades (K, ...).

    The `counted` trades add to the volume, and the `priced` ones set prices. A bar without a priced
    trade is all NaN.
    """
    eligible = np.where(priced, prices, np.nan)
    first = priced.argmax(axis=0, keepdims=True)
    last = len(prices) - 1 - priced[::-1].argmax(axis=0, keepdims=True)
    bars = [
        np.take_along_axis(eligible, first, axis=0)[0],
        np.fmax.reduce(eligible),
        np.fmin.reduce(eligible),
        np.take_along_axis(eligible, last, axis=0)[0],
        sizes.sum(axis=0, where=counted),
        (prices * sizes).sum(axis=0, where=counted),
    ]
    return np.where(priced.any(axis=0), bars, np.nan)
