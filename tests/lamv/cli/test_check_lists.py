"""`lamv replay --check` checks the user's lists too."""

import pytest

from lamv.cli.replay import replay
from streamer.support.errors import InputError
from tests.replay.readers.markets import plain
from tests.replay.readers.saving import write


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("streamer.support.logs.configure_logging", lambda **_: None)

    def checked(setting, text):
        path = write(tmp_path / "list.csv", text) if text else tmp_path / "list.csv"
        bars = write(tmp_path / "BTCUSDT.csv", plain())
        replay([bars], assignments=[f"{setting}={path}"], check=True)
        return capsys.readouterr().out

    return checked


@pytest.mark.parametrize("setting", ["splits", "universe", "aliases"])
@pytest.mark.parametrize(("text", "message"), [("A,soon,later", "line 1"), ("", "Cannot read")])
def test_a_faulty_list_is_refused(check, setting, text, message):
    with pytest.raises(InputError, match=message):
        check(setting, text)


@pytest.mark.parametrize(
    ("setting", "text"),
    [
        ("splits", "BTTCUSDT,2 Jan 2024,1,2"),
        ("universe", "BTTCUSDT,,"),
        ("aliases", "BTTCUSDT,BTCUSDT,2024-01-02"),
    ],
)
def test_a_name_that_matches_nothing_is_pointed_out(check, setting, text):
    assert "BTTCUSDT" in check(setting, text)
