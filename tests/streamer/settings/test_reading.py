import pytest

from streamer.core.markets import PAPER_COINS
from streamer.settings.reading import load_settings
from streamer.support.errors import InputError

PORTFOLIO = '[portfolios.p]\nvenue = "binance"\nsymbols = ["eth/usdt", "BTCUSDT"]\n'


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "lamv.toml").write_bytes(text.encode(encoding))
    return load_settings(path)


def test_no_file_means_the_papers_coins():
    settings = load_settings(None)
    assert settings.portfolios["crypto"].symbols == PAPER_COINS
    assert settings.redis.url == "embedded"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    settings = load(tmp_path, ("# Größe\n" + PORTFOLIO).replace("\n", "\r\n"), encoding)
    assert settings.portfolios["p"].symbols == ("BTCUSDT", "ETHUSDT")


def test_defaults_follow_the_market(tmp_path):
    text = '[portfolios.p]\nvenue = "polygon"\nsymbols = ["msft", "BACpL", "BRK.B"]\n'
    stocks = load(tmp_path, text).portfolios["p"]
    assert (stocks.window, stocks.cost_bps, stocks.symbols) == (242, 2, ("BACpL", "BRK.B", "MSFT"))


def test_the_environments_redis_url_wins(tmp_path, monkeypatch):
    monkeypatch.setenv("LAMV_REDIS_URL", "unix:///run/redis.sock")
    assert load(tmp_path, '[redis]\nurl = "embedded"').redis.url == "unix:///run/redis.sock"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PORTFOLIO + "windwo = 90", "'portfolios.p.windwo'. Did you mean 'window'"),
        ('statedir = "x"', "Did you mean 'state_dir'"),
        (PORTFOLIO + "window = 59", "window must be a whole number from 60"),
        (PORTFOLIO + "tau = nan", "tau must be a number above 0"),
        (PORTFOLIO + "risk_aversion = -1", 'one of "daily", "window" or a number above 0'),
        (PORTFOLIO + 'margins = "GARCH"', 'margins must be one of "egarch", "garch"'),
        (PORTFOLIO.replace('venue = "binance"', ""), "venue is missing"),
        (PORTFOLIO.replace('"eth/usdt", ', ""), "at least two symbols"),
        (PORTFOLIO.replace("eth/usdt", "btc/usdt"), "BTCUSDT is listed twice"),
        (PORTFOLIO.replace("eth/usdt", "../../etc"), "is not a symbol"),
        (PORTFOLIO.replace("eth/usdt", "a@trade"), "is not a symbol"),
        (PORTFOLIO.replace(".p]", '."../up"]'), "cannot name a portfolio"),
        (PORTFOLIO.replace(".p]", '."a}:weights"]'), "cannot name a portfolio"),
        (PORTFOLIO + PORTFOLIO.replace(".p]", ".P]"), "differ only in letter case"),
        (
            PORTFOLIO.replace('"eth/usdt"', str([f"S{n}" for n in range(20)])[1:-1]) + "window=60",
            "21 symbols need at least 63",
        ),
        ('redis = "localhost"', r"write \[redis\]"),
        ('[redis]\nurl = "localhost:6379"', "must start with redis://"),
        ('[http]\nlisten = "8690"', "must be HOST:PORT"),
        ('[binance]\nws_url = "https://x"', "must start with wss://"),
        ("[binance", "Not valid TOML"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        load_settings(tmp_path / "absent.toml")


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "state_dir = " + "{a = " * 30 + "1" + "}" * 30,
        "a" + ' . "b\\"".c' * 50_000 + " = 1",
    ],
    ids=["lists", "tables", "dotted key"],
)
def test_deep_nesting_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"lamv\.toml: The settings nest over 20 deep"):
        load(tmp_path, text)
