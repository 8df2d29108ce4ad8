import re

import pytest

from streamer.settings.reading import settings_from
from streamer.support.errors import InputError
from streamer.venues.table import FAMILIES, VENUES
from tests.support.data import ROOT


@pytest.mark.parametrize("name", [*VENUES, *FAMILIES])
def test_only_its_folder_and_the_table_name_a_venue(name):
    venues = ROOT / "streamer" / "venues"
    words = "ccxt|okx|kraken|coinbase" if name == "ccxt" else name
    naming = [
        path
        for path in (ROOT / "streamer").rglob("*.py")
        if not path.is_relative_to(venues / name) and re.search(words, path.read_text(), re.I)
    ]
    # Some of ccxt's ids are the names of venues that lamv has a client of its own for.
    assert set(naming) - {venues / "ccxt" / "quirks.py"} == {venues / "table.py"}


def test_each_member_of_a_family_has_its_own_table_and_spelling():
    symbols = ["btc-usd", "ETH/USD"]
    settings = settings_from(
        {
            "ccxt": {"okx": {"settle_seconds": 7}},
            "portfolios": {
                n: {"venue": f"ccxt:{n}", "symbols": symbols} for n in ("okx", "kraken")
            },
        }
    )
    assert [settings.venues[f"ccxt:{n}"].settle_seconds for n in ("okx", "kraken")] == [7, 60]
    assert settings.portfolios["okx"].symbols == ("BTC/USD", "ETH/USD")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"ccxt": {"okxx": {}}}, r"\[ccxt.okxx\]: .* Did you mean 'okx'"),
        ({"ccxt": {"rest_url": "http://127.0.0.1:1"}}, r"belongs in .* \[ccxt.ID\]"),
        ({"ccxt": {"okx": {"rest_ulr": ""}}}, "'ccxt.okx.rest_ulr'. Did you mean 'rest_url'"),
        ({"ccxt": {"okx": {"rest_url": "nowhere"}}}, "ccxt.okx.rest_url is not usable"),
        ({"portfolios": {"p": {"venue": "ccxt:Krakn"}}}, "portfolios.p.venue: .*'kraken'"),
        ({"portfolios": {"p": {"venue": "ccxt"}}}, '"ccxt:ID", not'),
        ({"alpaca": {"feed": "otc"}}, 'one of "iex", "sip"'),
        ({"portfolios": {"p": {"venue": "alpaca", "symbols": ["A", "B&C"]}}}, "like BRK.B"),
    ],
)
def test_a_wrong_setting_is_named(document, message):
    with pytest.raises(InputError, match=message):
        settings_from(document)
