"""Reads the settings file. Imports no numerical library."""

import codecs
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from streamer import secrets
from streamer.addresses import check_url, listen_address, redis_address
from streamer.errors import InputError
from streamer.keys import check_name
from streamer.settings import (
    DEFAULT_COST_BPS,
    DEFAULT_WINDOW,
    MARKET_OF,
    PAPER_COINS,
    BinanceSettings,
    HttpSettings,
    PolygonSettings,
    PortfolioSettings,
    RedisSettings,
    Settings,
    VenueName,
)
from streamer.validation import as_table, build, check_keys, suggestion

DAYS_PER_SYMBOL = 3
_SYMBOL = re.compile(r"\w[\w.-]{0,31}")
_MAX_FILE_BYTES = 1 << 20


def load_settings(path: Path | None) -> Settings:
    """The file's settings; with no file, the paper's eight coins as portfolio `crypto`."""
    if path is None:
        return _settings({"portfolios": {"crypto": {"venue": "binance", "symbols": PAPER_COINS}}})
    try:
        return _settings(_read_toml(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def portfolio_settings(values: Mapping[str, Any], prefix: str = "") -> PortfolioSettings:
    """One portfolio's settings, with its market's defaults. Symbols are sorted, not respelled."""
    check_keys(values, PortfolioSettings.__struct_fields__, prefix)
    if "venue" not in values:
        raise InputError(f'{prefix}venue is missing: set it to "binance" or "polygon".')
    given = build(PortfolioSettings, values, prefix)
    market = MARKET_OF[given.venue]
    defaults = {"window": DEFAULT_WINDOW[market], "cost_bps": DEFAULT_COST_BPS[market]}
    symbols = {"symbols": sorted(set(given.symbols))}
    settings = build(PortfolioSettings, {**defaults, **values, **symbols}, prefix)
    needed = DAYS_PER_SYMBOL * len(settings.symbols)
    if settings.window < needed:
        raise InputError(
            f"{prefix}window is {settings.window} days, but {len(settings.symbols)} symbols need "
            f"at least {needed} ({DAYS_PER_SYMBOL} each): widen it or use fewer symbols."
        )
    return settings


def choose_portfolio(
    portfolios: Mapping[str, PortfolioSettings], name: str | None
) -> PortfolioSettings:
    """The one that --portfolio names; without a name, the only one."""
    if not portfolios:
        raise InputError("The settings have no [portfolios.NAME]. `lamv init` writes an example.")
    if name is None:
        if len(portfolios) > 1:
            names = ", ".join(portfolios)
            raise InputError(f"The settings have {names}: choose one with --portfolio.")
        (name,) = portfolios
    if name not in portfolios:
        raise InputError(f"The settings have no portfolio {name!r}. {suggestion(name, portfolios)}")
    return portfolios[name]


def venue_spelling(symbol: str, venue: VenueName) -> str:
    """`btc/usdt` is BTCUSDT. Polygon's tickers can mix cases (BACpL), so only `aapl` is raised."""
    symbol = symbol.strip()
    if venue == "binance":
        return re.sub(r"[/_-]", "", symbol).upper()
    return symbol.upper() if symbol.islower() else symbol


def venue_symbols(symbols: Iterable[str], venue: VenueName) -> tuple[str, ...]:
    """The symbols as the venue spells them, sorted, and safe in a URL or a file name."""
    spelled: list[str] = []
    for given in symbols:
        symbol = venue_spelling(given, venue)
        if not _SYMBOL.fullmatch(symbol) or ".." in symbol:
            example = "BTCUSDT" if venue == "binance" else "BRK.B"
            raise InputError(f"{given!r} is not a symbol: write it like {example}.")
        if symbol in spelled:
            raise InputError(f"{symbol} is listed twice: remove one.")
        spelled.append(symbol)
    return tuple(sorted(spelled))


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError("No such file. `lamv init` writes one.") from None
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if len(content) > _MAX_FILE_BYTES:
        raise InputError("Over 1 MB, so not a settings file. `lamv init` writes one.")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8 text: save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"Not valid TOML: {error}. `lamv init` writes an example.") from None


def _settings(document: Mapping[str, Any]) -> Settings:
    check_keys(document, Settings.__struct_fields__, "")
    tables = {
        name: as_table(document.get(name, {}), name)
        for name in ("redis", "http", "binance", "polygon", "portfolios")
    }
    if url := os.environ.get(secrets.REDIS_URL_VARIABLE, "").strip():
        tables["redis"] = {**tables["redis"], "url": url}
    secrets.remember_url(str(tables["redis"].get("url", "")))
    state_dir = {key: value for key, value in document.items() if key == "state_dir"}
    settings = Settings(
        state_dir=build(Settings, state_dir, "").state_dir,
        redis=build(RedisSettings, tables["redis"], "redis."),
        http=build(HttpSettings, tables["http"], "http."),
        binance=build(BinanceSettings, tables["binance"], "binance."),
        polygon=build(PolygonSettings, tables["polygon"], "polygon."),
        portfolios={
            check_name(name): _live_portfolio(as_table(table, f"portfolios.{name}"), name)
            for name, table in tables["portfolios"].items()
        },
    )
    _check_addresses(settings)
    if len({name.casefold() for name in settings.portfolios}) < len(settings.portfolios):
        raise InputError("Two portfolios differ only in letter case: rename one.")
    return settings


def _live_portfolio(values: Mapping[str, Any], name: str) -> PortfolioSettings:
    prefix = f"portfolios.{name}."
    given = portfolio_settings(values, prefix)
    symbols = venue_symbols(values.get("symbols", ()), given.venue)
    if len(symbols) < 2:
        raise InputError(f"{prefix}symbols must list at least two symbols.")
    return portfolio_settings({**values, "symbols": symbols}, prefix)


def _check_addresses(settings: Settings) -> None:
    redis_address(settings.redis.url)
    if settings.http.listen:
        listen_address(settings.http.listen)
    web, socket = ("https", "http"), ("wss", "ws")
    check_url("binance.ws_url", settings.binance.ws_url, socket)
    check_url("binance.rest_url", settings.binance.rest_url, web)
    check_url("polygon.rest_url", settings.polygon.rest_url, web)
    if settings.binance.archive_url:
        check_url("binance.archive_url", settings.binance.archive_url, web)
    if settings.polygon.ws_url:
        check_url("polygon.ws_url", settings.polygon.ws_url, socket)
