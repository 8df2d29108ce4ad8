import pytest

from streamer.check import stream
from streamer.venues.binance.history import BinanceHistory
from tests.support.daemon import KEYS


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Retries do not wait, and the batch that is timed is a day and not a month."""
    for name, key in KEYS.items():
        monkeypatch.setenv(name, key)
    monkeypatch.setattr("streamer.support.backoff.Backoff.next", lambda _: 0)
    monkeypatch.setattr(BinanceHistory, "batch_of", lambda _, session: session.day)
    monkeypatch.setattr(stream, "_CLOSED_MARKET_SECONDS", 0.2)
    monkeypatch.setattr(stream, "_ASK_REST_SECONDS", 0.1)
