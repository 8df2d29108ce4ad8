"""Defines and checks one portfolio's settings, and fills in its market's defaults."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec
from msgspec import Meta

from strategy.settings import DEFAULT_CAP, ModelSettings
from strategy.table import MANAGED, MIN_VARIANCE, PAPER_STRATEGIES
from streamer.core.actions import Alias, present_names
from streamer.core.markets import DEFAULT_COST_BPS, DEFAULT_WINDOW, Market
from streamer.settings.groups import check_groups_apply, checked_groups, spelled_groups
from streamer.settings.plugins import Plugin, checked_plugins, located
from streamer.settings.validation import build, check_choice, check_keys, suggestion
from streamer.storage.lists import read_aliases
from streamer.support.errors import InputError
from streamer.venues.table import venue_named

if TYPE_CHECKING:
    from streamer.core.engine import EngineSettings

DAYS_PER_SYMBOL = 3
# A day's record leaves these settings out. No message depends on the first four, and the splits
# that the file listed are recorded separately.
_OPERATIONAL = ("venue", "grace_seconds", "provisional_minutes", "plugin_seconds", "splits")


class PortfolioSettings(ModelSettings, frozen=True, kw_only=True):
    """Holds one portfolio's settings. Build it with `portfolio_settings`, which adds defaults."""

    venue: str
    symbols: tuple[str, ...] = ()  # sorted; empty only in a replay, which then takes all it finds
    amount_floor: Annotated[float, Meta(ge=0, le=1)] = 0.0
    grace_seconds: Annotated[float, Meta(ge=0, le=3600)] = 2.0
    bar_minutes: Literal[1, 2, 3, 5, 6, 10, 15, 30] = 1  # in a replay only
    provisional_minutes: Annotated[int, Meta(ge=0, le=1440)] = 0
    plugin_seconds: Annotated[float, Meta(gt=0, le=3600)] = 10.0
    splits: str | None = None  # this and `universe` are the paths of files
    universe: str | None = None
    aliases: tuple[Alias, ...] = ()

    @property
    def market(self) -> Market:
        return venue_named(self.venue).market

    @property
    def sources(self) -> tuple[str, ...]:
        """Names the symbols whose bars the portfolio needs: its own, and their former names."""
        former = [old for old, new in present_names(self.aliases).items() if new in self.symbols]
        return tuple(sorted({*self.symbols, *former}))

    @property
    def engine(self) -> "EngineSettings":
        # Imported late, as it loads the numerical libraries.
        from streamer.core.engine import EngineSettings

        shaping = self.amount_floor, self.guards, self.bar_minutes, self.aliases
        return EngineSettings(self.market, self.symbols, *shaping)

    def shaping(self) -> dict[str, Any]:
        """Returns the settings that shape a message, as JSON values for a day's record.

        The folders of files and plug-ins are left out, so that moving them changes no record.
        """
        values = msgspec.json.decode(msgspec.json.encode(self))
        values["plugins"] = {
            name: Plugin.of(entry).without_folder().entry
            for name, entry in values["plugins"].items()
        }
        if not self.groups:  # records from before there were groups must still compare equal
            del values["groups"]
        values["universe"] = self.universe and Path(self.universe).name
        return {key: value for key, value in values.items() if key not in _OPERATIONAL}

    def spelling(self, symbol: str) -> str:
        """Spells a symbol from a user's list as this portfolio does. An unknown one is kept."""
        known = self.sources
        if symbol in known:
            return symbol
        spell = venue_named(self.venue).spell
        plain = _plain(spell(symbol))
        alike = [name for name in known if spell(name) == spell(symbol)]
        alike = alike or [
            name for name in known if self.market == "crypto" and _plain(name) == plain
        ]
        return alike[0] if len(alike) == 1 else symbol


def portfolio_settings(values: Mapping[str, Any], prefix: str = "") -> PortfolioSettings:
    """Checks one portfolio's settings and adds its market's defaults.

    The symbols are sorted, but their spelling is left as it is.
    """
    check_keys(values, PortfolioSettings.__struct_fields__, prefix)
    market = venue_named(values.get("venue"), f"{prefix}venue").market
    defaults = {"window": DEFAULT_WINDOW[market], "cost_bps": DEFAULT_COST_BPS[market]}
    values = {**defaults, **values, "aliases": _aliases(values.get("aliases", ()), prefix)}
    if values.get("paper_model") is False:
        values = {"strategy": MANAGED, "follow": MIN_VARIANCE, **values}
    plugins = checked_plugins(values.pop("plugins", {}), prefix)
    groups = checked_groups(values.pop("groups", None), prefix)
    given = build(PortfolioSettings, values, prefix)
    names = present_names(given.aliases)
    symbols = tuple(sorted({names.get(symbol, symbol) for symbol in given.symbols}))
    settings = msgspec.structs.replace(given, symbols=symbols, plugins=plugins, groups=groups)
    _check_strategies(settings, prefix)
    needed = DAYS_PER_SYMBOL * len(symbols)
    if settings.paper_model and settings.window < needed:
        raise InputError(
            f"{prefix}window is {settings.window} days, but {len(symbols)} symbols need at least "
            f"{needed} ({DAYS_PER_SYMBOL} each): widen it, use fewer symbols, or set "
            "paper_model = false."
        )
    settings = _with_symbols_spelled(settings, prefix)
    check_groups_apply(settings, symbols, prefix)
    return settings


def live_portfolio(values: Mapping[str, Any], name: str, folder: Path) -> PortfolioSettings:
    """Checks a portfolio of a settings file. `folder` is where that file lies."""
    prefix = f"portfolios.{name}."
    check_keys(values, PortfolioSettings.__struct_fields__, prefix)
    venue = venue_named(values.get("venue"), f"{prefix}venue")
    listed = build(
        PortfolioSettings,
        {key: values[key] for key in ("venue", "symbols") if key in values},
        prefix,
    )
    values = {**_beside(values, folder), "symbols": venue.symbols(listed.symbols)}
    values["aliases"] = [
        (*venue.symbols([old]), *venue.symbols([new]), day)
        for old, new, day in _aliases(values.get("aliases", ()), prefix)
    ]
    settings = portfolio_settings(values, prefix)
    if settings.bar_minutes != 1:
        raise InputError(f"{prefix}bar_minutes is for a replay only: give it there with --set.")
    if len(settings.symbols) < 2:
        raise InputError(f"{prefix}symbols must list at least two symbols.")
    return settings


def _beside(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Finds the files that the settings name: beside the settings, or else where lamv is run."""

    def locate(given: Any) -> Any:
        if not (isinstance(given, str) and given):
            return given
        path = Path(given).expanduser()
        return str(path if path.exists() and not (folder / path).exists() else folder / path)

    found = {key: locate(values[key]) for key in ("splits", "universe", "aliases") if key in values}
    if isinstance(plugins := values.get("plugins"), dict):
        found["plugins"] = {name: located(entry, folder) for name, entry in plugins.items()}
    return {**values, **found}


def _aliases(given: Any, prefix: str) -> Sequence[Alias]:
    """Reads aliases from a named file, or from a list of [old, new, date] or of such tables."""
    if isinstance(given, str):
        aliases = read_aliases(Path(given).expanduser())
    else:
        try:
            rows = [
                [entry[key] for key in ("old", "new", "date")] if isinstance(entry, dict) else entry
                for entry in given
            ]
            aliases = [Alias(*msgspec.convert(tuple(row), tuple[str, str, date])) for row in rows]
        except (TypeError, KeyError, msgspec.ValidationError):
            raise InputError(
                f"{prefix}aliases must be a file of old,new,date, or a list such as "
                f'[["FB", "META", 2022-06-09]], not {given!r}.'
            ) from None
    aliases = sorted(set(aliases), key=lambda alias: (alias.day, alias))
    for at, (old, new, _) in enumerate(aliases):
        if old == new or any(old == earlier.old or new in earlier[:2] for earlier in aliases[:at]):
            raise InputError(
                f"{prefix}aliases cannot rename {old} to {new}: each name can be taken once and "
                "given up once, in that order."
            )
    return aliases


def _check_strategies(settings: PortfolioSettings, prefix: str) -> None:
    check_choice(settings.strategy, settings.strategies, f"{prefix}strategy")
    followable = [name for name in settings.strategies if name != MANAGED]
    check_choice(settings.follow, followable, f"{prefix}follow")
    for key, name in (("strategy", settings.strategy), ("follow", settings.follow)):
        if name in PAPER_STRATEGIES and not settings.paper_model:
            raise InputError(
                f'{prefix}{key} is "{name}", which needs the paper\'s model: choose another, such '
                f'as "{MIN_VARIANCE}", or leave out paper_model = false.'
            )


def _with_symbols_spelled(settings: PortfolioSettings, prefix: str) -> PortfolioSettings:
    """Rewrites the symbols in the caps and the groups as the portfolio spells them."""
    if not settings.symbols:
        return settings
    names, caps = present_names(settings.aliases), settings.max_weight

    def spell(given: str, key: str, *others: str) -> str:
        symbol = given if given in others else settings.spelling(given)
        if (symbol := names.get(symbol, symbol)) not in (*settings.symbols, *others):
            hint = suggestion(given, (*settings.symbols, *others))
            raise InputError(f"{prefix}{key} names {given!r}, which is no symbol here. {hint}")
        return symbol

    if isinstance(caps, dict):
        caps = {spell(given, "max_weight", DEFAULT_CAP): cap for given, cap in caps.items()}
    groups = spelled_groups(settings.groups, spell)
    return msgspec.structs.replace(settings, max_weight=caps, groups=groups)


def _plain(symbol: str) -> str:
    return re.sub(r"[/_-]", "", symbol).upper()
