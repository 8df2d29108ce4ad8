from array import array

import numpy as np
import pytest

from streamer.core.bar_builder import REGULAR, BarBuilder, Trades
from streamer.core.bars import Bars
from streamer.venues.polygon.conditions import allowed_updates


def trades(*rows):
    """Each row is a time, a sequence, a price, a size and what it may update."""
    return Trades.from_rows(array("d", [value for row in rows for value in (0, *row)]))


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_arrival_does_not_matter(seed):
    rows = [
        (60_000, 1, 10, 1, REGULAR),
        (60_000, 2, 12, 2, REGULAR),
        (119_999, 3, 9, 4, REGULAR),
        (119_999, 4, 11, 8, REGULAR),
        (120_000, 5, 50, 1, REGULAR),
        (180_000, 6, 99, 1, REGULAR),  # outside the span
    ]
    builder = BarBuilder(1, 3, 1)
    for index in np.random.default_rng(seed).permutation(len(rows)):
        builder.add(trades(rows[index]))
    bars = builder.bars(0)
    assert bars.minutes.tolist() == [1, 2]
    assert bars.values.T.tolist() == [[10, 12, 9, 11, 15, 158], [50, 50, 50, 50, 1, 50]]


def test_sale_conditions_limit_what_a_trade_updates():
    builder = BarBuilder(0, 2, 1)
    builder.add(
        trades(
            (1, 1, 10, 100, allowed_updates((14, 41))),
            (2, 2, 99, 1, allowed_updates((14, 37))),  # an odd lot: volume alone
            (3, 3, 11, 100, allowed_updates((32,))),  # out of sequence: not the close
            (4, 4, 77, 500, allowed_updates((15,))),  # the official close: nothing
            (60_000, 5, 10, 5, allowed_updates((37,))),  # a minute of odd lots has no bar
        )
    )
    assert builder.bars(0).values.T.tolist() == [[10, 11, 10, 10, 201, 1000 + 99 + 1100]]


def test_a_trade_is_not_counted_again_in_a_bar_that_the_venue_gave():
    builder, bar = BarBuilder(0, 2, 1), Bars.from_rows([0], np.array([1.0, 2, 1, 2, 5, 8]))
    builder.add(trades((5, 1, 1, 2, REGULAR)))
    assert builder.replace(0, bar) == 0
    assert builder.add(trades((6, 2, 2, 3, REGULAR))) == builder.replace(0, bar) == builder.end
    assert np.array_equal(builder.bars(0).values, bar.values)
