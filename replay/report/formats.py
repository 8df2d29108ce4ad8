"""Writes figures for people to read. An undefined figure is written as a dash."""

import math

MISSING = "–"


def number(value: float | None, spec: str = ".2f") -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    # A short backtest can annualise to an absurd return.
    if abs(value) >= 1e5 and spec.endswith(("f", "%")):
        return f"{value * 100:.1e}%" if spec.endswith("%") else f"{value:.1e}"
    return format(value, f"z{spec}")


def percent(value: float | None, decimals: int = 1) -> str:
    return number(value, f".{decimals}%")


def signed_percent(value: float | None, decimals: int = 1) -> str:
    text = percent(value, decimals)
    return f"+{text}" if text[0].isdigit() and text.strip("0.%") else text


def amount(value: float | None) -> str:
    """Write an amount to two digits, as in "1.2 million"."""
    if value is None or not math.isfinite(value):
        return MISSING
    value = float(f"{value:.2g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if value >= size:
            return f"{value / size:g} {word}"
    return f"{value:,g}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else number(value, ".3f")


def interval(bounds: list[float]) -> str:
    low, high = map(number, bounds)
    return MISSING if low == MISSING else f"{low} to {high}"
