"""Builds the pieces of plotly figures, as the plain data that plotly.js takes."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import numpy as np

from estimators.arrays import Floats

Figure = dict[str, Any]
Trace = dict[str, Any]
Values = Sequence[Any] | Floats
Views = dict[str, Figure]  # the named figures of one chart, which the reader switches between

BLUE, GREEN, ORANGE, PURPLE, GREY = "#2f62d6", "#13896a", "#d9761a", "#8a52c7", "#6b7385"
RED, INK, PALE = "#c8414d", "#1a2030", "#dfe3ea"
PALETTE = (
    *(BLUE, ORANGE, GREEN, PURPLE, "#d4495b", "#2aa7c9"),
    *("#c9a820", "#8c5f45", "#e08bc0", "#7fae3d", "#1d3a78", "#f0b27a"),
)


def figure(traces: Sequence[Trace], **layout: Any) -> Figure:
    return {"data": list(traces), "layout": layout}


def line(name: str, x: Values | str, y: Floats, colour: str, **style: Any) -> Trace:
    """Build one line. In place of values, `x` may name one of the page's shared axes of days."""
    return {
        "name": plain(name),
        "x": x,
        "y": np.asarray(y),
        "mode": "lines",
        "line": {"color": colour, "width": 1.6, **style},
    }


def plain(text: str) -> str:
    """Escape a label, since plotly would read some HTML in it."""
    return html.escape(text, quote=False)


def packed(values: Floats) -> dict[str, str]:
    """Pack an array as 32-bit floats for plotly.js, in a quarter of the space of its text."""
    with np.errstate(over="ignore"):
        return {"dtype": "f4", "bdata": base64.b64encode(values.astype("<f4").tobytes()).decode()}


def log_axis(values: Floats, **axis: Any) -> dict[str, Any]:
    """Build a logarithmic axis, labelled at 1, 2 and 5 unless its range is too narrow or wide."""
    positive = values[values > 0]
    decades = np.log10(positive.max() / positive.min()) if positive.size else 0
    ticks = {"dtick": "D2", "tickformat": "~g"} if 0.8 < decades < 2.7 else {}
    if decades > 3:
        ticks = {"exponentformat": "power"}
    return {"type": "log", "minorloglabels": "complete", **ticks, **axis}
