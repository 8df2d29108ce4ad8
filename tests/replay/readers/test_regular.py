"""The compiled pass over regular rows gives what the general readers give, to the last bit."""

import json
import random

import numpy as np
import pytest

from replay.readers.formats.regular import Cells
from tests.replay.readers.markets import lists, objects
from tests.replay.readers.saving import assert_reads_as, candles, klines, refusal, write

FRAME = candles(count=2000).assign(quote_volume=lambda it: it["volume"] * it["low"])
KEYS = "t=ms o=open h=high l=low c=close v=volume quote_volume"


@pytest.fixture
def rows_cut(monkeypatch):
    """Counts the rows that the pass takes, over several blocks."""
    counts, start = [], Cells.__init__
    monkeypatch.setattr("replay.readers.formats.sources._PIECE_BYTES", 70_000)
    monkeypatch.setattr("replay.readers.formats.text.BLOCK_BYTES", 70_000)

    def counted(cells, *arguments):
        start(cells, *arguments)
        counts.append(cells.rows)

    monkeypatch.setattr(Cells, "__init__", counted)
    return counts


def cut(texts, role):
    cells = Cells(
        "".join(f"{it},x\n" for it in texts).encode(), [b"", b",", b"\n"], b"", len(texts)
    )
    return cells.column(0, role).to_pylist()


def test_every_number_is_correctly_rounded():
    choose = random.Random(0)
    texts = [
        "0",
        "0.0",
        "1e-7",
        "-2.5",
        "007.5",
        "5.",
        ".5",
        str(2**53 + 1),
        "9" * 19,
        "1" + "0" * 25,
    ]
    texts += [str(2**64 + 5), f"0.{'0' * 30}1"]
    for _ in range(20_000):
        whole, places = choose.randrange(10 ** choose.randrange(1, 13)), choose.randrange(1, 13)
        texts.append(f"{whole}.{choose.randrange(10**places):0{places}}")
    np.testing.assert_array_equal(cut(texts, "close"), list(map(float, texts)))


def test_what_is_not_a_number_stays_text():
    assert cut(["1706625000123456789", "0"], "time") == [1706625000123456789, 0]
    for odd in ("0930", "1.5", "", "9" * 19, "5."):
        assert cut(["1", odd], "time") == ["1", odd]
    assert cut(["700", "5"], "symbol") == ["700", "5"]
    assert cut(["1.5", "1 500"], "close") == ["1.5", "1 500"]


def as_text(rows):
    return [{key: str(cell) for key, cell in row.items()} for row in rows]


FORMS = {
    "klines.csv": lambda: klines(FRAME).to_csv(header=False, index=False),
    "iso.csv": lambda: FRAME.assign(symbol="BTCUSDT").to_csv(lineterminator="\r\n"),
    "lists.json": lambda: json.dumps(lists(FRAME, "ms OHLCV quote_volume"), separators=",:"),
    "indented.json": lambda: json.dumps(objects(FRAME, KEYS.replace("ms", "iso")), indent=1),
    "texts.json": lambda: json.dumps(as_text(objects(FRAME, KEYS))),
    "reply.json": lambda: json.dumps({"bars": {"BTCUSDT": objects(FRAME, KEYS)}, "next": None}),
    "lines.jsonl": lambda: "\n".join(
        json.dumps({"hd": {"t": row.pop("t")}, **row}) for row in objects(FRAME, KEYS)
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_regular_form(tmp_path, name, rows_cut):
    assert_reads_as(write(tmp_path / name, FORMS[name]()), FRAME)
    assert sum(rows_cut) > 0.7 * len(FRAME)


@pytest.mark.parametrize("seed", range(4))
def test_odd_records_amid_regular_ones(tmp_path, seed, rows_cut):
    choose, rows = random.Random(seed), objects(FRAME, KEYS, quote_volume=None)
    for at in choose.sample(range(300, 2000), 3):
        changes = [
            dict(reversed(rows[at].items())),
            rows[at] | {"note": 'é, "x"'},
            *as_text([rows[at]]),
        ]
        rows[at] = choose.choice(changes)
    path = write(tmp_path / "a.json", json.dumps(rows, ensure_ascii=False))
    assert_reads_as(path, FRAME.drop(columns="quote_volume"))


def test_long_replies_one_after_another(tmp_path, rows_cut):
    pages = ({"symbol": "ETHUSDT", "data": objects(it, KEYS)} for it in (FRAME[:900], FRAME[900:]))
    path = write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, pages)))
    assert assert_reads_as(path, FRAME).symbols == ("ETHUSDT",)


def test_faults_amid_regular_rows_are_named_by_their_place(tmp_path, rows_cut):
    frame = FRAME.astype({"close": object})
    frame.loc[1500, "close"] = "abc"
    assert "line 1502: the close 'abc'" in refusal(write(tmp_path / "a.csv", frame))
    assert "record 1501: the close 'abc'" in refusal(
        write(tmp_path / "a.json", objects(frame, KEYS))
    )
    lines = json.dumps(objects(FRAME, KEYS), indent=1).splitlines()
    lines[15_002] = "?"
    assert "line 15003 is not valid JSON" in refusal(write(tmp_path / "a.json", "\n".join(lines)))
    assert sum(rows_cut) > len(FRAME)
