from pathlib import Path

import pytest

from replay.assignments import as_settings, parse_assignments, single_values
from replay.readers import ReadOptions
from replay.request import ReplayRequest
from streamer.support.errors import InputError
from tests.support.histories import history_of, market_days

SETTINGS = """
[portfolios.coins]
venue = "binance"
symbols = ["eth/usdt", "BTCUSDT"]
window = 90
[portfolios.shares]
venue = "polygon"
symbols = ["AAPL", "V"]
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "lamv.toml").write_text(SETTINGS)
    return tmp_path / "lamv.toml"


def checked(*assignments, options=None, **rest):
    overrides = single_values(parse_assignments(assignments))
    return ReplayRequest.checked([Path("bars")], options or ReadOptions(), overrides, **rest)


def test_values_are_read_as_people_type_them():
    given = [
        "window = 90",
        "tau=.5",
        'margins="gjr"',
        "risk_aversion=daily, 5",
        'symbols=["A","B"]',
    ]
    assert parse_assignments(given) == {
        "window": [90],
        "tau": [0.5],
        "margins": ["gjr"],
        "risk_aversion": ["daily", 5],
        "symbols": [["A", "B"]],
    }


def test_a_portfolio_gives_its_market_symbols_and_settings_and_flags_win(config):
    request = checked("tau=2", config=config, portfolio="coins")
    assert request.options == ReadOptions("crypto", ("BTCUSDT", "ETHUSDT"))
    assert (request.values["window"], request.values["tau"]) == (90, 2)
    request = checked(options=ReadOptions(symbols=("V",)), config=config, portfolio="shares")
    assert request.options == ReadOptions("stocks", ("V",))


def test_defaults_follow_the_market_that_the_files_turn_out_to_have():
    request = checked()
    settings = request.settings(history_of(market_days(1), market="stocks"))
    assert request.options.market is None
    assert (settings.window, settings.cost_bps) == (242, 2)


def test_a_market_that_contradicts_the_portfolio_is_refused(config):
    with pytest.raises(InputError, match="polygon trades stocks"):
        checked(options=ReadOptions("crypto"), config=config, portfolio="shares")


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("window", "KEY=VALUE"),
        ("windwo=90", "Did you mean 'window'"),
        ("window=10", "from 60"),
        ("tau=nan", "tau must be"),
        ("cost_bps=inf", "cost_bps must be"),
        ("tau=0,5", "lamv sweep"),
        ("venue=kraken", "venue must be"),
    ],
)
def test_a_wrong_setting_is_named_before_any_file_is_read(assignment, words):
    with pytest.raises(InputError, match=words):
        checked(assignment)


def test_set_takes_truth_values_none_tables_and_file_names():
    given = ["guards=false", "capital=none", "max_weight.BRK.B=0.5", "max_weight.default=0.25"]
    given += ['plugins={mine = "a:b", yours = "a:c"}', "splits=my, own.csv"]
    assert as_settings({}, single_values(parse_assignments(given))) == {
        "guards": False,
        "capital": None,
        "max_weight": {"BRK.B": 0.5, "default": 0.25},
        "plugins": {"mine": "a:b", "yours": "a:c"},
        "splits": "my, own.csv",
    }
