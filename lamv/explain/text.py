"""Writes an explanation as plain text for a terminal."""

from lamv.explain.reasons import Explanation, GroupExplanation, SymbolExplanation
from replay.report.formats import percent, signed_percent
from replay.report.terminal import paragraphs, table
from strategy.table import strategy_named
from streamer.support.printable import printable

_RISKS = {
    "window": "the window's daily {} returns",
    "intraday": "that day's {} bars",
    "posterior": "that day's {} bars and the fitted forecast",
    "realised": "C, the realised-covariance forecast",
}
_MEANS = {
    "regular": "The mean is the window's mean daily return.",
    "adjusted": "The mean is the window's mean liquidity-adjusted daily return: nobody earns it.",
    None: "It uses no mean.",
}


def explanation_text(explanation: Explanation) -> str:
    columns = [
        "weight",
        "change",
        *["mean"] * bool(explanation.series),
        "volatility",
        "risk share",
        "cap",
    ]
    columns += ["followed", "aim", "goal"] * bool(explanation.follow)
    rows = [
        [printable(row.symbol), *(_cell(row, name) for name in columns), row.limit or "none"]
        for row in explanation.symbols
    ]
    rows.append(["cash", percent(explanation.cash), *[""] * len(columns)])
    notes = [_note(row) for row in explanation.symbols]
    notes += map(_group_note, explanation.groups)
    notes += [f"Warning ({warning.code}): {warning.text}" for warning in explanation.warnings]
    lines = table(["symbol", *columns, "limit"], rows).splitlines()
    return "\n\n".join(
        [paragraphs(_lead(explanation)), "\n".join(map(str.rstrip, lines)), paragraphs(notes)]
    )


def _lead(explanation: Explanation) -> list[str]:
    title = (
        f"{explanation.portfolio}, {explanation.day}: {strategy_named(explanation.strategy).label}"
    )
    if explanation.follow:
        title += f", following {strategy_named(explanation.follow).label}"
    figures = {
        "turnover": explanation.turnover,
        "forecast volatility": explanation.volatility,
        "target": explanation.target_volatility,
    }
    known = [f"{name} {value:.1%}" for name, value in figures.items() if value is not None]
    if explanation.risk_aversion is not None:
        known.append(f"risk aversion {explanation.risk_aversion:.3g}")
    risk = _RISKS[explanation.covariance].format(explanation.series)
    terms = [
        _MEANS[explanation.series]
        if explanation.series or strategy_named(explanation.follow or explanation.strategy).rule
        else "",
        f"Volatility is annual, from {risk}.",
        f"The change is since {explanation.previous_day}."
        if explanation.previous_day
        else "It is the first day.",
        "The aim is the followed weight, smoothed; the goal is the aim within the limits."
        * bool(explanation.follow),
    ]
    heading = [f"{title} (from {explanation.source})", ", ".join(known).capitalize()]
    return [*filter(None, heading), " ".join(filter(None, terms))]


def _cell(row: SymbolExplanation, name: str) -> str:
    value = getattr(row, name.replace(" ", "_"))
    if name in ("change", "mean"):
        return signed_percent(value, 3 if name == "mean" else 1)
    return percent(value)


def _group_note(group: GroupExplanation) -> str:
    state = f"is {group.place} its {group.binds}imum" if group.binds else "does not bind"
    allowed = f"{group.min:.1%} to {group.max:.1%}"
    return f"The group {group.name} has {group.weight:.1%}. It may have {allowed}, and {state}."


def _note(row: SymbolExplanation) -> str:
    notes = [row.reason, *(f"Warning ({warning.code}): {warning.text}" for warning in row.warnings)]
    if row.flagged:
        days = ", ".join(f"{flag.day} ({flag.code})" for flag in row.flagged)
        notes.append(f"Flagged in its window: {days}.")
    return f"{row.symbol}: {' '.join(notes)}"
