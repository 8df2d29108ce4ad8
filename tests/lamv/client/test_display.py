from lamv.client.display import format_intraday, format_weights
from streamer.wire.messages import LiquidityMeasures, MessageWarning
from tests.support.published import intraday_of, weights_of

MEASURES = LiquidityMeasures(0.5, 1.25, None)


def test_weights_show_shares_cash_and_warnings_as_text():
    warning = MessageWarning("no_trades", "B", "[red]B\x1b[2J\nis out.")
    changes = {"weights": {"A": 0.25, "B": 0.0}, "cash": 0.75, "liquidity": MEASURES}
    assert format_weights(weights_of(7, warnings=[warning], **changes)).splitlines() == [
        "crypto  2025-03-07  enhanced_lamv  valid until 2025-03-09 00:00 UTC",
        "  A      25.0%  " + "#" * 10,
        "  B       0.0%",
        "  cash   75.0%  " + "#" * 30,
        "  liquidity: jump 0.5, diffusion 1.25, composite undefined",
        r"  warning (no_trades): [red]B\x1b[2J\nis out.",
    ]


def test_a_minute_shows_volatilities_and_not_variances():
    regular = {"symbols": ["A"], "returns": [0.01], "covariance": [[0.0004]]}
    adjusted = {"adjusted_returns": [-0.02], "adjusted_covariance": [[0.0009]]}
    lines = format_intraday(intraday_of(7, 61, **regular, **adjusted)).splitlines()
    assert lines[0] == "crypto  2025-03-07 01:00 UTC  minute 61 of the day"
    assert lines[2].split() == ["A", "+1.00%", "-2.00%", "2.00%", "3.00%"]
