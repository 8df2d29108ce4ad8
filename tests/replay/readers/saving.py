"""A small clean table, the ways in which people save one, and what the readers make of it."""

import csv
import gzip
import io
import json
import zipfile
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from replay.readers import ReadOptions, open_history
from streamer.core.bars import FIELDS, Bars
from streamer.support.errors import InputError

NUMBERS = ["open", "high", "low", "close", "volume"]


def candles(start="2024-03-13 23:40", count=40, seed=0, price=61_234.0):
    """Minute bars across a midnight, with prices and volumes in the thousands."""
    random = np.random.default_rng(seed)
    path = np.round(price * np.exp(np.cumsum(random.normal(0, 1e-3, count + 1))), 2)
    opens, closes = path[:-1], path[1:]
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=count, freq="min", tz="UTC", unit="ms"),
            "open": opens,
            "high": np.round(np.maximum(opens, closes) + 0.37, 2),
            "low": np.round(np.minimum(opens, closes) - 0.21, 2),
            "close": closes,
            "volume": np.round(random.lognormal(7, 1, count), 5),
        }
    )


def epochs(times, unit="ms"):
    return times.dt.as_unit(unit).astype("int64")


def bars_of(frame):
    """What a replay must make of the table."""
    values = frame.reindex(columns=FIELDS).astype(float)
    values["quote_volume"] = values["quote_volume"].fillna(values["close"] * values["volume"])
    return Bars(epochs(frame["time"]).to_numpy() // 60_000, values.to_numpy().T)


def read(*paths, **options):
    """The history, and each symbol's bars."""
    with open_history(paths, ReadOptions(**options)) as history:
        days = list(history.days())
    for source in history.sources:
        assert source.read == source.used + sum(rows for _, rows in source.left_out), source
    bars = {
        symbol: Bars.joined([day.column(column) for day in days])
        for column, symbol in enumerate(history.symbols)
    }
    return history, bars


def assert_same(bars, expected):
    expected = expected if isinstance(expected, Bars) else bars_of(expected)
    np.testing.assert_array_equal(bars.minutes, expected.minutes)
    np.testing.assert_array_equal(bars.values, expected.values)


def assert_reads_as(path, expected, *warnings, **options):
    """One symbol, bit for bit, with a warning for each phrase given and no other."""
    history, bars = read(path, **options)
    (own,) = bars.values()
    assert_same(own, expected)
    assert len(history.warnings) == len(warnings), history.warnings
    assert all(phrase in text for phrase, text in zip(warnings, history.warnings, strict=True))
    return history


def refusal(*paths, **options):
    with pytest.raises(InputError) as caught:
        read(*paths, **options)
    return str(caught.value)


def write(path, content):
    """Text, bytes, a table as CSV, or anything else as JSON."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    elif not isinstance(content, str | bytes):
        content = json.dumps(content)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def klines(frame, unit="ms"):
    """As in Binance's archive, for a table with a quote volume."""
    start, tick = epochs(frame["time"], unit), {"ms": 1, "us": 1000}[unit]
    rest = {"count": 7, "taker_buy_volume": 1.5, "taker_buy_quote_volume": 2.5, "ignore": 0}
    return pd.DataFrame(
        {
            "open_time": start,
            **frame[NUMBERS],
            "close_time": start + 60_000 * tick - 1,
            "quote_volume": frame["quote_volume"],
            **rest,
        }
    )


def _written(pattern, zone="UTC"):
    return lambda times: [times.dt.tz_convert(zone).dt.strftime(pattern)]


TIME_SPELLINGS = {
    "iso": _written("%Y-%m-%d %H:%M:%S+00:00"),
    "iso with z": _written("%Y-%m-%dT%H:%M:%S.000Z"),
    "india": _written("%Y-%m-%dT%H:%M:%S%z", "Asia/Kolkata"),
    "new york": _written("%Y-%m-%d %H:%M:%S %Z", "America/New_York"),
    "no zone": _written("%Y-%m-%d %H:%M"),
    "slashes": _written("%Y/%m/%d %H:%M:%S"),
    "day first": _written("%d/%m/%Y %H:%M"),
    "month first": _written("%m/%d/%y %I:%M:%S %p"),
    "points": _written("%d.%m.%Y %H:%M:%S.000 GMT%z", "Europe/Berlin"),
    "month name": _written("%d-%b-%Y %H:%M"),
    "words": _written("%A, %B %d, %Y %H:%M"),
    "packed": _written("%Y%m%d%H%M"),
    "packed with seconds": _written("%Y%m%d %H%M%S"),
    "two columns": lambda times: _written("%Y-%m-%d")(times) + _written("%H:%M:%S")(times),
    "two packed columns": lambda times: _written("%Y%m%d")(times) + _written("%H%M%S")(times),
    "serial": lambda times: [(epochs(times, "s") / 86_400 + 25_569).map("{:.9f}".format)],
    "float seconds": lambda times: [epochs(times, "s").map("{}.0".format)],
    **{
        unit: lambda times, unit=unit: [epochs(times, unit).map(str)]
        for unit in ("s", "ms", "us", "ns")
    },
}
HEADERS = {
    "plain": "time,open,high,low,close,volume",
    "capitals": "TIMESTAMP ,OPEN ,HIGH ,LOW ,CLOSE ,VOLUME ",
    "words": "Open Time,Open Price,High Price,Low Price,Last Price,Base Volume",
    "letters": "t,o,h,l,c,v",
    "units": "Time (UTC),Open (USD),High (USD),Low (USD),Close (USD),Volume BTC",
    "brackets": "<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
    "german": "Zeit,Eröffnung,Hoch,Tief,Schluss,Volumen",
}
# Delimiter, thousands mark and decimal mark.
NUMBER_STYLES = {
    "plain": (",", "", "."),
    "tabs": ("\t", "", "."),
    "bars": ("|", "", "."),
    "semicolons": (";", "", "."),
    "decimal commas": (";", "", ","),
    "quoted decimal commas": (",", "", ","),
    "thousands commas": (",", ",", "."),
    "thousands points": (";", ".", ","),
    "thousands spaces": ("\t", "\xa0", ","),
    "thousands apostrophes": (";", "'", "."),
}


@dataclass(frozen=True)
class Style:
    times: str = "iso"
    header: str = "plain"
    numbers: str = "plain"
    encoding: str = "utf-8"
    line_end: str = "\n"
    above: tuple[str, ...] = ()
    between: str | None = None  # a line amid the rows
    newest_first: bool = False
    reversed_columns: bool = False
    quote_all: bool = False
    trailing_separator: bool = False
    packing: str = ""


CHOICES = {
    "times": list(TIME_SPELLINGS),
    "header": list(HEADERS),
    "numbers": list(NUMBER_STYLES),
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"],
    "line_end": ["\n", "\r\n", "\r"],
    "above": [(), ("Kursübersicht, März 2024", ""), ("# Exported: 2024-03-15", "# Rows: 40")],
    "between": [None, "", "   ", "# a remark"],
    "newest_first": [False, True],
    "reversed_columns": [False, True],
    "quote_all": [False, True],
    "trailing_separator": [False, True],
    "packing": ["", ".gz", ".zip"],
}


def random_style(random):
    return replace(Style(), **{name: random.choice(ways) for name, ways in CHOICES.items()})


def save(folder, name, frame, style):
    delimiter, thousands, point = NUMBER_STYLES[style.numbers]
    marks = str.maketrans({",": thousands, ".": point})
    times = TIME_SPELLINGS[style.times](frame["time"])
    numbers = [frame[role].map(lambda value: f"{value:,}".translate(marks)) for role in NUMBERS]
    header = ["Date"] * (len(times) - 1) + HEADERS[style.header].split(",")
    rows = [header, *list(zip(*times, *numbers, strict=True))[:: -1 if style.newest_first else 1]]
    text = io.StringIO()
    quoting = csv.QUOTE_ALL if style.quote_all else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(
        [*row[:: -1 if style.reversed_columns else 1], *[""] * style.trailing_separator]
        for row in rows
    )
    lines = text.getvalue().split("\n")
    if style.between is not None:
        lines.insert(3, style.between)
    content = style.line_end.join([*style.above, *lines]).encode(style.encoding)
    pack = {"": bytes, ".gz": gzip.compress, ".zip": lambda text: zipped({f"{name}.csv": text})}
    return write(folder / f"{name}.csv{style.packing}", pack[style.packing](content))
