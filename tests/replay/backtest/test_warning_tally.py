from replay.backtest.warning_tally import WarningKind, WarningTally
from strategy.warning import MessageWarning
from tests.support.histories import day


def test_a_day_counts_once_for_each_kind_and_each_symbol():
    tally = WarningTally()
    tally.add(
        day(0),
        [MessageWarning("held", None, "Held."), MessageWarning("dust_minute", "B", "First.")],
    )
    tally.add(day(3), [MessageWarning("dust_minute", symbol, "Again.") for symbol in "BAB"])
    assert tally.summary() == [
        WarningKind("dust_minute", 2, day(0), day(3), {"A": 1, "B": 2}, "First."),
        WarningKind("held", 1, day(0), day(0), {}, "Held."),
    ]
