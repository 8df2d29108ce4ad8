import math

from replay.report.formats import interval, number, p_value, percent


def test_figures_are_short_and_an_undefined_one_is_a_dash():
    assert [number(-0.001), number(2e7), percent(0.1234), percent(3e9)] == [
        *("0.00", "2.0e+07", "12.3%", "3.0e+11%")
    ]
    assert [p_value(0.0004), p_value(0.05), interval([-1, 2])] == [
        "<0.001",
        "0.050",
        "-1.00 to 2.00",
    ]
    assert {number(None), percent(math.inf), p_value(math.nan), interval([math.nan] * 2)} == {"–"}
