"""Recognises tables such as quotes and order books, though some have a price and a size."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath

from replay.readers.cells.shapes import Sample
from replay.readers.cells.synonyms import plain, roles_of
from replay.readers.tables import Kind

BOOK = "an order book"
_FOLDERS_ASKED = 5
_ROLES_OF_A_LISTING = {"symbol", "date", "exchange", "id", "currency", "detail"}


@dataclass(frozen=True)
class _Other:
    """A kind of other data, and its signs. Any one of the signs is enough."""

    holds: str
    beats: tuple[Kind, ...]  # the kinds that its signs overrule; an unknown table always is
    column: str = ""  # a name in the header, in lower case without punctuation
    name: str = ""  # a word of the file's name
    folder: str = ""

    def shows_in(self, keys: tuple[str, ...], name: str, folders: tuple[str, ...]) -> bool:
        return bool(
            (self.column and _has(self.column, keys))
            or (self.name and _has_word(self.name, name))
            or (self.folder and _has(self.folder, folders))
        )


_TRADES: tuple[Kind, ...] = ("trades",)
_ALL: tuple[Kind, ...] = ("trades", "bars")
_LEVELS = r"incremental_book|book_?(snapshot|depth|delta|update)s?|order_?books?|mbo|mbp"
_MARKS = r"(markprice|indexprice|premiumindex)(klines)?"
# fmt: off
_OTHERS = (
    _Other(BOOK, _TRADES, "issnapshot|(first|last|final)updateid|(book|price)?level",
           f"{_LEVELS}|book|depth|l[23]", r"incremental_book_l2|book_?(snapshot_\d+|depth)"),
    _Other("liquidations", _TRADES, "", "liquidations?(snapshot)?", "liquidations?(snapshot)?"),
    _Other("orders", _TRADES, "orderstatus|timeinforce|filled(qty|quantity|size)?", "orders"),
    _Other("quotes", _TRADES, "", r"quotes?|book_?ticker|bbo|nbbo"),
    _Other("quotes", _ALL, "", r"(?<=\.)(bid|ask)(?=\.txt)"),
    _Other("options", _ALL, "strike(price)?"),
    _Other("mark or index prices", _ALL, "", rf"{_MARKS}|(?<=\d[mhd]-)(mark|index)", _MARKS),
    _Other("funding rates", _ALL, "", r"funding_?rates?", r"funding_?rates?"),
    _Other("funding rates", (), r".*funding.*", "funding"),
    _Other(BOOK, (), r"(bid|ask)s\d*(price)?|depth"),
    _Other("quotes", (), r"(best)?(bid|ask).*|bp|ap"),
    _Other("open interest", (), r".*openinterest.*", "open_?interest|metrics"),
    _Other("orders", (), "orderid", "message"),
    _Other("metadata", (), "", "symbology|metadata|manifest|definition|statistics|status",
           "map_files|factor_files|symbol-properties|market-hours"),
)
# fmt: on
# For each pattern of a column's name, the cells that an order book has there and trades never do.
_BOOK_CELLS = {
    "action": "[acmr]",
    "action|(update|event|entry|msg|tick)?type|event": "add|modify|delete|quote|best.?(bid|ask)",
}
_DOUBTFUL_CELLS = {"side|(update|event|entry|msg|tick)?type": "bids?|asks?|snapshot|delta|set"}


def other_data(path: PurePath, names: Sequence[str], sample: Sample, kind: Kind | None) -> str:
    """Says what a table holds in place of the `kind` that it seems to be. Empty if nothing."""
    keys, roles = tuple(map(plain, names)), roles_of(names).keys()
    name, folders = _telling_name(path), path.parts[-_FOLDERS_ASKED - 1 : -1]
    for other in _OTHERS:
        if (kind is None or kind in other.beats) and other.shows_in(keys, name, folders):
            return other.holds
    if kind == "trades" and (holds := _other_rows(keys, sample, bool(name) and "id" not in roles)):
        return holds
    is_listing = kind != "bars" and "symbol" in roles and roles <= _ROLES_OF_A_LISTING
    return "metadata" if is_listing and not re.search("split|dividend", name) else ""


def _telling_name(path: PurePath) -> str:
    """Gives the file's name in lower case, less a leading symbol. Empty if it says "trades"."""
    name = re.sub(r"^[A-Z]+(?![a-z])", "", path.name).lower()
    return "" if _has_word("(agg)?trades", name) else name


def _other_rows(keys: Sequence[str], sample: Sample, in_doubt: bool) -> str:
    """Says what the cells show that seeming trades really are.

    Some venues call a trade's side bid or ask, or name its order. So those signs count only
    `in_doubt`, when the rows have no trade id and the file's name does not say "trades".
    """

    def columns_named(pattern: str) -> list[tuple[str, ...]]:
        named = (position for position, key in enumerate(keys) if re.fullmatch(pattern, key))
        return [tuple(sample.column(position)) for position in named]

    for cells in columns_named(r"\w*type|event"):
        if _has("trades?", cells) and _has("bid|ask|quote", cells):
            return "quotes amid its trades"
    for column, signs in (_BOOK_CELLS | (_DOUBTFUL_CELLS if in_doubt else {})).items():
        if any(_has(signs, cells) for cells in columns_named(column)):
            return BOOK
    return "orders" if in_doubt and "orderid" in keys else ""


def _has_word(pattern: str, name: str) -> bool:
    return re.search(rf"(?<![a-z])({pattern})(?![a-z])", name) is not None


@lru_cache(maxsize=256)
def _has(pattern: str, texts: tuple[str, ...]) -> bool:
    return any(re.fullmatch(pattern, text.lower()) for text in texts)
