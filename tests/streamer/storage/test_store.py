from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import OPEN, Gap
from streamer.storage import store
from streamer.storage.store import BarStore, DamagedFileError, read_day
from streamer.support.errors import InputError


@pytest.fixture
def stored(tmp_path):
    (day,) = synthetic_days("stocks", ("A", "B", "C"), date(2024, 11, 29), 1, seed=2)
    day.values[:, :, 1] = day.values[:, 5:9, 0] = day.values[OPEN, :, 2] = np.nan
    day = replace(day, gaps=(Gap("A", day.session.start + 5, day.session.start + 9),))
    BarStore(tmp_path).write(day, "stocks")
    return day, BarStore(tmp_path).path(day.session.day)


def is_same(one, other):
    same_values = np.array_equal(one.values, other.values, equal_nan=True)
    return same_values and replace(one, values=None) == replace(other, values=None)


def test_a_day_comes_back_bit_for_bit(stored):
    day, path = stored
    assert is_same(read_day(path), day)


def test_damage_anywhere_is_noticed_or_harmless(stored):
    day, path = stored
    whole, noticed = path.read_bytes(), 0
    # Most of a small file is data; the rest of the places are all in its footer.
    places = [*range(0, len(whole), 97), *range(len(whole) - 2500, len(whole), 3)]
    for place in places:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            assert is_same(read_day(path), day), place
        except DamagedFileError:
            noticed += 1
    assert noticed > len(places) / 4


def test_a_later_format_is_refused_and_not_taken_for_damage(stored, monkeypatch):
    day, path = stored
    with monkeypatch.context() as patch:
        patch.setattr(store, "FORMAT", store.FORMAT + 1)
        BarStore(path.parent).write(day, "stocks")
    with pytest.raises(InputError, match="Upgrade lamv") as refusal:
        read_day(path)
    assert not isinstance(refusal.value, DamagedFileError)
