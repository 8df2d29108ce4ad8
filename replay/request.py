"""What to replay: the user's files, settings and days, checked before any file is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import msgspec

from replay.history import History
from replay.readers import ReadOptions
from replay.readers.options import names
from streamer.settings.portfolio import PortfolioSettings, portfolio_settings
from streamer.settings.reading import choose_portfolio, load_settings
from streamer.support.dates import parse_day
from streamer.support.errors import InputError
from streamer.venues.table import DEFAULT_VENUE


@dataclass(frozen=True)
class ReplayRequest:
    paths: tuple[Path, ...]
    options: ReadOptions
    values: Mapping[str, Any]  # portfolio settings, but for the venue and the symbols
    first_day: date | None
    last_day: date | None

    @classmethod
    def checked(
        cls,
        paths: Sequence[Path],
        options: ReadOptions,
        overrides: Mapping[str, Any],
        config: Path | None = None,
        portfolio: str | None = None,
        first_day: date | str | None = None,
        last_day: date | str | None = None,
    ) -> Self:
        """`overrides` and the symbols in `options` win over the settings file."""
        if not paths:
            raise InputError("Nothing to replay: name at least one file or folder.")
        values = {**_configured(config, portfolio), **overrides}
        symbols = values.pop("symbols", ())
        options = replace(options, symbols=options.symbols or names(symbols))
        given = portfolio_settings({"venue": DEFAULT_VENUE[options.market or "crypto"], **values})
        options = replace(options, bar_minutes=given.bar_minutes)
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
        return cls(tuple(paths), options, values, first, last)

    def check(self, changes: Mapping[str, Any]) -> None:
        portfolio_settings({"venue": DEFAULT_VENUE["crypto"], **self.values, **changes})

    def settings(self, history: History, **changes: Any) -> PortfolioSettings:
        """The settings in full, now that the files have told the market and the symbols."""
        found = {"venue": DEFAULT_VENUE[history.market], "symbols": history.symbols}
        return portfolio_settings({**self.values, **changes, **found})


def parse_assignments(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """The values of each `KEY=VALUE[,VALUE…]`. Of a key given twice, the later counts."""
    parsed = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        words = [word.strip("'\"") for word in names(text.strip().strip("[]"))]
        if not words:
            raise InputError(f"--set takes KEY=VALUE, such as window=90, not {assignment!r}.")
        key = key.strip()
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


def _value(word: str) -> int | float | str:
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
    return msgspec.structs.asdict(choose_portfolio(load_settings(config).portfolios, portfolio))
