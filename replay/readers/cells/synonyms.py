"""Knows the names that people give to columns, and what role each name stands for."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import filterfalse

from replay.readers.options import Stamp, zone_named
from replay.readers.symbols.names import QUOTE_CURRENCIES
from streamer.support.errors import InputError

_START = "opentime opentimestamp windowstart starttime start periodstart timeperiodstart timeopen"
_END = "closetime closetimestamp endtime end windowend periodend timeperiodend timeclose barend"

# Each role's names, in lower case without punctuation. Of two in one header, the earlier wins.
_NAMES = {
    "time": f"{_START} barstart opendate siptimestamp transacttime timestamp datetime unix "
    "unixtime unixtimestamp epoch epochtime tsevent ts mts time tradetime localtime t dt "
    "createdtime createtime createdat exectime zeitstempel zeit uhrzeit heure hora "
    "время 时间 時間 日時 時刻 시간",
    "date": "date day tradedate datum fecha дата 日期 日付 날짜",
    "end": _END,
    "symbol": "symbol ticker sym pair tradingpair tickersymbol symbolid instrument rawsymbol "
    "instrumentname instid currencypair instrumentid productid ric secid asset coin stock "
    "security tscode code market name symbole simbolo тикер 代码",
    "open": "open openprice priceopen openingprice o eroffnung ouverture apertura abertura "
    "открытие 开盘 开盘价 始値 시가",
    "high": "high highprice pricehigh h hoch haut maximo максимум 最高 最高价 高値 고가",
    "low": "low lowprice pricelow l tief bas minimo минимум 最低 最低价 安値 저가",
    "close": "close closeprice priceclose closingprice closing closelast c last lastprice adjclose "
    "adjustedclose schluss schlusskurs cloture cierre fechamento chiusura закрытие 收盘 收盘价 "
    "終値 종가",
    "price": "price tradeprice px p preis kurs prix precio цена",
    "volume": "decimalsize volume vol basevolume volumebase baseassetvolume basevol volumefrom "
    "volumetraded tradedvolume tradevolume totalvolume realvolume v quantity qty size sz shares q "
    "volumen stuck volumi объем 成交量 出来高 거래량 누적거래량",
    "ticks": "tickvol tickvolume",
    "amount": "quotevolume quoteassetvolume volumequote quotevol volquote qav qv volumeto "
    "dollarvolume turnover notional amount umsatz 成交额 거래대금 누적거래금액",
    "vwap": "vwap vw wap weightedprice volumeweightprice",
    "id": "aggtradeid aggregatetradeid aggid tradeid id",
    "conditions": "conditions",
    "correction": "correction",
    "sequence": "sequencenumber",
    "exchange": "exchange",
    "detail": "expiry expiration expirydate expirationdate markettype insttype instrumenttype "
    "contracttype quotecurrency quoteasset",
    "facility": "trfid",
    "action_date": "executiondate exdividenddate exdate splitdate effectivedate",
    "split_from": "splitfrom",
    "split_to": "splitto",
    "ratio": "splitratio stocksplits ratio",
    "cash": "cashamount dividend dividends dividendamount",
    "currency": "currency ccy currencycode dividendcurrency",
    "distribution": "distributiontype dividendtype",
}
# Abbreviations that are in doubt are left out: IST and CST are several zones, and people write EST
# or CET both for winter time and for the clock of the whole year.
_ZONES = {
    **dict.fromkeys(("utc", "gmt"), "UTC"),
    **dict.fromkeys(("et", "eastern", "ny", "newyork", "americanewyork"), "America/New_York"),
    **{"kst": "Asia/Seoul", "jst": "Asia/Tokyo", "hkt": "Asia/Hong_Kong", "sgt": "Asia/Singapore"},
    "msk": "Europe/Moscow",
}
_SPELLED_ZONE = re.compile(
    r"(?i:utc|gmt) ?([-+][01]?\d(?::?[0-5]\d)?)(?![\d.])"
    r"|((?:Africa|America|Asia|Australia|Europe|Pacific|US)/[A-Za-z_/]+)"
)
_UNITS = {"s", "sec", "seconds", "ms", "millis", "us", "ns", *map(str.lower, QUOTE_CURRENCIES)}


def _words(name: str) -> list[str]:
    """Splits a name into words, without case, accents and punctuation."""
    letters = unicodedata.normalize("NFKD", name[:100]).casefold()
    return re.findall(r"[^\W_]+", "".join(filterfalse(unicodedata.combining, letters)))


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    return "".join(_words(name))


_MEANINGS = {
    plain(name): (role, rank)
    for role, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    """Gives the known name that is left when a unit or a zone is taken off. Empty if none is."""
    name = re.sub(r"^\d\. ", "", name)  # a numbered list
    words = _words(name)
    bare = "".join(word for word in words if word not in _UNITS and word not in _ZONES)
    unbracketed = plain(re.sub(r"([(\[（]|/[^ -~]).*", "", name))
    return next((key for key in ("".join(words), bare, unbracketed) if key in _MEANINGS), "")


def role_of(name: str) -> str:
    return _MEANINGS.get(_key(name), ("", 0))[0]


def roles_of(names: Sequence[str]) -> dict[str, int]:
    """Maps each role that these names cover to its column's position."""
    known = sorted((_MEANINGS[key], place) for place, key in enumerate(map(_key, names)) if key)
    roles: dict[str, int] = {}
    for (role, _), position in known:
        roles.setdefault(role, position)
    if "price" in roles and "close" in roles and _key(names[roles["close"]]) == "last":
        del roles["close"]  # beside a price, `last` is the last trade's id
    if {"v", "q"} <= set(names):  # as in Binance's klines
        roles.setdefault("amount", list(names).index("q"))
    return roles | _volumes_by_currency(names, roles)


def _volumes_by_currency(names: Sequence[str], roles: dict[str, int]) -> dict[str, int]:
    """`Volume BTC` is the volume, and `Volume USDT` the amount."""
    found: dict[str, int] = {}
    for position, name in enumerate(names):
        match _words(name):
            case ["volume" | "vol"]:
                found["volume"] = position
            case ["volume" | "vol", unit] if "".join(_words(name)) not in _MEANINGS:
                money = unit.startswith("usd") or unit in ("eur", "gbp", "jpy", "currency")
                second = "volume" in found and unit.upper() in QUOTE_CURRENCIES
                found.setdefault("amount" if money or second else "volume", position)
    if "amount" in roles:
        found.pop("amount", None)
    if "volume" in roles and roles["volume"] != found.get("amount"):
        found.pop("volume", None)
    return found


def stamp_of(name: str) -> Stamp | None:
    """Gives the end of the bar that a time column's name says it marks, if it says."""
    key, words = _key(name), set(_words(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    if key in _START.split() or words & {"start", "open", "begin"}:
        return "start"
    return "end" if key in _END.split() or words & {"end", "ending", "close"} else None


def zone_of(name: str) -> str | None:
    """Gives the zone that a time column's name states, as in `Time (KST)` or `time UTC+8`."""
    if spelled := _SPELLED_ZONE.search(name.replace("−", "-")):
        with suppress(InputError):
            return spelled[1] or str(zone_named(spelled[2]))
    words = re.findall("[a-z]+", " ".join(_words(name)))
    tails = ["".join(words[start:]) for start in range(len(words))]
    return next((_ZONES[word] for word in (*words, *tails) if word in _ZONES), None)
