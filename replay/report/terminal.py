"""Writes results as plain text for a terminal."""

import textwrap
from collections.abc import Sequence

from replay.analysis.ranking import SweepSummary, setting_name
from replay.analysis.summary import Summary
from replay.report.formats import interval, number, percent
from strategy.table import MANAGED
from streamer.support.printable import printable

ONE_SYMBOL = "One symbol gets daily statistics but no weights: a portfolio needs two or more."
_ALL_CASH = (
    "A strategy that was never invested has no Sharpe ratio. It stays in cash while no asset's "
    "mean return over the window is positive, or fewer than two assets have a full window."
)
_WIDTH = 100
_FAULTS_SHOWN = 10


def replay_text(summary: Summary) -> str:
    verdict = summary.verdict
    if not summary.decisions:
        return "\n\n".join(
            [*_faults(summary), paragraphs((summary.chosen_verdict or verdict).details)]
        )
    shown = {name: summary.net[name] for name in summary.strategies}
    terms = "tmv is traditional mean-variance, lamv its liquidity-adjusted twin. "
    header = (
        *("strategy", "before costs", "net Sharpe", "95% interval"),
        *("return", "drawdown", "turnover", "invested"),
    )
    rows = [
        (
            printable(name),
            number(summary.paper[name].sharpe, ".3f"),
            number(net.sharpe, ".3f"),
            interval(net.sharpe_interval),
            *map(percent, (net.annual_return, net.worst_drawdown, net.turnover, net.invested)),
        )
        for name, net in shown.items()
    ]
    lead = (
        f"Decisions: {summary.decisions}, from {summary.first_decision} to "
        f"{summary.last_decision}. {terms * summary.settings.paper_model}"
        "The column 'before costs' is the cost-free account's Sharpe ratio; all else pays "
        f"{summary.settings.cost_bps:g} bps. The return is annual, and the turnover daily."
    )
    parts = [*_faults(summary), paragraphs([lead]), table(header, rows)]
    # The note on staying in cash does not apply to a plug-in, nor to `managed` following one.
    plugins = summary.settings.plugins
    own = {*plugins, *[MANAGED] * (summary.settings.follow in plugins)}
    if any(net.invested == 0 for name, net in shown.items() if name not in own):
        parts.append(paragraphs([_ALL_CASH if len(summary.coverage) > 1 else ONE_SYMBOL]))
    for judged in filter(None, (summary.chosen_verdict, verdict)):
        parts.append(paragraphs([judged.headline, *judged.details]))
    if summary.warnings:
        kinds = ", ".join(f"{kind.code} {kind.days}" for kind in summary.warnings)
        parts.append(paragraphs([f"Days with a warning: {kinds}."]))
    return "\n\n".join(parts)


def _faults(summary: Summary) -> list[str]:
    lines = [f"{fault.code}: {fault.text}" for fault in summary.data_faults[:_FAULTS_SHOWN]]
    if more := len(summary.data_faults[_FAULTS_SHOWN:]):
        lines.append(f"And {more} more, which the report lists.")
    return [paragraphs(["Data faults:", *lines])] if lines else []


def sweep_text(summary: SweepSummary) -> str:
    header = ("setting", "earlier Sharpe", "later Sharpe", "later rank", "later return")
    rows = [
        (
            setting_name(entry.settings),
            *(number(score.sharpe, ".3f") for score in (entry.earlier, entry.later)),
            str(entry.later_rank),
            percent(entry.later.annual_return),
        )
        for entry in summary.ranking
    ]
    lead = (
        f"After costs, best first. Ranked on {summary.earlier.first_day} to "
        f"{summary.earlier.last_day}, checked on {summary.later.first_day} to "
        f"{summary.later.last_day}."
    )
    return "\n\n".join([paragraphs([lead]), table(header, rows), paragraphs(summary.findings)])


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lays out a table, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in (header, *rows)
    )


def paragraphs(texts: Sequence[str]) -> str:
    lines = (textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False) for text in texts)
    return "\n".join(lines)
