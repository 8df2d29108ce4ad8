"""Tables that are not bars, trades, splits or dividends, though some have a price and a size."""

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


@dataclass(frozen=True)
class _Other:
    """One sign is enough, of those that count for what the table would otherwise be."""

    holds: str
    beats: tuple[Kind, ...]  # besides a table that is not understood
    column: str = ""  # a name in the header, in lower case without punctuation
    name: str = ""  # a word of the file's name
    folder: str = ""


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
# Cells that no list of trades has, by the names of their columns.
_BOOK_CELLS = {
    "action": "[acmr]",
    "action|(update|event|entry|msg|tick)?type|event": "add|modify|delete|quote|best.?(bid|ask)",
}
_DOUBTFUL_CELLS = {"side|(update|event|entry|msg|tick)?type": "bids?|asks?|snapshot|delta|set"}


def other_data(path: PurePath, names: Sequence[str], sample: Sample, kind: Kind | None) -> str:
    """What the table holds instead, if there is a sign of that. `kind` is what it seems to be."""
    keys = [plain(name) for name in names]
    # A word in capitals may be a symbol, and the first word usually is.
    name = re.sub(r"^[A-Z]+(?![a-z])", "", path.name)
    if re.search(r"(?<![a-z])(agg)?trades(?![a-z])", name.lower()):
        name = ""
    folders = path.parts[-_FOLDERS_ASKED - 1 : -1]
    for other in _OTHERS:
        if (kind is None or kind in other.beats) and (
            (other.column and _has(other.column, tuple(keys)))
            or (other.name and re.search(rf"(?<![a-z])({other.name})(?![a-z])", name.lower()))
            or (other.folder and _has(other.folder, folders))
        ):
            return other.holds
    roles = roles_of(names).keys() if kind != "bars" else {}.keys()
    if kind == "trades":
        for at in (at for at, key in enumerate(keys) if re.fullmatch(r"\w*type|event", key)):
            cells = tuple(sample.column(at))
            if _has("trades?", cells) and _has("bid|ask|quote", cells):
                return "quotes amid its trades"
        # Some venues call the side of a trade bid or ask, or name its order.
        unnumbered = bool(name) and "id" not in roles
        for column, signs in (_BOOK_CELLS | (_DOUBTFUL_CELLS if unnumbered else {})).items():
            found = [at for at, key in enumerate(keys) if re.fullmatch(column, key)]
            if any(_has(signs, tuple(sample.column(at))) for at in found):
                return BOOK
        if unnumbered and "orderid" in keys:
            return "orders"
    listing = "symbol" in roles and roles <= {
        "symbol",
        "date",
        "exchange",
        "id",
        "currency",
        "detail",
    }
    return "metadata" if listing and not re.search("split|dividend", name.lower()) else ""


@lru_cache(maxsize=256)
def _has(pattern: str, texts: tuple[str, ...]) -> bool:
    return any(re.fullmatch(pattern, text.lower()) for text in texts)
