from datetime import date

import pytest

from streamer.core.actions import Alias
from streamer.settings.reading import load_settings
from streamer.support.errors import InputError

START = '[portfolios.p]\nvenue = "binance"\nsymbols = ["ETHUSDT", "BTCUSDT"]\n'


def load(tmp_path, text):
    (path := tmp_path / "lamv.toml").write_text(START + text)
    return load_settings(path).portfolios["p"]


def test_released_settings_publish_what_they_did(tmp_path):
    settings = load(tmp_path, "")
    assert (settings.strategy, settings.follow, settings.guards) == ("enhanced_lamv",) * 2 + (True,)


def test_without_the_papers_model_any_number_of_symbols_is_allowed(tmp_path):
    many = str([f"S{n}" for n in range(500)])
    (path := tmp_path / "a.toml").write_text(
        START.replace('["ETHUSDT", "BTCUSDT"]', many) + "paper_model = false"
    )
    settings = load_settings(path).portfolios["p"]
    assert (len(settings.symbols), settings.strategy, settings.follow) == (
        500,
        "managed",
        "min_variance",
    )


def test_caps_and_aliases_are_spelled_as_the_venue_does(tmp_path):
    text = 'max_weight = { "btc/usdt" = 0.6, "eth-usdt" = 0.2, default = 0.3 }\n'
    settings = load(
        tmp_path, text + 'aliases = [{ old = "eth/usdt", new = "newusdt", date = 2024-05-06 }]'
    )
    assert settings.max_weight == {"BTCUSDT": 0.6, "NEWUSDT": 0.2, "default": 0.3}
    assert settings.aliases == (Alias("ETHUSDT", "NEWUSDT", date(2024, 5, 6)),)
    assert (settings.symbols, settings.sources) == (
        ("BTCUSDT", "NEWUSDT"),
        ("BTCUSDT", "ETHUSDT", "NEWUSDT"),
    )


def test_files_are_found_beside_the_settings_and_their_place_shapes_no_message(tmp_path):
    found = []
    for folder in (tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
        (folder / "mine.py").touch()
        (folder / "names.csv").write_text("OLDUSDT,ETHUSDT,2024-05-06")
        found.append(
            load(folder, 'splits = "s.csv"\naliases = "names.csv"\nplugins = { m = "mine:f" }')
        )
        assert (found[-1].splits, found[-1].plugins) == (
            f"{folder}/s.csv",
            {"m": f"{folder}/mine:f"},
        )
    assert found[0].shaping() == found[1].shaping()
    assert found[0].shaping()["aliases"] == [["OLDUSDT", "ETHUSDT", "2024-05-06"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('strategy = "momentum"', 'strategy must be one of .*"managed", not'),
        ('follow = "managed"', 'follow must be one of .*"min_variance", not'),
        ("holding_days = 0.5", "holding_days must be a number from 1"),
        ("target_volatility = 30", "target_volatility must be a number above 0 and at most 10"),
        ('guards = "no"', "guards must be true or false"),
        ("max_weight = { BTCUSD = 0.5 }", "Did you mean 'BTCUSDT'"),
        ("max_weight = { BTCUSDT = 60 }", "or a table in which each value is a number from 0 to 1"),
        ('paper_model = false\nstrategy = "enhanced_tmv"', "needs the paper's model"),
        ('paper_model = false\nfollow = "enhanced_lamv"', "needs the paper's model"),
        ('plugins = { managed = "a:b" }', "cannot have the name 'managed'"),
        ('plugins = { mine = "a.b" }', 'must be "module:function"'),
        ('aliases = [["A", "B"]]', "must be a file of old,new,date"),
        ('aliases = [["A", "B", 2024-01-01], ["B", "A", 2024-02-01]]', "cannot rename B to A"),
        ("bar_minutes = 5", "for a replay only"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)
