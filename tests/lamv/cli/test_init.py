import re
import tomllib

import pytest

from streamer.core.markets import PAPER_STOCKS
from streamer.settings.reading import load_settings
from tests.support.cli import call_lamv
from tests.support.settings import as_in_file


def uncommented(text):
    return re.sub(r'(?m)^# (?=\w+ = |\[|\]|    ")', "", text)


def test_the_default_file_is_what_runs_without_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "lamv run lamv.toml" in call_lamv("init").stdout
    assert load_settings(tmp_path / "lamv.toml") == load_settings(None)


@pytest.mark.parametrize("market", ["crypto", "stocks", "both"])
def test_both_portfolios_are_offered_and_the_chosen_are_on(tmp_path, market):
    path = tmp_path / "lamv.toml"
    call_lamv("init", path, "--market", market)
    expected = {"crypto", "stocks"} if market == "both" else {market}
    assert set(load_settings(path).portfolios) == expected
    path.write_text(uncommented(path.read_text()))
    stocks = load_settings(path).portfolios["stocks"]
    assert (stocks.venue, stocks.symbols, stocks.window) == ("polygon", PAPER_STOCKS, 242)


def test_every_setting_is_shown_with_its_default(tmp_path):
    path = tmp_path / "lamv.toml"
    path.write_text(call_lamv("init", "-", "--market", "both").stdout)
    defaults = as_in_file(load_settings(path))
    for portfolio in defaults["portfolios"].values():
        portfolio["max_weight"] = 3 / len(portfolio["symbols"])
        del portfolio["bar_minutes"]  # a replay's
    assert tomllib.loads(uncommented(path.read_text())) == defaults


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
