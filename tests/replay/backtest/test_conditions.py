"""A universe, former names and listed splits in a replay of files. tests/system has the stores."""

import numpy as np
import pytest

import lamv
from streamer.core.bars import CLOSE
from tests.support.bar_files import write_parquet
from tests.support.markets import A, Market

QUICK = {"window": 60, "paper_model": False, "jobs": 1}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = write_parquet(tmp_path_factory.mktemp("bars"), Market(days=64).days)
    return folder, lamv.replay(folder, **QUICK)


def test_outside_its_dates_a_symbol_takes_no_part(plain, tmp_path):
    (path := tmp_path / "u.csv").write_text(
        "symbol,from,to\nAAA,,2024-03-02\nBBB,,\nCCC,2024-01-01,\nDDD,2024-03-04,\nEEE,,\n"
    )
    result = lamv.replay(plain[0], universe=path, **QUICK)
    taking_part = result.strategies.xs("equal_weight", level="strategy") > 0
    assert taking_part.AAA.tolist() == [True, True, False, False, False]
    assert taking_part.DDD.tolist() == [False, False, False, True, True]
    assert result.weights.AAA.iloc[1] > 0 == result.weights.AAA.iloc[2]
    assert "lists EEE, of which there are no bars" in result.summary["data_warnings"][-1]


@pytest.mark.parametrize("symbols", [None, "AAA,BBB,CCC,DDD", "OLD,BBB,CCC,DDD"])
def test_a_rename_does_not_end_a_history(plain, tmp_path, symbols):
    days = []
    for at, bars in enumerate(Market(days=64).days):
        wide = bars.select((*bars.symbols, "OLD"))
        if at < 61:
            wide.values[..., 4] = wide.values[..., A]
            wide.values[: CLOSE + 1, :, A] *= 7  # another asset had the name
        days.append(wide)
    aliases = [("OLD", "AAA", days[61].session.day)]
    result = lamv.replay(write_parquet(tmp_path, days), aliases=aliases, symbols=symbols, **QUICK)
    assert result.strategies.equals(plain[1].strategies)
    assert result.returns.equals(plain[1].returns)


@pytest.mark.parametrize(("beside", "share"), [(True, 0.4), (False, 0.4), (False, 0)])
def test_a_split_is_read_beside_the_bars_or_from_the_setting(plain, tmp_path, beside, share):
    folder = write_parquet(tmp_path / "bars", Market(days=64).rescale(A, 61, 1000, share).days)
    path = (folder if beside else tmp_path) / "splits.csv"
    path.write_text("ticker,execution_date,split_from,split_to\nAAA,2024-03-03,1000,1\n")
    result = lamv.replay(folder, splits=None if beside else path, **QUICK)
    assert (result.summary["data_faults"], result.summary["data_warnings"]) == ([], [])
    np.testing.assert_allclose(result.returns.net, plain[1].returns.net, atol=1e-8)


def test_a_renaming_from_before_the_data_needs_no_file_of_the_old_name(plain):
    result = lamv.replay(
        plain[0], symbols="AAA,BBB,CCC,DDD", aliases=[("OLD", "AAA", "2023-01-01")], **QUICK
    )
    assert result.strategies.equals(plain[1].strategies)


def test_only_a_store_can_be_replayed_as_published(plain):
    with pytest.raises(lamv.InputError, match="needs one daemon's store"):
        lamv.replay(plain[0], as_published=True)
