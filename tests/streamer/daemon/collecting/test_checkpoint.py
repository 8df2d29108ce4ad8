from array import array
from contextlib import closing

import numpy as np
import pytest

from streamer.core.bar_builder import REGULAR, Trades
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.daemon.collecting import checkpoint
from streamer.daemon.collecting.checkpoint import Checkpoint
from streamer.storage.journal import Journal
from streamer.venues.open_days import OpenDays, Trust

CALENDAR, START = calendar_for("crypto"), 1440 * 20_000


def open_days():
    days = OpenDays(CALENDAR, CALENDAR.at(START), ("A", "B"))
    days.follow(("A", "B"), 0)
    return days


def trade(days, column, minute, price):
    row = [column, (START + minute) * MINUTE_MS, 0, price, 1, REGULAR]
    days.add_trades(Trades.from_rows(array("d", row)))


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path / "journal.sqlite")) as journal:
        yield journal


def test_only_what_is_sealed_and_has_changed_is_saved(journal):
    days = open_days()
    saving = Checkpoint(journal, days)

    def changes():
        return [(row[0] - START, *row[1:3], row[6]) for row in saving.changes()]

    trade(days, 0, 0, 10)
    trade(days, 0, 1, 11)
    assert changes() == []
    days.seal(START, START + 1)
    assert (changes(), changes()) == ([(0, "A", 2, 10), (0, "B", 2, 0)], [])
    trade(days, 0, 0, 12)
    assert changes() == [(0, "A", 2, 12)]
    days.mark(0, START, START + 1, Trust.LOST)
    days.mark(1, START, START + 1, Trust.CONFIRMED)
    assert changes() == [(0, "A", 0, 0), (0, "B", 3, 0)]


@pytest.mark.parametrize("seed", range(5))
def test_a_restart_gets_back_the_sealed_part_however_it_was_saved(journal, monkeypatch, seed):
    monkeypatch.setattr(checkpoint, "_ROWS_AT_ONCE", 7)
    rng, days = np.random.default_rng(seed), open_days()
    saving = Checkpoint(journal, days)
    for step in range(1420, 1460):
        for _ in range(4):
            trade(days, rng.integers(2), step - rng.integers(5), rng.uniform(1, 2))
        days.seal(START + 1420, START + step)
        if rng.random() < 0.2:
            days.mark(
                rng.integers(2), START + step - 2, START + step - 1, Trust(rng.choice([1, 3]))
            )
        if rng.random() < 0.3:
            journal.save_minutes(saving.changes())
    while rows := saving.changes():
        assert len(rows) <= 7
        journal.save_minutes(rows)

    restarted = open_days()
    restarted.open_until(START + 1460)
    (restoring := Checkpoint(journal, restarted)).restore()
    assert restoring.changes() == []
    for before, after in zip(days.days, restarted.days, strict=True):
        sealed, span = before.trust >= Trust.SEALED, (before.session.start, before.session.end)
        assert sealed.any() and (after.trust == before.trust * sealed).all()
        expected = np.where(sealed, before.builder.grid(*span), np.nan)
        np.testing.assert_array_equal(after.builder.grid(*span), expected)
