"""A `state_dir` that a daemon of format 1 left, on a thin synthetic market. Never write it again.

Each portfolio has one day delivered and one waiting for Redis. `crypto` also has an unrepaired
gap and a part of its open day.
"""

import hashlib
import json
from contextlib import closing

import numpy as np
import pytest

from streamer.core.bars import Gap
from streamer.storage.journal import Journal
from streamer.storage.store import BarStore, read_day
from tests.support.cli import call_lamv
from tests.support.daemon import Daemon, portfolio
from tests.support.live import at, market
from tests.support.messages import WEIGHT_TOLERANCE, days_of, weight_gap
from tests.support.published import frozen_state
from tests.support.stores import replayed

PORTFOLIOS = {
    "crypto": portfolio("binance", ("BTCUSDT", "ETHUSDT")),
    "stocks": portfolio("polygon", ("AAPL", "MSFT")),
}


@pytest.fixture
def state(tmp_path):
    return frozen_state(1, tmp_path)


def outbox(state, name):
    with closing(Journal(state / "journal" / f"{name}.sqlite")) as journal:
        return journal.to_deliver(0)


@pytest.mark.parametrize(
    ("name", "digest", "gaps"),
    [
        ("crypto", "be5a4f1a5b56859a", [Gap("ETHUSDT", 28978499, 28978560)]),
        ("stocks", "8efdeb252acdfc7e", []),
    ],
)
def test_the_bars_open_whole_and_replay_to_the_outbox(state, tmp_path, name, digest, gaps):
    store = BarStore(state / "bars" / name)
    days = [read_day(store.path(day)) for day in store.days()]
    values = b"".join(np.nan_to_num(day.values).tobytes() for day in days)
    assert (len(days), hashlib.sha256(values).hexdigest()[:16]) == (63, digest)
    assert [gap for day in days for gap in day.gaps] == gaps

    settings = ("--set", "window=60", "--set", "risk_aversion=40", "--jobs", 1, "--as-published")
    done = call_lamv("replay", store.folder, *settings, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    replayed = (tmp_path / "out" / "weights.jsonl").read_bytes().splitlines()
    for message, entry in zip(replayed, outbox(state, name), strict=True):
        assert weight_gap(message, entry.payload) < WEIGHT_TOLERANCE
        ours, theirs = json.loads(message), json.loads(entry.payload)
        assert list(ours) == list(theirs)
        assert [ours[key] for key in ("portfolio", "day", "warnings")] == [
            theirs[key] for key in ("portfolio", "day", "warnings")
        ]
    assert "decided before settings were recorded" in done.stdout


def test_the_journal_opens_whole(state):
    assert [entry.announce for entry in outbox(state, "crypto")] == [False, True]
    with closing(Journal(state / "journal" / "crypto.sqlite")) as journal:
        assert len(journal.saved_minutes("ETHUSDT", 0, 2**40)) == 184


def test_a_daemon_takes_it_over_fills_redis_and_starts_the_book_at_its_next_close(
    state, redis_server
):
    old = {name: [entry.payload for entry in outbox(state, name)] for name in PORTFOLIOS}
    managed = {name: it | {"strategy": "managed"} for name, it in PORTFOLIOS.items()}
    with (
        market(at(20, days=3)) as exchange,
        Daemon(state.parent, exchange, managed, redis_server.url) as daemon,
    ):
        daemon.wait_for(lambda: all(len(redis_server.weights(it)) == 4 for it in PORTFOLIOS))
        assert "damaged" not in daemon.log
    for name, messages in old.items():
        published = redis_server.weights(name)
        assert published[:2] == messages
        assert days_of(published) == ["2025-02-03", "2025-02-04", "2025-02-05", "2025-02-06"]
        first = json.loads(published[2])
        if len(first["symbols"]) > 1:
            assert first["aim"] == first["strategies"]["enhanced_lamv"]
        else:  # `managed` cannot begin yet, which is no reason to sell
            assert first["weights"] == json.loads(published[1])["weights"]
        assert replayed(daemon, name, "--as-published")[0][2:] == published[2:]
        plain, printed = replayed(daemon, name)
        assert plain[2:] == published[2:]
        assert "2025-02-03 to 2025-02-04 (guards)" in printed
