"""What the readers assume is said, and the advice of their messages works."""

import pytest

from replay.readers import describe
from tests.replay.readers.markets import assert_holds, bare, full, laid_out, local, plain, ticks
from tests.replay.readers.saving import read, refusal, write

TRADES, BARS, PLAIN = ticks(), full(), plain()
BROKER = "Etc/GMT-2"


def metatrader_4(zone):
    day, clock = local(PLAIN, "%Y.%m.%d", zone), local(PLAIN, "%H:%M", zone)
    return bare(PLAIN, "day clock OHLCV", day=day, clock=clock)


def stream_of_binance(zone):
    when = local(TRADES, "%Y-%m-%d %H:%M:%S.%f", zone)
    return laid_out(TRADES, "trade_time=when price size is_buyer_maker=zero", when=when)


@pytest.mark.parametrize(
    ("name", "table", "expected"),
    [
        ("BTCUSD1.csv", metatrader_4, PLAIN),
        ("BTCUSD_M1.csv", lambda zone: PLAIN.assign(time=local(PLAIN, zone=zone)), PLAIN),
        (
            "btc_1m.csv",
            lambda zone: PLAIN.assign(time=local(PLAIN, zone=zone), symbol="BINANCE:BTCUSD"),
            PLAIN,
        ),
        ("BTCUSD_trades.csv", stream_of_binance, BARS),
    ],
)
def test_crypto_times_without_a_zone_are_utc_with_a_warning(tmp_path, name, table, expected):
    path = write(tmp_path / name, table("UTC"))
    history = assert_holds(path, {"BTCUSD": expected}, f"{name} name no zone")
    assert "Warning: The times in" in describe(history)
    assert "--timezone" in history.warnings[0]
    assert_holds(write(path, table(BROKER)), {"BTCUSD": expected}, timezone="+02:00")


def test_many_files_without_a_zone_get_one_warning(tmp_path):
    in_utc = local(PLAIN, zone="UTC")
    for coin in ("BTC", "ETH", "SOL"):
        write(tmp_path / f"{coin}USD.csv", PLAIN.assign(time=in_utc))
    write(tmp_path / "XRPUSD.csv", laid_out(PLAIN, "time=s OHLCV end", end=in_utc))
    (warning,) = read(tmp_path)[0].warnings
    assert "BTCUSD.csv and 2 more name no zone" in warning


@pytest.mark.parametrize(
    ("name", "zone"),
    [
        ("Time (KST)", "Asia/Seoul"),
        ("캔들기준시간(KST 기준)", "Asia/Seoul"),
        ("時刻JST", "Asia/Tokyo"),
        ("Time (ET)", "America/New_York"),
        ("time_utc", "UTC"),
        ("Time (UTC+8)", "Asia/Singapore"),
        ("Date GMT-03:00", "America/Sao_Paulo"),
        ("Date/Time (Asia/Kolkata)", "Asia/Kolkata"),
    ],
)
def test_a_zone_in_the_header_is_honoured_also_with_columns(csv_path, name, zone):
    table = PLAIN.assign(time=local(PLAIN, zone=zone)).rename(columns={"time": name})
    assert_holds(write(csv_path, table), {"BTCUSDT": PLAIN})
    write(csv_path, table.rename(columns={"volume": "Menge"}))
    assert_holds(csv_path, {"BTCUSDT": PLAIN}, columns=tuple(PLAIN.columns))


def test_upbits_korean_header(csv_path):
    table = laid_out(BARS, "seoul OHLC quote_volume volume", seoul=local(BARS, zone="Asia/Seoul"))
    table.columns = ["시간(KST)", "시가", "고가", "저가", "종가", "누적거래금액", "누적거래량"]
    assert_holds(write(csv_path, table[::-1].to_csv()), {"BTCUSDT": BARS})


def test_only_metatraders_layout_loses_the_digit_of_its_name(tmp_path):
    assert_holds(write(tmp_path / "BTCUSD1.csv", PLAIN), {"BTCUSD1": PLAIN})


def test_a_coin_in_two_cases_is_one(tmp_path):
    write(tmp_path / "btc_1m.csv", PLAIN[:30])
    write(tmp_path / "BTC_1m_2.csv", PLAIN[30:])
    assert_holds(tmp_path, {"BTC": PLAIN})
    assert_holds(tmp_path, {"BTC": PLAIN}, symbols=("btc",))


def test_the_average_of_interactive_brokers_is_the_vwap(tmp_path):
    table = laid_out(PLAIN, "date=iso OHLCV average=low barCount=three")
    expected = PLAIN.assign(quote_volume=PLAIN["low"] * PLAIN["volume"])
    assert_holds(write(tmp_path / "AAPL.csv", table), {"AAPL": expected}, market="stocks")


@pytest.mark.parametrize("form", ["%H%M", "%H:%M"])
def test_times_of_day_beside_a_date_of_unknown_name(csv_path, form):
    day, clock = local(PLAIN, "%Y%m%d", "UTC"), local(PLAIN, form, "UTC")
    write(csv_path, laid_out(PLAIN, "data time=clock OHLCV", data=day, clock=clock))
    assert "column `date`, in the header or with --columns" in refusal(csv_path)
    columns = ("date", *PLAIN.columns)
    assert_holds(csv_path, {"BTCUSDT": PLAIN}, "read by --columns", columns=columns, timezone="UTC")


def test_renaming_is_advised_only_if_a_column_is_left_to_rename(csv_path):
    message = refusal(write(csv_path, laid_out(PLAIN, "time=s OHLC")))
    assert "lack a volume" in message
    assert "export the table again" in message
    assert "rename" not in message.partition("lack")[2]
    write(csv_path, laid_out(PLAIN, "time=s OHLC Menge=three"))
    assert "rename the column" in refusal(csv_path)


def test_an_alias_of_a_name_without_bars_is_pointed_out(csv_path):
    former = frozenset(["BTCUSDT", "ETTHUSDT"])
    write(csv_path, PLAIN)
    assert_holds(csv_path, {"BTCUSDT": PLAIN}, "alias renames ETTHUSDT", former_names=former)
    assert_holds(csv_path, {"BTCUSDT": PLAIN}, former_names=former, symbols=("BTCUSDT",))
