from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import tomli_w

from replay.exchange.synthetic import synthetic_days
from streamer.core.bars import CLOSE, VOLUME, Bars, Gap
from streamer.storage.folder_lock import exclusive
from streamer.storage.store import BarStore, read_day, read_info
from tests.support.bar_files import write_parquet, write_store
from tests.support.cli import call_lamv
from tests.support.daemon import portfolio

FIRST = date(2024, 1, 1)
DAYS = list(synthetic_days("crypto", ("ETHUSD", "SOLUSD", "XBTUSD"), FIRST, 4, seed=1))


def seeded(*arguments):
    done = call_lamv("download", "--from-files", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_files_get_the_portfolios_symbols_and_an_unfinished_day_is_left_out(tmp_path, caplog):
    (files := tmp_path / "files").mkdir()
    for column, symbol in enumerate(DAYS[0].symbols):
        bars = Bars.joined([day.column(column) for day in DAYS]).between(0, DAYS[3].session.end - 9)
        local = pd.to_datetime((bars.minutes + 60) * 60, unit="s")
        table = {"time": local, "close": bars.values[CLOSE], "volume": bars.values[VOLUME]}
        pd.DataFrame(table).to_csv(files / f"{symbol}.csv", index=False)
    tables = {"portfolios": {"p": portfolio("ccxt:kraken", ("ADA/USD", "BTC/USD", "ETH/USD"))}}
    (config := tmp_path / "lamv.toml").write_text(tomli_w.dumps(tables))
    flags = ("--config", config, "--timezone", "+01:00", "--from", "2024-01-02")
    said = seeded(files, *flags, "--out", tmp_path / "store")
    assert said.endswith("holds BTC/USD, ETH/USD from 2024-01-02 to 2024-01-03.\n")
    assert "no ADA/USD" in caplog.text
    assert "2024-01-04 is left out" in caplog.text
    day = read_day(BarStore(tmp_path / "store").path(DAYS[2].session.day))
    np.testing.assert_array_equal(day.values[CLOSE], DAYS[2].values[CLOSE][:, [2, 0]])


def test_stocks_bring_their_splits(tmp_path):
    days = list(synthetic_days("stocks", ("AAPL", "MSFT"), date(2024, 1, 2), 2, seed=1))
    days[1].values[:VOLUME, :, 0] /= 4
    days[1].values[VOLUME, :, 0] *= 4
    files = write_parquet(tmp_path / "files", days)
    (files / "splits.csv").write_text(
        "ticker,execution_date,split_from,split_to\nAAPL,2024-01-03,1,4"
    )
    seeded(files, "--venue", "alpaca", "--out", tmp_path / "store")
    assert read_info(tmp_path / "store" / "2024-01-03.parquet").market == "stocks"
    assert "AAPL,2024-01-03,1.0,4.0" in (tmp_path / "store" / "splits.csv").read_text()


def test_stored_bars_never_change_and_gaps_are_filled_as_a_revision(tmp_path):
    start, values = DAYS[0].session.start, 2 * DAYS[0].values
    values[:, :100, 0] = np.nan
    before = replace(DAYS[0], values=values, gaps=(Gap("ETHUSD", start, start + 100),))
    store = write_store(tmp_path / "store", [before], "crypto")
    seeded(write_parquet(tmp_path / "files", DAYS[:2]), "--out", store.folder)
    after = read_day(store.path(FIRST))
    values[:, :100, 0] = DAYS[0].values[:, :100, 0]
    np.testing.assert_array_equal(after.values, values)
    assert (after.gaps, after.revision, len(store.days())) == ((), 1, 2)
    assert read_day(store.superseded_path(FIRST, 0)).gaps == before.gaps


def test_what_cannot_be_seeded_is_one_message(tmp_path):
    files, state = write_parquet(tmp_path / "files", DAYS[:1]), tmp_path / "state"
    (state / "journal").mkdir(parents=True)
    out = ("--out", state / "bars" / "p")
    with exclusive(state, ""):
        for arguments, cause in [
            (("--from-files", files), "Stop the daemon"),
            (("--from-files", files, "DOTUSD"), "hold no DOTUSD, only ETHUSD, SOLUSD, XBTUSD"),
            (("--from-files", files, "--from", "2025-01-01"), "no whole trading day between"),
            (("--timezone", "UTC"), "need --from-files"),
        ]:
            done = call_lamv("download", *arguments, *out)
            assert done.returncode == 2
            assert cause in done.stderr
    assert not (state / "bars").exists()
