"""The events that change what a price or a name means, such as splits and renamings."""

from datetime import date
from typing import Literal, NamedTuple

DOLLARS = "USD"


class Split(NamedTuple):
    """A four-for-one split is from 1 to 4."""

    ticker: str
    execution_date: date  # the first day on the new basis
    split_from: float
    split_to: float

    @property
    def day(self) -> date:
        return self.execution_date

    @property
    def ratio(self) -> float:
        """New shares for one. A ratio of 1 confirms that a day's moves were real."""
        return self.split_to / self.split_from


class Dividend(NamedTuple):
    ticker: str
    ex_dividend_date: date
    cash_amount: float  # a share, not adjusted for later splits
    currency: str = DOLLARS
    distribution_type: str = ""  # as the venue names it, such as "recurring" or "special"

    @property
    def day(self) -> date:
        return self.ex_dividend_date

    @property
    def is_foreign(self) -> bool:
        """Prices are in dollars, and we have no exchange rates, so it cannot be booked."""
        return self.currency.strip().upper() not in (DOLLARS, "US$", "$", "")

    def why_left_out(self) -> str:
        return (
            f"{self.ticker}'s dividend of {self.ex_dividend_date} is {self.cash_amount:g} "
            f"{self.currency!r:.20}, not dollars, so backtests leave it out and understate the "
            "return. To count it, list its value in USD in a file of your own."
        )


NoticeKind = Literal["distribution", "merger", "name_change", "removal"]


class Notice(NamedTuple):
    """An event that a venue lists, but that is neither a split nor a payment of known value."""

    ticker: str
    day: date
    kind: NoticeKind
    other: str = ""  # the ticker that is handed out, that takes over, or that is the new name

    @property
    def distributes(self) -> bool:
        """Whether holders get something of unknown value, as in a spin-off."""
        return self.kind == "distribution"

    def advice(self) -> str:
        ticker, day, other = self.ticker, self.day, self.other
        if self.distributes:
            return (
                f"{ticker} handed out {other or 'something of unknown value'} on {day}, as in a "
                "spin-off. Whatever its price fell overnight is taken as a cash dividend."
            )
        if self.kind == "name_change":
            return (
                f"{ticker} is called {other} since {day}. To keep it, add "
                f'["{ticker}", "{other}", {day}] to the setting aliases.'
            )
        if self.kind == "merger":
            buyer = f" by {other}" if other else ""
            return f"{ticker} was taken over{buyer} on {day}. Remove it from the setting symbols."
        return f"{ticker} was removed from trading on {day}. Remove it from the setting symbols."


Action = Split | Dividend | Notice


class Alias(NamedTuple):
    """Before `day`, the asset that is now `new` traded as `old`."""

    old: str
    new: str
    day: date


def name_on(symbol: str, day: date, aliases: tuple[Alias, ...]) -> str:
    """What the asset that now has this name was called on that day."""
    for alias in sorted(aliases, key=lambda alias: alias.day, reverse=True):
        if alias.new == symbol and day < alias.day:
            symbol = alias.old
    return symbol


def present_names(aliases: tuple[Alias, ...]) -> dict[str, str]:
    """Maps each former name to the asset's newest."""
    names: dict[str, str] = {}
    for alias in sorted(aliases, key=lambda alias: alias.day):
        names = {old: alias.new if new == alias.old else new for old, new in names.items()}
        names[alias.old] = alias.new
    return names
