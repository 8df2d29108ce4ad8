"""Reads what an account holds, from a broker's export or a library's reply."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from lamv.client.trades import ZERO, exact
from lamv.ordering.catalogue import Catalogue
from lamv.ordering.sources import SYMBOL_HEADINGS, Source, rows_of
from streamer.support.short_tables import Row

_QUANTITY = ("qty", "shares", "position", "units", "number of shares", "total quantity")
_FREE = ("available", "qty available", "available balance", "free balance")
# In some exports these columns count units, and in others money.
_UNCLEAR = {"total": ("total balance",), "balance": (), "amount": (), "holdings": ("holding",)}
_LAYOUTS = [
    {"symbol": SYMBOL_HEADINGS, column: others}
    for column, others in {"quantity": _QUANTITY, **_UNCLEAR, "free": _FREE}.items()
]
_OPTIONAL = _UNCLEAR | {
    "free": _FREE,
    "locked": ("used", "in order", "in orders", "frozen", "hold", "on hold", "reserved"),
    "debt": ("borrowed",),
    "value": ("market value", "mkt val", "current value", "total value", "position value"),
    "side": ("long short",),
    "action": ("transaction type", "trans code", "buy sell", "type"),
    "currency": (),
}
# A name that ends in two stars is the money-market fund in which Fidelity keeps an account's cash.
_CASH = re.compile(
    r"(?i)(us\$?d? ?|total )?cash( balance| (&|and) (cash \w+|money market))?"
    r"|pending activity|\w+\*\*"
)
_TOTAL = re.compile(r"(?i)((account|positions|grand|portfolio) )?(sub)?totals?:?")
_TRADE = re.compile(r"(?i)(you )?(buy|sell|bought|sold)\b")


@dataclass
class Balance:
    total: Decimal = ZERO
    locked: Decimal = ZERO  # the part that cannot be sold or spent, as in an open order


@dataclass
class Holdings:
    of: defaultdict[str, Balance] = field(default_factory=lambda: defaultdict(Balance))
    outside: list[str] = field(default_factory=list)  # the names that are not in the portfolio
    cash: Balance | None = None


def read_holdings(source: Source, catalogue: Catalogue, cash_is_given: bool) -> Holdings:
    """Adds up the rows of each of the portfolio's symbols, and those of its quote currency."""
    holdings = Holdings()
    for row in rows_of(source, "holdings", _LAYOUTS, _OPTIONAL):
        if _is_no_holding(row):
            continue
        name = row.text("symbol")
        if _TRADE.match(row["side"]) or _TRADE.match(row["action"]):
            raise row.error(f"this is a trade in {name}, not a holding: export the positions")
        if _CASH.fullmatch(name) and not row.is_blank("currency") and row["currency"] != name:
            name = row.text("currency")
        symbol = catalogue.symbol_named(name, row)
        if _is_cash(row, name, symbol, catalogue, cash_is_given):
            balance = holdings.cash = holdings.cash or Balance()
            found = _balance(row, name, is_cash=True)
            found.total -= _amount(row, "debt")
        else:
            found = _balance(row, name, is_cash=symbol is None and name != row["symbol"])
            _refuse_short(row, name, found)
            if symbol is None:
                if found.total:
                    _refuse_other_pair(row, name, catalogue)
                    holdings.outside += [name] * (name not in holdings.outside)
                continue
            balance = holdings.of[symbol]
        balance.total += found.total
        balance.locked += found.locked
    return holdings


def _is_no_holding(row: Row) -> bool:
    """Whether the row is a total, a heading or a footnote, as brokers put among the positions."""
    name = row["symbol"]
    if _TOTAL.fullmatch(name):
        return True
    has_number = not all(map(row.is_blank, ("quantity", "free", *_UNCLEAR)))
    is_prose = len(name.split()) > 1 and not _CASH.fullmatch(name) and row.is_blank("value")
    return not has_number and (is_prose or not name.strip("-"))


def _is_cash(
    row: Row, name: str, symbol: str | None, catalogue: Catalogue, cash_is_given: bool
) -> bool:
    """CASH and USD are also the tickers of listed shares, which a row's value gives away."""
    if not (_CASH.fullmatch(name) or catalogue.spelled(name) == catalogue.quote):
        return False
    if catalogue.stocks and not (row.is_blank("quantity") or row.is_blank("value")):
        units = row.number("quantity")
        return not units or math.isclose(units, row.number("value"), rel_tol=0.01, abs_tol=0.01)
    if symbol == name and not cash_is_given:
        raise row.error(
            f"{name} may be cash or the portfolio's symbol: give the cash with --cash (in Python, "
            "cash=), and the row counts as the symbol"
        )
    return symbol != name


def _balance(row: Row, name: str, is_cash: bool) -> Balance:
    locked = _amount(row, "locked")
    columns = ["quantity"] if "quantity" in row else list(_UNCLEAR)
    totals = {column: _amount(row, column) for column in columns if not row.is_blank(column)}
    if is_cash and not any(totals.values()) and row.is_blank("free") and not row.is_blank("value"):
        return Balance(_amount(row, "value"))
    if len(set(totals.values())) > 1:
        raise row.error(
            f"{' or '.join(totals)} may be the quantity of {name}: rename the right one to quantity"
        )
    total = next(iter(totals.values()), None)
    if row.is_blank("free"):
        if total is None:
            raise row.error(f"the quantity of {name} is missing")
        return Balance(total, max(locked, ZERO))
    free = _amount(row, "free")
    if total is None:
        total = free + locked
    elif free > total * Decimal("1.000001") > 0:
        raise row.error(f"more of {name} is free than there is: check the names of the columns")
    return Balance(total, max(total - free, ZERO))


def _amount(row: Row, column: str) -> Decimal:
    return ZERO if row.is_blank(column) else exact(row.number(column))


def _refuse_short(row: Row, name: str, balance: Balance) -> None:
    is_short = "short" in (row["side"].lower(), row["action"].lower())
    if balance.total < 0 or (is_short and balance.total) or _amount(row, "debt") > 0:
        raise row.error(
            f"{name} is a short position or a loan, and the weights are for an account that owes "
            "nothing: close it, or take its row out"
        )


def _refuse_other_pair(row: Row, name: str, catalogue: Catalogue) -> None:
    """If such a row were passed over, a coin that the account has would be bought again."""
    if coin := catalogue.coin_in_other_pair(name):
        raise row.error(
            f"{name} is not the portfolio's pair of {coin}: write {coin} if the account holds "
            "that coin, or else take the row out"
        )
