"""Files that are long enough to be parsed in bulk give the same numbers, to the last bit."""

import json
import random

import pytest

from streamer.core.bars import CLOSE
from tests.replay.readers.markets import lists, objects
from tests.replay.readers.saving import (
    assert_reads_as,
    candles,
    epochs,
    klines,
    read,
    refusal,
    write,
)

FRAME = candles(count=2000).assign(quote_volume=lambda bars: bars["volume"] * bars["low"])
KEYS = "t=ms o=open h=high l=low c=close v=volume quote_volume"


@pytest.fixture(autouse=True)
def several_blocks(monkeypatch):
    monkeypatch.setattr("replay.readers.formats.sources._PIECE_BYTES", 70_000)
    monkeypatch.setattr("replay.readers.formats.text.BLOCK_BYTES", 70_000)
    monkeypatch.setattr("replay.readers.tables.CHUNK_ROWS", 700)


@pytest.mark.parametrize(("suffix", "form"), [("csv", "t,c,v\n{}"), ("json", '[["t","c","v"],{}]')])
def test_every_number_is_correctly_rounded(tmp_path, suffix, form):
    choose, texts = random.Random(0), ["1e-7", str(2**53 + 1), "9" * 19, str(2**64 + 5)]
    while len(texts) < len(FRAME):
        whole, places = choose.randrange(1, 10 ** choose.randrange(1, 13)), choose.randrange(1, 13)
        texts.append(f"{whole}.{choose.randrange(10**places):0{places}}")
    rows = [f"{time},{text},1" for time, text in zip(epochs(FRAME["time"]), texts, strict=True)]
    body = "\n".join(rows) if suffix == "csv" else ",".join(f"[{row}]" for row in rows)
    _, bars = read(write(tmp_path / f"a.{suffix}", form.format(body)))
    assert bars["a"].values[CLOSE].tolist() == list(map(float, texts))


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
def test_each_regular_form(tmp_path, name):
    assert_reads_as(write(tmp_path / name, FORMS[name]()), FRAME)


@pytest.mark.parametrize("seed", range(4))
def test_odd_records_amid_regular_ones(tmp_path, seed):
    choose, rows = random.Random(seed), objects(FRAME, KEYS, quote_volume=None)
    for at in choose.sample(range(300, 2000), 3):
        changes = [
            dict(reversed(rows[at].items())),
            rows[at] | {"note": 'é, "x"'},
            rows[at] | {"note": float("nan")},
            *as_text([rows[at]]),
        ]
        rows[at] = choose.choice(changes)
    path = write(tmp_path / "a.json", json.dumps(rows, ensure_ascii=False))
    assert_reads_as(path, FRAME.drop(columns="quote_volume"))


def test_long_replies_one_after_another(tmp_path):
    pages = (
        {"symbol": "ETHUSDT", "data": objects(page, KEYS)} for page in (FRAME[:900], FRAME[900:])
    )
    path = write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, pages)))
    assert assert_reads_as(path, FRAME).symbols == ("ETHUSDT",)


def test_faults_amid_regular_rows_are_named_by_their_place(tmp_path):
    frame = FRAME.astype({"close": object})
    frame.loc[1500, "close"] = "abc"
    assert "line 1502: the close 'abc'" in refusal(write(tmp_path / "a.csv", frame))
    assert "record 1501: the close 'abc'" in refusal(
        write(tmp_path / "a.json", objects(frame, KEYS))
    )
    lines = json.dumps(objects(FRAME, KEYS), indent=1).splitlines()
    lines[15_002] = "?"
    assert "line 15003 is not valid JSON" in refusal(write(tmp_path / "a.json", "\n".join(lines)))


def test_an_error_amid_saved_pages_is_noticed(tmp_path):
    pages = [{"results": objects(FRAME[:5], KEYS)}, {"status": "ERROR", "error": "too many"}]
    path = write(tmp_path / "a.jsonl", "\n".join(map(json.dumps, pages)))
    assert "is a saved error ('too many')" in refusal(path)


def test_a_boolean_amid_numbers_is_no_number(tmp_path):
    rows = objects(FRAME, KEYS)
    rows[900]["v"] = True
    assert "record 901: the volume 'True'" in refusal(write(tmp_path / "a.json", rows))
