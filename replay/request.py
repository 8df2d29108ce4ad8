"""Holds what to replay: the user's files, settings and days, checked before any bar is read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, Self

import msgspec

from replay.assignments import LIST_SETTINGS, as_settings
from replay.history import History
from replay.readers import GivenFrame, ReadOptions
from replay.readers.options import names
from strategy.settings import FUNCTION
from strategy.table import PAPER_DEFAULT
from streamer.core.actions import present_names
from streamer.settings.groups import checked_groups
from streamer.settings.portfolio import PortfolioSettings, portfolio_settings
from streamer.settings.reading import choose_portfolio, load_settings
from streamer.storage.lists import read_splits, read_universe
from streamer.support.dates import parse_day
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE


@dataclass(frozen=True)
class ReplayRequest:
    paths: tuple[Path | GivenFrame, ...]
    options: ReadOptions
    values: Mapping[str, Any]  # the portfolio's settings, except the venue and the symbols
    first_day: date | None
    last_day: date | None
    # The plug-ins that were given as functions, and not by name.
    plugins: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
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
        values = _configured(config, portfolio)
        values |= as_settings(values, overrides)
        if as_published and revised:
            raise InputError("--as-published and --revised contradict each other: choose one.")
        functions = _take_functions(values)
        for key in LIST_SETTINGS:
            if isinstance(values.get(key), PathLike):
                values[key] = str(values[key])
        listed = names(values.pop("symbols", ()))
        if options.symbols and (left_out := {*listed} - {*options.symbols}):
            _leave_out(values, left_out)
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

        The user's settings win over a store's `recorded` ones, and `changes` win over both.
        """
        found: dict[str, Any] = {"venue": DEFAULT_VENUE[history.market]}
        if not recorded or self.symbols:
            found["symbols"] = (self.as_published and self.symbols) or history.symbols
        return portfolio_settings({**(recorded or {}), **self.values, **(changes or {}), **found})


def _take_functions(values: dict[str, Any]) -> dict[str, Callable[..., Any]]:
    """Takes out the plug-ins given as functions, and leaves their names in the settings."""
    if not isinstance(plugins := values.get("plugins"), Mapping):
        return {}
    functions, values["plugins"] = {}, dict(plugins)
    for name, entry in plugins.items():
        table = entry if isinstance(entry, Mapping) else {FUNCTION: entry}
        if callable(function := table.get(FUNCTION)):
            functions[name] = function
            own_name = getattr(function, "__qualname__", type(function).__name__)
            values["plugins"][name] = {**table, FUNCTION: f"{function.__module__}:{own_name}"}
    return functions


def _leave_out(values: dict[str, Any], symbols: set[str]) -> None:
    """Takes the symbols that --symbols leaves out of a settings file's caps and groups."""
    if isinstance(caps := values.get("max_weight"), dict):
        values["max_weight"] = {key: cap for key, cap in caps.items() if key not in symbols}
    values["groups"] = {
        name: msgspec.structs.replace(group, symbols=kept)
        for name, group in checked_groups(values.get("groups"), "").items()
        if (kept := tuple(symbol for symbol in group.symbols if symbol not in symbols))
    }


def _configured(config: Path | None, portfolio: str | None) -> dict[str, Any]:
    if config is None:
        if portfolio is not None:
            raise InputError("--portfolio names a table of a settings file: add --config FILE.")
        return {}
    values = msgspec.structs.asdict(choose_portfolio(load_settings(config).portfolios, portfolio))
    # The defaults of these two depend on `paper_model`, which --set may yet change. So a default
    # value is left out here, and filled in again later.
    chosen = {
        key: value for key in ("strategy", "follow") if (value := values.pop(key)) != PAPER_DEFAULT
    }
    return values | chosen
