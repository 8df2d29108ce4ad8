import pytest

from tests.replay.readers.saving import candles


@pytest.fixture
def clean():
    return candles()


@pytest.fixture
def csv_path(tmp_path):
    return tmp_path / "BTCUSDT.csv"


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a small file cross as many borders between blocks and batches as a huge one."""
    monkeypatch.setattr("replay.readers.formats.sources._PIECE_BYTES", 501)
    monkeypatch.setattr("replay.readers.formats.text.BLOCK_BYTES", 900)
    monkeypatch.setattr("replay.readers.records.building._TRADES_AT_ONCE", 50)
