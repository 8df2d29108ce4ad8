import pytest

from replay.backtest.disk_list import DiskList


def test_it_reads_like_a_list_also_between_appends_and_through_a_view_that_outlives_it():
    plain, stored = [], DiskList()
    for number in range(20):
        for items in (plain, stored):
            items.append({"payload": b"x" * 5000 * number})
        assert (stored[0], stored[-1], len(stored)) == (plain[0], plain[-1], len(plain))
    view = stored[3:17][::-2]
    del stored
    assert (list(view), list(view[2:])) == (plain[3:17][::-2], plain[3:17][::-2][2:])
    with pytest.raises(IndexError):
        view[7]
