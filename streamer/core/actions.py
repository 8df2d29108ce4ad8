"""What changes the meaning of a price or a name: splits, dividends and renamings."""

from datetime import date
from typing import NamedTuple

DOLLARS = "USD"


class Split(NamedTuple):
    """A four-for-one split is from 1 to 4."""

    ticker: str
    execution_date: date  # the first day on the new basis
    split_from: float
    split_to: float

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
    def is_foreign(self) -> bool:
        """Prices are in dollars, and we have no exchange rates, so it cannot be booked."""
        return self.currency.strip().upper() not in (DOLLARS, "US$", "$", "")

    def why_left_out(self) -> str:
        return (
            f"{self.ticker}'s dividend of {self.ex_dividend_date} is {self.cash_amount:g} "
            f"{self.currency!r:.20}, not dollars, so backtests leave it out and understate the "
            "return. To count it, list its value in USD in a file of your own."
        )


class Alias(NamedTuple):
    """Before `day`, the asset that is now `new` traded as `old`."""

    old: str
    new: str
    day: date


def name_on(symbol: str, day: date, aliases: tuple[Alias, ...]) -> str:
    """What the asset that now has this name was called on that day."""
    for alias in sorted(aliases, key=lambda it: it.day, reverse=True):
        if alias.new == symbol and day < alias.day:
            symbol = alias.old
    return symbol


def present_names(aliases: tuple[Alias, ...]) -> dict[str, str]:
    """Each former name → the asset's newest."""
    names: dict[str, str] = {}
    for alias in sorted(aliases, key=lambda it: it.day):
        names = {old: alias.new if new == alias.old else new for old, new in names.items()}
        names[alias.old] = alias.new
    return names
