import json

import pytest

from replay.output.files import REPLAY_FILES
from tests.support.bar_files import write_parquet, write_store
from tests.support.cli import call_lamv
from tests.support.histories import SYMBOLS, day, market_days
from tests.support.processes import free_port, run_lamv


@pytest.fixture(autouse=True)
def without_logging_set_up(monkeypatch):
    """These commands run in the tests' own process, whose logging must stay as it is."""
    monkeypatch.setattr("streamer.support.logs.configure_logging", lambda json_lines: None)


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    return write_parquet(tmp_path_factory.mktemp("bars"), market_days(70))


def test_jobs_the_order_of_symbols_and_a_strategy_py_change_no_byte(bars, tmp_path):
    first = call_lamv("replay", bars, "--set", "window=60", "--jobs", 1, "--out", tmp_path / "one")
    assert first.returncode == 0, first.stderr
    assert all(word in first.stdout for word in (*SYMBOLS, "enhanced_lamv", "equal_weight"))

    (tmp_path / "strategy.py").write_text("raise SystemExit('the wrong strategy')")
    files, symbols = sorted(bars.iterdir(), reverse=True), ",".join(reversed(SYMBOLS))
    options = ("--set", "window=60", "--jobs", 2, "--symbols", symbols, "--out", "two")
    second = run_lamv("replay", *files, *options, cwd=tmp_path)
    assert second.returncode == 0, second.stderr
    for name in REPLAY_FILES:
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


def test_a_store_with_its_settings_is_published_under_the_given_name(tmp_path, redis_server):
    store = write_store(tmp_path / "store", market_days(64, ("AAA", "BBB"), "stocks"), "stocks")
    store.write_origin(store.days()[61], window=60)
    config = tmp_path / "lamv.toml"
    config.write_text('[portfolios.mine]\nvenue = "polygon"\nsymbols = ["BBB", "AAA"]\nwindow = 60')
    options = ("--config", config, "--redis", redis_server.url, "--out", tmp_path / "out")
    for name, flags in [("replay", ()), ("mine", ("--portfolio", "mine", "--name", "mine"))]:
        assert call_lamv("replay", store.folder, *options, *flags).returncode == 0
        lines = (tmp_path / "out" / "weights.jsonl").read_bytes().splitlines()
        assert redis_server.weights(name) == lines
        assert [json.loads(line)["portfolio"] for line in lines] == [name] * 3


def test_check_describes_the_files_and_writes_nothing(bars, tmp_path):
    result = call_lamv("replay", bars, "--check", "--out", tmp_path / "out")
    assert (result.returncode, list(tmp_path.iterdir())) == (0, [])
    assert all(symbol in result.stdout for symbol in SYMBOLS)


def test_one_symbol_is_told_why_it_gets_no_weights(bars, tmp_path):
    options = ("--symbols", SYMBOLS[0], "--set", "window=60", "--out", tmp_path)
    checked, replayed = (call_lamv("replay", bars, *options, *more) for more in (["--check"], []))
    assert "needs two or more" in checked.stdout
    assert "needs two or more" in replayed.stdout.partition("equal_weight")[2]


def test_too_little_history_is_no_error(bars, tmp_path):
    result = call_lamv("replay", bars, "--out", tmp_path)
    assert result.returncode == 0
    assert "365 whole trading days are needed, and the data has 70" in result.stdout
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(REPLAY_FILES)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--market", "forex"), '--market must be "crypto" or "stocks"'),
        (("--stamp", "middle"), "--stamp must be"),
        (("--from", "yesterday"), "--from must be a day"),
        (("--from", day(9), "--to", day(8)), "swap them"),
        (("--portfolio", "mine"), "add --config"),
        (("--name", "a}:b"), "cannot name a portfolio"),
        (("--speed", 10), "add --redis"),
        (("--speed", "nan", "--redis", "redis://127.0.0.1:{port}"), "--speed must be"),
        (("--redis", "http://127.0.0.1:{port}"), "must start with redis://"),
        (("--out", __file__), "is a file"),
    ],
)
def test_a_wrong_flag_gets_one_plain_message_before_any_file_is_read(bars, flags, words):
    result = call_lamv(
        "replay", bars, *(str(flag).replace("{port}", str(free_port())) for flag in flags)
    )
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


def test_an_unreachable_redis_is_found_before_any_file_is_read(bars):
    result = call_lamv(
        "replay", bars, "--redis", f"redis://:planted-secret@127.0.0.1:{free_port()}"
    )
    assert (result.returncode, result.stdout) == (1, "")
    assert "unavailable" in result.stderr
    assert "planted-secret" not in result.stderr
