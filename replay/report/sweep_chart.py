"""Draws a sweep's chart: each setting's Sharpe ratio in the two periods, best first."""

import numpy as np

from replay.analysis.ranking import SweepSummary, setting_name
from replay.report.figures import BLUE, GREY, Figure, figure, line, plain


def ranking_chart(summary: SweepSummary) -> Figure:
    ranks = [entry.rank for entry in summary.ranking]
    names = [plain(setting_name(entry.settings)) for entry in summary.ranking]
    traces = []
    for period, colour in (("earlier", GREY), ("later", BLUE)):
        scores = [getattr(entry, period) for entry in summary.ranking]
        own = line(f"{period} period", ranks, np.array([score.sharpe for score in scores]), colour)
        points = {"mode": "markers", "marker": {"size": 9, "color": colour}, "text": names}
        rival = np.array([score.equal_weight_sharpe for score in scores])
        traces += [
            {**own, **points, "hovertemplate": "%{text}<br>%{y:.2f}"},
            line(f"equal weight, {period}", ranks, rival, colour, dash="dot", shape="hvh"),
        ]
    return figure(
        traces,
        xaxis={"title": {"text": "rank in the earlier period"}, "dtick": -(-len(ranks) // 15)},
        yaxis={"title": {"text": "Sharpe ratio after costs"}, "hoverformat": ".2f"},
    )
