import csv
import json
import tempfile

import pytest

from replay.analysis.summary import summarise
from replay.output.files import REPLAY_FILES, check_writable, write_replay
from streamer.support.errors import InputError
from tests.support.histories import backtest_of, history_of, market_days, without_bars


def written(out, history):
    backtest = backtest_of(history)
    write_replay(out, backtest, summarise(backtest))
    assert sorted(path.name for path in out.iterdir()) == sorted(REPLAY_FILES)
    return json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)


def rows(path):
    return list(csv.reader(path.read_text().splitlines()))


@pytest.mark.parametrize(
    ("days", "decisions", "returns"), [(0, 0, 0), (1, 0, 0), (59, 0, 0), (60, 1, 0), (61, 2, 1)]
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_all_five_files_are_written_however_little_history_there_is(
    tmp_path, days, decisions, returns
):
    summary = written(tmp_path, history_of(market_days(70)[:days]))
    assert (summary["days"], summary["decisions"]) == (days, decisions)
    assert summary["paper"]["enhanced_lamv"]["sharpe"] is None
    assert summary["verdict"]["answer"] == "unknown"
    assert (tmp_path / "weights.jsonl").read_text().count("\n") == decisions
    daily, earned = rows(tmp_path / "daily.csv"), rows(tmp_path / "returns.csv")
    assert ",".join(daily[0]) == (
        "day,symbol,return,adjusted_return,volatility,adjusted_volatility,jump,diffusion"
    )
    assert earned[0] == ["day", "strategy", "paper", "net"]
    assert (len(daily), len(earned)) == (1 + 3 * days, 1 + 9 * returns)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_single_symbol_stays_in_cash_and_the_summary_says_why(tmp_path):
    summary = written(tmp_path, history_of(market_days(95, ("AAAUSDT",))))
    assert summary["verdict"]["headline"].endswith("adjusted portfolio was never invested.")
    assert (summary["warnings"][0]["code"], summary["warnings"][0]["days"]) == ("held", 36)
    assert summary["net"]["equal_weight"]["invested"] == 1


def test_a_symbol_like_a_formula_stays_text_and_negative_numbers_stay_numbers(tmp_path):
    days = without_bars(market_days(9, ("-A", "=1+1", "@B", 'C,"D')), [8], 3)
    written(tmp_path, history_of(days))
    daily = rows(tmp_path / "daily.csv")[1:]
    assert [row[1] for row in daily[:4]] == ["'-A", "'=1+1", "'@B", 'C,"D']
    assert min(float(row[2]) for row in daily) < 0
    assert daily[-1] == ["2024-01-09", 'C,"D', "0.0", "0.0", "0.0", "0.0", "1.0", ""]


def test_an_unusable_folder_is_refused_and_a_usable_one_left_untouched(tmp_path, monkeypatch):
    check_writable(tmp_path / "new" / "deeper", REPLAY_FILES)
    assert not list(tmp_path.iterdir())
    (tmp_path / "file").touch()
    (tmp_path / "daily.csv").mkdir()
    for out, words in [("file", "is a file"), ("file/below", "is a file"), ("", "is a folder")]:
        with pytest.raises(InputError, match=words):
            check_writable(tmp_path / out, REPLAY_FILES)

    # Permissions do not stop root, who may be running the tests.
    def refuse(dir):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    with pytest.raises(InputError, match="Permission denied"):
        check_writable(tmp_path / "new", REPLAY_FILES)
