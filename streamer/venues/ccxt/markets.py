"""Sets ccxt up to load an exchange's spot markets alone, and reads their order sizes."""

from collections.abc import Mapping
from typing import Any

import ccxt.async_support as ccxt

from streamer.support.errors import InputError
from streamer.venues.ccxt.quirks import quirks_of, refuse_if_unusable
from streamer.venues.instruments import Instrument, order_limit

# Some of ccxt's exchanges call these whatever its options say. A derivatives host that is down
# must not keep us from spot candles.
_DERIVATIVE_LOADERS = (
    "fetch_contract_markets",
    "fetch_future_markets",
    "fetch_inverse_swap_markets",
    "fetch_swap_and_future_markets",
    "fetch_swap_markets",
)


def spot_api(exchange: str) -> Any:
    """ccxt's object for the exchange. Raises InputError if lamv cannot work with it."""
    refuse_if_unusable(exchange)
    api = getattr(ccxt, exchange)()
    if not (api.has.get("spot") and api.has.get("fetchOHLCV") and "1m" in (api.timeframes or ())):
        raise InputError(
            f"ccxt has no spot minute candles for {exchange}: choose another exchange."
        )
    api.options["defaultType"] = "spot"
    listing = api.options.get("fetchMarkets")
    if isinstance(listing, dict) and "types" in listing:
        listing["types"] = {"spot": True} if isinstance(listing["types"], dict) else ["spot"]
    for loader in _DERIVATIVE_LOADERS:
        setattr(api, loader, _no_markets)
    if not quirks_of(exchange).needs_currencies:
        api.has["fetchCurrencies"] = False
    return api


async def _no_markets(*_: object) -> list[object]:
    return []


def instrument_of(market: Mapping[str, Any], precision_mode: int) -> Instrument:
    """Read a market's order sizes.

    Depending on the exchange, ccxt's precision is a step, a number of decimal places or a number of
    significant digits.
    """
    precision, limits = (market.get("precision") or {}).get("amount"), market.get("limits") or {}
    step = None  # significant digits give no fixed step
    if precision_mode == ccxt.TICK_SIZE:
        step = order_limit(precision)
    elif precision_mode == ccxt.DECIMAL_PLACES and precision is not None:
        step = order_limit(f"1e{-int(precision)}")
    least = (order_limit((limits.get(name) or {}).get("min")) for name in ("amount", "cost"))
    return Instrument(market.get("base"), market.get("quote"), step, *least)
