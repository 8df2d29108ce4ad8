"""The pieces from which plotly figures are built, as the plain data that plotly.js takes."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.arrays import Floats

Figure = dict[str, Any]
Trace = dict[str, Any]

BLUE, GREEN, ORANGE, PURPLE, GREY = "#2f62d6", "#13896a", "#d9761a", "#8a52c7", "#6b7385"
PALE = "#dfe3ea"
PALETTE = (
    *(BLUE, ORANGE, GREEN, PURPLE, "#d4495b", "#2aa7c9"),
    *("#c9a820", "#8c5f45", "#e08bc0", "#7fae3d", "#1d3a78", "#f0b27a"),
)
_DIGITS = 5


def figure(traces: Sequence[Trace], **layout: Any) -> Figure:
    return {"data": list(traces), "layout": layout}


def line(name: str, x: Sequence[Any], y: Floats, colour: str, **style: Any) -> Trace:
    return {
        "name": plain(name),
        "x": x,
        "y": rounded(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.6, **style},
    }


def plain(text: str) -> str:
    """plotly reads some HTML in its labels."""
    return html.escape(text, quote=False)


def rounded(values: Floats) -> list[float]:
    """Enough digits for a picture, in a third of the space."""
    return [float(f"{value:.{_DIGITS}g}") for value in np.asarray(values).tolist()]


def log_axis(values: Floats, **axis: Any) -> dict[str, Any]:
    """Labelled at 1, 2 and 5, unless the range is too narrow or too wide for that."""
    positive = values[values > 0]
    decades = np.log10(positive.max() / positive.min()) if positive.size else 0
    ticks = {"dtick": "D2", "tickformat": "~g"} if 0.8 < decades < 2.7 else {}
    if decades > 3:
        ticks = {"exponentformat": "power"}
    return {"type": "log", "minorloglabels": "complete", **ticks, **axis}
