import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from streamer.storage.journal import Journal
from streamer.support.errors import LamvError
from tests.support.data import ROOT
from tests.support.delivery import close_ms, payloads


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal" / "p.sqlite"


@pytest.fixture
def journal(path):
    with closing(Journal(path)) as opened:
        yield opened


def decide(journal, *days):
    for day, payload in zip(days, payloads(*days), strict=True):
        journal.add_decision(close_ms(day), payload)


def bar(minute, symbol="A", close=1.0):
    return (minute, symbol, 1, 1.0, 1.0, 1.0, close, 2.0, 2.0)


def test_a_decided_day_never_changes(journal):
    assert (journal.oldest_message(), journal.newest_messages(5)) == (None, [])
    decide(journal, 2, 1, 3)
    journal.add_decision(close_ms(2), b"{}")
    assert journal.newest_messages(2) == payloads(2, 3)
    assert [journal.oldest_message()] == payloads(1)


def test_it_offers_what_a_stream_lacks_and_announces_only_what_is_new(journal):
    def offered(after_ms):
        return [(entry.close_ms, bool(entry.announce)) for entry in journal.to_deliver(after_ms)]

    decide(journal, 1, 2, 3)
    journal.mark_delivered(close_ms(2))
    assert journal.undelivered() == 1
    assert offered(close_ms(1)) == [(close_ms(2), False), (close_ms(3), True)]
    assert offered(close_ms(9)) == [(close_ms(3), True)]
    journal.mark_delivered(close_ms(3))
    assert (offered(close_ms(3)), journal.undelivered()) == ([], 0)


def test_a_decision_forgets_its_own_open_minutes_only(journal):
    close = close_ms(1) // 60_000
    journal.save_minutes([bar(close - 1), bar(close), bar(close + 1), bar(close, "B")])
    journal.save_minutes([bar(close, close=5.0)])
    assert journal.saved_minutes("A", close - 1, close + 1) == [bar(close - 1), bar(close, close=5)]
    decide(journal, 1)
    assert journal.saved_minutes("A", 0, close + 9) == [bar(close, close=5.0), bar(close + 1)]


def test_a_write_outlasts_kill_9(path):
    program = (
        "import os, pathlib, sys; from streamer.storage.journal import Journal;"
        "Journal(pathlib.Path(sys.argv[1])).add_decision(1, b'{}'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.call([sys.executable, "-c", program, path], cwd=ROOT) == -9
    with closing(Journal(path)) as journal:
        assert (journal.newest_messages(1), journal.undelivered()) == ([b"{}"], 1)


def test_a_damaged_file_is_kept_aside_and_a_newer_one_is_refused(path, caplog):
    path.parent.mkdir()
    path.write_bytes(junk := b"not a database" * 100)
    with closing(Journal(path)) as journal:
        decide(journal, 1)
    assert path.with_name(".p.sqlite.damaged").read_bytes() == junk
    assert "damaged" in caplog.text

    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(LamvError, match="99"):
        Journal(path)
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("SELECT count(*) FROM outbox").fetchone() == (1,)
