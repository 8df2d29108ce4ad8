from datetime import date

import numpy as np

from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import Tape
from streamer.core.bars import CLOSE

DAYS = list(synthetic_days("crypto", "AB", date(2025, 1, 1), 6, seed=1))
DAYS[0].values[:, :, 1] = DAYS[1].values[:, :, 0] = np.nan


def test_it_reads_no_further_than_asked_and_forgets_old_days():
    unread = iter(DAYS)
    days = Tape(unread, keep_days=2).between(0, DAYS[3].session.end)
    assert [day.session for day in days] == [DAYS[2].session, DAYS[3].session]
    assert next(unread) is DAYS[4]


def test_the_last_price_and_the_bar_count_carry_over_an_empty_day():
    first, empty, third, *_ = Tape(DAYS).between(0, DAYS[-1].session.end + 9999)
    assert np.isnan(first.last_prices()[:, 1]).all()
    assert set(empty.last_prices()[:, 0]) == {DAYS[0].values[CLOSE, -1, 0]}
    assert third.bars_before.tolist() == [1440, 1440]
