import json

import numpy as np
import pandas as pd
import pytest

import lamv
from tests.support.bar_files import write_parquet
from tests.support.histories import SYMBOLS, day, market_days


@pytest.fixture(scope="module")
def bars(tmp_path_factory):
    return write_parquet(tmp_path_factory.mktemp("bars"), market_days(70)[:64])


def test_the_result_holds_what_the_files_hold(bars, tmp_path):
    settings = {"window": np.int64(60), "strategy": "intraday_lamv"}
    result = lamv.replay(str(bars), out=tmp_path, from_day=pd.Timestamp(day(61)), **settings)
    messages = [json.loads(line) for line in (tmp_path / "weights.jsonl").read_text().splitlines()]
    assert list(result.weights.index.date) == [day(61), day(62), day(63)]
    assert result.weights.to_dict("records") == [message["weights"] for message in messages]
    last = result.strategies.loc[(str(day(63)), "standard_tmv")].to_dict()
    assert last == messages[-1]["strategies"]["standard_tmv"]
    assert result.summary == json.loads((tmp_path / "summary.json").read_text())
    for name, table in {"daily": result.daily, "returns": result.returns}.items():
        written = pd.read_csv(tmp_path / f"{name}.csv", parse_dates=["day"])
        pd.testing.assert_frame_equal(table, written, check_dtype=False, rtol=1e-12)

    returns, net = result.returns_of(), result.summary["net"]["intraday_lamv"]
    assert (returns.name, list(returns.index.date)) == ("intraday_lamv", [day(62), day(63)])
    assert (1 + returns).prod() - 1 == pytest.approx(net["total_return"])
    paper = result.returns_of("equal_weight", "paper")
    assert (1 + paper).prod() - 1 == pytest.approx(
        result.summary["paper"]["equal_weight"]["total_return"]
    )
    with pytest.raises(lamv.InputError, match="strategy must be"):
        result.returns_of("equal")
    assert result.performance.loc["intraday_lamv", "total_return"] == net["total_return"]
    result.summary["data_faults"].append({"text": "<b>"})
    assert all(
        text in result._repr_html_() for text in ("<th>sortino</th>", "&lt;b&gt;", "No verdict")
    )


def test_too_little_history_gives_empty_weights_a_warning_and_no_files(
    bars, tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    result = lamv.replay(bars.iterdir(), symbols=SYMBOLS[:2])
    assert (result.weights.shape, len(result.returns), len(result.daily)) == ((0, 2), 0, 128)
    assert result.returns_of().empty
    assert "No verdict" in repr(result)
    assert "365 whole trading days are needed" in caplog.text
    assert not list(tmp_path.iterdir())


def test_wrong_input_raises_the_public_error(bars):
    with pytest.raises(lamv.InputError, match="Did you mean 'window'"):
        lamv.replay(bars, windows=90)
    with pytest.raises(lamv.InputError, match="at least one file"):
        lamv.replay([])


def test_dataframes_replay_as_their_files_do(bars):
    frames = {path.stem: pd.read_parquet(path) for path in bars.iterdir()}
    from_frames, from_files = (lamv.replay(given) for given in (frames, bars))
    assert len(from_files.daily)
    pd.testing.assert_frame_equal(from_frames.daily, from_files.daily, check_exact=True)
