"""Reads the settings file. Imports no numerical library."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from streamer.settings.portfolio import PortfolioSettings, live_portfolio
from streamer.settings.tables import HttpSettings, RedisSettings, Settings
from streamer.settings.validation import (
    as_table,
    build,
    check_keys,
    suggestion,
)
from streamer.support import secrets
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE, FAMILIES, VENUES, table_of, venue_named
from streamer.venues.venue import VenueSettings
from streamer.wire.addresses import listen_address, redis_address
from streamer.wire.keys import check_name

_TABLES = ("redis", "http", *VENUES, *FAMILIES, "portfolios")
_MAX_FILE_BYTES = 1 << 20
_DEEPEST = 20  # real settings nest five deep
_KEY_PART = r"""[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+(?:{_KEY_PART})[ \t]*+){{{_DEEPEST}}}")


def load_settings(path: Path | None) -> Settings:
    """Reads the settings. Without a file, the portfolio `crypto` has the paper's eight coins."""
    if path is None:
        venue = DEFAULT_VENUE["crypto"]
        coins = {"venue": venue, "symbols": VENUES[venue].default_symbols}
        return settings_from({"portfolios": {"crypto": coins}})
    try:
        return settings_from(_read_toml(path), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def choose_portfolio(
    portfolios: Mapping[str, PortfolioSettings], name: str | None
) -> PortfolioSettings:
    """Gives the portfolio that --portfolio names or, without a name, the only one there is."""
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


def parse_toml(text: str) -> dict[str, Any]:
    """Refuses deep nesting, which would exhaust the stack, or in a dotted key the memory."""
    with suppress(RecursionError):
        if not _LONG_KEY.search(text) and _depth(document := tomllib.loads(text)) <= _DEEPEST:
            return document
    raise InputError(f"The settings nest over {_DEEPEST} deep, the limit: check their brackets.")


def _depth(value: Any) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, dict) else value), default=0)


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
        return parse_toml(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} is not UTF-8 text: save the file as UTF-8.") from None
    except ValueError as error:  # also a whole number of thousands of digits
        raise InputError(f"Not valid TOML: {error}. `lamv init` writes an example.") from None


def settings_from(document: Mapping[str, Any], folder: Path = Path()) -> Settings:
    """Checks a parsed settings file. The files that it names are looked for in `folder`."""
    check_keys(document, ("state_dir", *_TABLES), "")
    tables = {name: as_table(document.get(name, {}), name) for name in _TABLES}
    if url := os.environ.get(secrets.REDIS_URL_VARIABLE, "").strip():
        tables["redis"] = {**tables["redis"], "url": url}
    secrets.remember_url(str(tables["redis"].get("url", "")))
    state_dir = {key: value for key, value in document.items() if key == "state_dir"}
    portfolios = {
        check_name(name): live_portfolio(as_table(table, f"portfolios.{name}"), name, folder)
        for name, table in tables["portfolios"].items()
    }
    settings = Settings(
        state_dir=build(Settings, state_dir, "").state_dir,
        redis=build(RedisSettings, tables["redis"], "redis."),
        http=build(HttpSettings, tables["http"], "http."),
        venues=_venues(tables, portfolios),
        portfolios=portfolios,
    )
    _check_addresses(settings)
    if len({name.casefold() for name in settings.portfolios}) < len(settings.portfolios):
        raise InputError("Two portfolios differ only in letter case: rename one.")
    return settings


def _venues(
    tables: Mapping[str, Mapping[str, Any]], portfolios: Mapping[str, PortfolioSettings]
) -> dict[str, VenueSettings]:
    """Builds each venue's settings. A family's member has some only if something names it."""
    given = {name: tables[name] for name in VENUES}
    for family in FAMILIES:
        for member, table in tables[family].items():
            if not isinstance(table, dict):
                raise InputError(
                    f"{family}.{member} belongs in a venue's own table, [{family}.ID]."
                )
            given[f"{family}:{member}"] = table
    venues = {}
    for name in (*given, *(portfolio.venue for portfolio in portfolios.values())):
        kind = venue_named(name, f"[{table_of(name)}]").settings
        venues[name] = build(kind, given.get(name, {}), f"{table_of(name)}.")
    return venues


def _check_addresses(settings: Settings) -> None:
    redis_address(settings.redis.url)
    if settings.http.listen:
        listen_address(settings.http.listen)
    for name, venue in settings.venues.items():
        venue.check(f"{table_of(name)}.")
