import re
import tomllib

import pytest

from streamer.settings.reading import load_settings
from tests.support.cli import call_lamv
from tests.support.settings import as_in_file

# These show an example, since TOML cannot write their default, which is none.
EXAMPLES = ("target_volatility", "capital", "splits", "universe")


def uncommented(text):
    text = re.sub(rf"(?m)^# ({'|'.join(EXAMPLES)}) = .*", "", text)
    return re.sub(r'(?m)^# (?=\w+ = |\[|\]|    ")', "", text)


def test_the_default_file_is_what_runs_without_one_but_for_the_strategy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "lamv run lamv.toml" in call_lamv("init").stdout
    expected = as_in_file(load_settings(None))
    expected["portfolios"]["crypto"]["strategy"] = "managed"
    assert as_in_file(load_settings(tmp_path / "lamv.toml")) == expected


@pytest.mark.parametrize("market", ["crypto", "stocks", "both"])
def test_both_portfolios_are_offered_and_the_chosen_are_on(tmp_path, market):
    path = tmp_path / "lamv.toml"
    call_lamv("init", path, "--market", market)
    expected = {"crypto", "stocks"} if market == "both" else {market}
    assert set(load_settings(path).portfolios) == expected
    path.write_text(uncommented(path.read_text()))
    stocks = load_settings(path).portfolios["stocks"]
    assert (stocks.venue, len(stocks.symbols), stocks.window) == ("polygon", 15, 242)


def test_an_exchange_that_cannot_work_gets_no_file(tmp_path):
    done = call_lamv("init", tmp_path / "lamv.toml", "--venue", "ccxt:luno")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "lamv cannot use luno" in done.stderr


def test_every_setting_is_shown_with_its_default(tmp_path):
    path = tmp_path / "lamv.toml"
    path.write_text(call_lamv("init", "-", "--market", "both", "--venue", "ccxt:okx").stdout)
    defaults = as_in_file(load_settings(path))
    for portfolio in defaults["portfolios"].values():
        portfolio["max_weight"] = 3 / len(portfolio["symbols"])
        del portfolio["bar_minutes"]  # a replay's
        assert [portfolio.pop(name) for name in EXAMPLES] == [None] * len(EXAMPLES)
    assert all(f"# {name} = " in path.read_text() for name in EXAMPLES)
    assert tomllib.loads(uncommented(path.read_text())) == defaults


@pytest.mark.parametrize(
    ("venue", "name", "symbol", "advice"),
    [
        ("ccxt:okx", "crypto", "BTC/USDT", "lamv check"),
        ("ccxt:kraken", "crypto", "BTC/USD", "lamv check"),
        ("alpaca", "stocks", "AAPL", "APCA_API_SECRET_KEY"),
        ("polygon", "stocks", "FITB", "POLYGON_API_KEY"),
    ],
)
def test_a_venue_gets_the_portfolio_of_its_market(tmp_path, venue, name, symbol, advice):
    assert advice in call_lamv("init", tmp_path / "lamv.toml", "--venue", venue).stdout
    (portfolio,) = (portfolios := load_settings(tmp_path / "lamv.toml").portfolios).values()
    assert (list(portfolios), portfolio.venue) == ([name], venue)
    assert symbol in portfolio.symbols
    assert "CMA" not in portfolio.symbols


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--venue", "ccxt:krakn"], "Did you mean 'kraken'?"),
        (["--venue", "okx"], '"alpaca" or "ccxt:ID"'),
        (["--venue", "ccxt:okx", "--market", "stocks"], "trades crypto"),
    ],
)
def test_a_wrong_venue_writes_nothing(tmp_path, flags, cause):
    done = call_lamv("init", tmp_path / "lamv.toml", *flags)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in done.stderr


def test_it_never_overwrites_and_says_why_it_cannot_write(tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text("mine")
    for path, cause in [
        (mine, "exists"),
        (tmp_path, "folder"),
        (tmp_path / "a/b", "Cannot create"),
    ]:
        done = call_lamv("init", path)
        assert done.returncode == 2
        assert cause in done.stderr
    assert mine.read_text() == "mine"
