"""Holds what to replay: the user's files, settings and days, checked before any bar is read."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec

from replay.history import History
from replay.readers import GivenFrame, ReadOptions
from replay.readers.options import names
from strategy.table import PAPER_DEFAULT
from streamer.core.actions import present_names
from streamer.settings.portfolio import PortfolioSettings, portfolio_settings
from streamer.settings.reading import choose_portfolio, load_settings, parse_toml
from streamer.storage.lists import read_splits, read_universe
from streamer.support.dates import parse_day
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE

LIST_SETTINGS = ("splits", "universe", "aliases")  # each names a file
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class ReplayRequest:
    paths: tuple[Path | GivenFrame, ...]
    options: ReadOptions
    values: Mapping[str, Any]  # the portfolio's settings, except the venue and the symbols
    first_day: date | None
    last_day: date | None
    plugins: Mapping[str, Callable[..., Any]] = field(
        default_factory=dict
    )  # those given as functions
    as_published: bool = False
    revised: bool = False
    symbols: tuple[str, ...] = ()  # as they were given

    @classmethod
    def checked(
        cls,
        paths: Sequence[Path | GivenFrame],
        options: ReadOptions,
        overrides: Mapping[str, Any],
        config: Path | None = None,
        portfolio: str | None = None,
        first_day: date | str | None = None,
        last_day: date | str | None = None,
        *,
        as_published: bool = False,
        revised: bool = False,
    ) -> Self:
        """Makes a request. `overrides` and the symbols in `options` win over the settings file."""
        if not paths:
            raise InputError("Nothing to replay: name at least one file or folder.")
        values = {**_configured(config, portfolio), **overrides}
        if as_published and revised:
            raise InputError("--as-published and --revised contradict each other: choose one.")
        functions = _take_functions(values)
        for key in LIST_SETTINGS:
            if isinstance(values.get(key), PathLike):
                values[key] = str(values[key])
        listed = names(values.pop("symbols", ()))
        if options.symbols and isinstance(caps := values.get("max_weight"), dict):
            left_out = {*listed} - {*options.symbols}
            values["max_weight"] = {key: cap for key, cap in caps.items() if key not in left_out}
        symbols = options.symbols or listed
        given = portfolio_settings({"venue": DEFAULT_VENUE[options.market or "crypto"], **values})
        if "aliases" in values:
            values["aliases"] = given.aliases
        renamed = present_names(given.aliases)
        own = {renamed.get(symbol, symbol) for symbol in symbols}
        others = {name for pair in renamed.items() if pair[1] in own for name in pair} - {*symbols}
        # With --as-published each day has its own symbols, so all of them are read.
        read = () if as_published else (*symbols, *sorted(others))
        listing = Path(given.splits or "").expanduser()
        splits = read_splits(listing, str) if listing.is_file() else []
        if given.universe:  # a fault in it should not wait until all the bars are read
            read_universe(Path(given.universe).expanduser(), str)
        options = replace(
            options,
            symbols=read,
            bar_minutes=given.bar_minutes,
            renamed=frozenset([*renamed, *renamed.values()]),
            former_names=frozenset(renamed),
            split_days=frozenset(split.execution_date for split in splits),
        )
        if values.pop("venue", None):
            if options.market not in (None, given.market):
                raise InputError(
                    f"--market is {options.market}, but the venue {given.venue} trades "
                    f"{given.market}: leave --market out."
                )
            options = replace(options, market=given.market)
        first, last = parse_day(first_day, "--from"), parse_day(last_day, "--to")
        if first and last and first > last:
            raise InputError(f"--from {first} is after --to {last}: swap them.")
        return cls(
            tuple(paths), options, values, first, last, functions, as_published, revised, symbols
        )

    def check(self, changes: Mapping[str, Any]) -> PortfolioSettings:
        return portfolio_settings({"venue": DEFAULT_VENUE["crypto"], **self.values, **changes})

    def settings(
        self,
        history: History,
        recorded: Mapping[str, Any] | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> PortfolioSettings:
        """Completes the settings, now that the files have shown the market and the symbols.

        What was given wins over those that a store has `recorded`, and `changes` over both.
        """
        found: dict[str, Any] = {"venue": DEFAULT_VENUE[history.market]}
        if not recorded or self.symbols:
            found["symbols"] = (self.as_published and self.symbols) or history.symbols
        return portfolio_settings({**(recorded or {}), **self.values, **(changes or {}), **found})


def _take_functions(values: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Takes out the plug-ins given as functions, and leaves their names in the settings."""
    plugins = values.get("plugins")
    if not isinstance(plugins, Mapping):
        return {}
    functions = {name: plugin for name, plugin in plugins.items() if callable(plugin)}
    values["plugins"] = dict(plugins) | {
        name: f"{plugin.__module__}:{getattr(plugin, '__qualname__', type(plugin).__name__)}"
        for name, plugin in functions.items()
    }
    return functions


def parse_assignments(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Reads the values of each `KEY=VALUE[,VALUE…]`. If a key is given twice, the later counts."""
    parsed: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        key, _, inner = key.strip().partition(".")
        words = [word.strip("'\"") for word in names(text.strip().strip("[]"))]
        if not words:
            raise InputError(f"--set takes KEY=VALUE, such as window=90, not {assignment!r}.")
        if inner:  # one entry of a table, as in max_weight.BTCUSDT=0.6
            table = next((value for value in parsed.get(key, ()) if isinstance(value, dict)), {})
            parsed[key] = [table | {inner: _value(text.strip().strip("'\""))}]
        elif key in LIST_SETTINGS or text.lstrip().startswith("{"):
            parsed[key] = [_whole(text.strip())]
        else:
            parsed[key] = [words] if key == "symbols" else [_value(word) for word in words]
    return parsed


def single_values(assignments: Mapping[str, list[Any]]) -> dict[str, Any]:
    for key, values in assignments.items():
        if len(values) > 1:
            raise InputError(
                f"--set gives {key} several values: give one, with a point for decimals, or "
                "compare them with `lamv sweep`."
            )
    return {key: values[0] for key, values in assignments.items()}


def _whole(text: str) -> Any:
    """Reads a value that commas do not split: a file's name, or a table or a list in TOML."""
    with suppress(ValueError):
        return parse_toml(f"value = {text}")["value"]
    return None if text.lower() == "none" else text


def _value(word: str) -> int | float | str | None:
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word


def _configured(config: Path | None, portfolio: str | None) -> dict[str, Any]:
    if config is None:
        if portfolio is not None:
            raise InputError("--portfolio names a table of a settings file: add --config FILE.")
        return {}
    values = msgspec.structs.asdict(choose_portfolio(load_settings(config).portfolios, portfolio))
    # These two defaults follow other settings, which --set may yet change.
    chosen = {
        key: value for key in ("strategy", "follow") if (value := values.pop(key)) != PAPER_DEFAULT
    }
    return values | chosen
