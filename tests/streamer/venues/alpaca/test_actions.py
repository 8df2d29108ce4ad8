from datetime import date

import msgspec

from streamer.core.actions import Alias, Dividend, Notice, Split
from streamer.core.engine import Engine, EngineSettings
from streamer.storage.corporate_actions import NOTICES_FILE, store_actions, stored_notices
from streamer.venues.alpaca.actions import TYPES, Listed, actions_of
from tests.support.markets import SYMBOLS, A, Market

DAY = date(2024, 1, 4)
EX, DONE = {"ex_date": DAY}, {"process_date": DAY}


def read(**rows):
    return actions_of([msgspec.convert(rows, Listed)] * 2, "AAA", DAY, DAY)


def test_every_type_is_asked_for_and_read():
    assert {"stock_dividend", "spin_off", "cash_merger", "name_change"} < {*TYPES.split(",")}
    own = {"symbol": "AAA", **EX}
    assert read(cash_dividends=[own | {"rate": 1.5, "currency": "cad"}]) == [
        Dividend("AAA", DAY, 1.5, "CAD", "recurring")
    ]
    assert read(
        stock_dividends=[own | {"rate": 0.05}],
        forward_splits=[own | {"old_rate": 1, "new_rate": 2}],
    ) == [Split("AAA", DAY, 1, 2.1)]
    for rows, kind, other in (
        ({"spin_offs": [{"source_symbol": "AAA", "new_symbol": "=B", **EX}]}, "distribution", "_B"),
        (
            {"stock_mergers": [{"acquiree_symbol": "AAA", "acquirer_symbol": "B", **DONE}]},
            "merger",
            "B",
        ),
        ({"name_changes": [{"old_symbol": "AAA", "new_symbol": "B", **DONE}]}, "name_change", "B"),
        ({"worthless_removals": [{"symbol": "AAA", **DONE}]}, "removal", ""),
    ):
        assert read(**rows) == [Notice("AAA", DAY, kind, other)]
    assert not read(
        stock_mergers=[{"acquiree_symbol": "B", "acquirer_symbol": "AAA", **DONE}],
        name_changes=[{"old_symbol": "AAA", "new_symbol": "AAA", **DONE}],
    )


def test_a_merger_is_stored_and_warned_of_for_as_long_as_the_symbol_stays_silent(tmp_path):
    store_actions(
        tmp_path / NOTICES_FILE, Notice, ("AAA", DAY, DAY), [Notice("AAA", DAY, "merger")]
    )
    closed = Market("stocks", days=5).pause(A, 2, 3).closed(stored_notices(tmp_path))
    texts = [[warning.text for warning in day.warnings] for day in closed]
    advice = f"AAA was taken over on {DAY}. Remove it from the setting symbols."
    assert texts == [[], [], [advice], [advice], [advice]]


def test_a_renamed_stock_gets_its_own_dividends_and_not_those_of_its_names_previous_owner():
    market, renamed = Market("stocks", days=5), date(2024, 1, 5)
    settings = EngineSettings("stocks", ("BBB",), aliases=(Alias("AAA", "BBB", renamed),))
    actions = [Dividend(name, market.date(day), 1.0) for name in SYMBOLS[:2] for day in (1, 4)]
    actions += [Dividend("BBB", market.date(2), 1.0), Notice("AAA", DAY, "name_change", "BBB")]
    engine = Engine(settings, actions)
    closed = [engine.run_day(bars) for bars in market.days]
    assert [len(day.due) for day in closed] == [0, 1, 0, 0, 1]
