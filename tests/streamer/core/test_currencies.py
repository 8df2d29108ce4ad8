import pytest

from streamer.core.currencies import currencies_of, mixed_quotes


@pytest.mark.parametrize(
    ("pair", "currencies"),
    [
        *(("BTCUSDT", "BTC USDT"), ("eth/btc", "ETH BTC"), ("BTC-USD", "BTC USD")),
        *(("DOTUSD", "DOT USD"), ("BNBUSD", "BNB USD"), ("BTCTUSD", "BTC TUSD")),
        *(("SUSDT", "S USDT"), ("ETHFDUSD", "ETH FDUSD"), ("WBTCETH", "WBTC ETH")),
        *(("WBTC", ""), ("STETH", ""), ("AAPL", ""), ("USDT", "")),
    ],
)
def test_a_pairs_name_tells_its_currencies(pair, currencies):
    assert currencies_of(pair) == (tuple(currencies.split()) or None)


def test_dollars_and_dollar_stablecoins_are_one_currency():
    assert mixed_quotes(["BTCUSDT", "ETH/USD", "XRPUSDC", "ADAFDUSD", "WBTC"]) == {}
    assert mixed_quotes(["BTCUSDT", "ETH/USD", "XRPEUR"]) == {"USDT": "BTCUSDT", "EUR": "XRPEUR"}
