"""Reads Alpaca's corporate actions as splits, dividends and notices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Annotated

import msgspec

from streamer.core.actions import DOLLARS, Action, Dividend, Notice, NoticeKind, Split
from streamer.venues.actions import plain_word
from streamer.venues.alpaca.frames import Quantity

_Rate = Annotated[float, msgspec.Meta(gt=0, le=1e30)]


class _Split(msgspec.Struct):
    symbol: str
    ex_date: date
    old_rate: _Rate
    new_rate: _Rate
    new_symbol: str | None = None  # a reverse split may change the name


class _Dividend(msgspec.Struct):
    symbol: str
    ex_date: date
    rate: Quantity  # cash or new shares, for one share
    special: bool = False
    currency: str | None = None


class _Event(msgspec.Struct):
    """Each of the other types names its symbols and its day by some of these fields."""

    symbol: str | None = None
    source_symbol: str | None = None
    acquiree_symbol: str | None = None
    old_symbol: str | None = None
    new_symbol: str | None = None
    acquirer_symbol: str | None = None
    ex_date: date | None = None
    effective_date: date | None = None
    process_date: date | None = None

    def notice(self, kind: NoticeKind) -> Notice:
        ticker = self.source_symbol or self.acquiree_symbol or self.old_symbol or self.symbol
        day = self.ex_date or self.effective_date or self.process_date or date.min
        return Notice(ticker or "", day, kind, plain_word(self.acquirer_symbol or self.new_symbol))


class Listed(msgspec.Struct):
    """One page of actions. Each field's name is that of a type, in the plural."""

    forward_splits: list[_Split] = []
    reverse_splits: list[_Split] = []
    cash_dividends: list[_Dividend] = []
    stock_dividends: list[_Dividend] = []
    spin_offs: list[_Event] = []
    rights_distributions: list[_Event] = []
    cash_mergers: list[_Event] = []
    stock_mergers: list[_Event] = []
    stock_and_cash_mergers: list[_Event] = []
    name_changes: list[_Event] = []
    unit_splits: list[_Event] = []
    redemptions: list[_Event] = []
    worthless_removals: list[_Event] = []

    def actions(self) -> Iterator[Action]:
        for split in self.forward_splits + self.reverse_splits:
            yield Split(split.symbol, split.ex_date, split.old_rate, split.new_rate)
            if split.new_symbol:
                yield Notice(
                    split.symbol, split.ex_date, "name_change", plain_word(split.new_symbol)
                )
        for paid in self.stock_dividends:
            if paid.rate:
                yield Split(paid.symbol, paid.ex_date, 1.0, 1 + paid.rate)
        for paid in self.cash_dividends:
            currency = plain_word(paid.currency).upper() or DOLLARS
            kind = "special" if paid.special else "recurring"
            yield Dividend(paid.symbol, paid.ex_date, paid.rate, currency, kind)
        events: dict[NoticeKind, list[_Event]] = {
            "distribution": self.spin_offs + self.rights_distributions,
            "merger": self.cash_mergers + self.stock_mergers + self.stock_and_cash_mergers,
            "name_change": self.name_changes,
            "removal": self.unit_splits + self.redemptions + self.worthless_removals,
        }
        for notice_kind, rows in events.items():
            yield from (row.notice(notice_kind) for row in rows)


TYPES = ",".join(name.removesuffix("s") for name in Listed.__struct_fields__)


def actions_of(pages: Iterable[Listed], symbol: str, first: date, last: date) -> list[Action]:
    """The symbol's own actions on these days. One that is listed twice counts once."""
    actions: list[Action] = []
    splits: defaultdict[date, list[Split]] = defaultdict(list)
    for action in {action for page in pages for action in page.actions()}:
        if action.ticker != symbol or not first <= action.day <= last:
            continue
        if isinstance(action, Split):
            splits[action.day].append(action)
        elif not (isinstance(action, Notice) and action[2:] == ("name_change", symbol)):
            actions.append(action)  # only the company's name changes where the ticker stays
    # A split and a stock dividend on one day are one split, since a day can have only one.
    for day, parts in splits.items():
        before = math.prod(split.split_from for split in parts)
        after = math.prod(split.split_to for split in parts)
        actions.append(Split(symbol, day, before, after))
    return actions
