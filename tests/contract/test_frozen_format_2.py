"""A `state_dir` that a daemon of format 2 left, on a thin synthetic market. Never write it again.

Of its three days the second had a gap, which was healed. The third has a listed split, and other
settings.
"""

import json
from contextlib import closing
from datetime import date

import msgspec
import pytest

import lamv
from streamer.storage.journal import Journal
from streamer.storage.records import Records
from streamer.storage.store import BarStore, read_day
from tests.contract.test_frozen_files import as_json, assert_kept
from tests.support.messages import WEIGHT_TOLERANCE, weight_gap
from tests.support.published import FROZEN, frozen_state
from tests.support.schemas import validate

HEALED = date(2025, 2, 4)


@pytest.fixture
def state(tmp_path):
    return frozen_state(2, tmp_path)


def test_its_records_revisions_and_journal_open_whole_and_replay_as_published(state, tmp_path):
    store = BarStore(state / "bars" / "crypto")
    with closing(Journal(state / "journal" / "crypto.sqlite")) as journal:
        published = [entry.payload for entry in journal.to_deliver(0)]
    records = Records(store.folder)
    recorded, messages = zip(*map(records.read, records.days()), strict=True)
    assert list(messages) == published
    assert [it.revisions for it in recorded] == [{}, {}, {HEALED: 1}]
    assert [it.settings["holding_days"] for it in recorded] == [10, 10, 2]
    old, new = read_day(store.superseded_path(HEALED, 0)), read_day(store.path(HEALED))
    assert (len(store.days()), len(old.gaps), new.gaps) == (64, 2, ())

    lamv.replay(store.folder, as_published=True, out=tmp_path / "out", jobs=1)
    replayed = (tmp_path / "out" / "weights.jsonl").read_bytes().splitlines()
    for ours, theirs in zip(replayed, published, strict=True):
        assert weight_gap(ours, theirs) < WEIGHT_TOLERANCE
        assert json.loads(ours)["flagged"] == json.loads(theirs)["flagged"]


def test_its_message_keeps_its_meaning_and_meets_the_schema():
    stored = (FROZEN / "weights-0.2.jsonl").read_bytes()
    validate("weights", stored)
    assert_kept(json.loads(stored), as_json(msgspec.json.decode(stored, type=lamv.Weights)))
