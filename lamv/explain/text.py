"""An explanation as plain text for a terminal."""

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
    "regular": "The mean is a day's, over the window.",
    "adjusted": "The mean is a day's, of the window's liquidity-adjusted returns: nobody earns it.",
    None: "It uses no mean.",
}


def explanation_text(it: Explanation) -> str:
    columns = ["weight", "change", *["mean"] * bool(it.series), "volatility", "risk share", "cap"]
    columns += ["followed", "aim", "goal"] * bool(it.follow)
    rows = [
        [printable(row.symbol), *(_cell(row, name) for name in columns), row.limit or "none"]
        for row in it.symbols
    ]
    rows.append(["cash", percent(it.cash), *[""] * len(columns)])
    notes = [_note(row) for row in it.symbols]
    notes += map(_group_note, it.groups)
    notes += [f"Warning ({warning.code}): {warning.text}" for warning in it.warnings]
    lines = table(["symbol", *columns, "limit"], rows).splitlines()
    return "\n\n".join(
        [paragraphs(_lead(it)), "\n".join(map(str.rstrip, lines)), paragraphs(notes)]
    )


def _lead(it: Explanation) -> list[str]:
    title = f"{it.portfolio}, {it.day}: {strategy_named(it.strategy).label}"
    if it.follow:
        title += f", following {strategy_named(it.follow).label}"
    figures = {
        "turnover": it.turnover,
        "forecast volatility": it.volatility,
        "target": it.target_volatility,
    }
    known = [f"{name} {value:.1%}" for name, value in figures.items() if value is not None]
    if it.risk_aversion is not None:
        known.append(f"risk aversion {it.risk_aversion:.3g}")
    terms = [
        _MEANS[it.series] if it.series or strategy_named(it.follow or it.strategy).rule else "",
        f"Volatility is a year's, from {_RISKS[it.covariance].format(it.series)}.",
        f"The change is since {it.previous_day}." if it.previous_day else "It is the first day.",
        "The aim is the followed weight, smoothed; the goal is the aim within the limits."
        * bool(it.follow),
    ]
    heading = [f"{title} (from {it.source})", ", ".join(known).capitalize()]
    return [*filter(None, heading), " ".join(filter(None, terms))]


def _cell(row: SymbolExplanation, name: str) -> str:
    value = getattr(row, name.replace(" ", "_"))
    if name in ("change", "mean"):
        return signed_percent(value, 3 if name == "mean" else 1)
    return percent(value)


def _group_note(group: GroupExplanation) -> str:
    state = f"is at its {group.binds}imum" if group.binds else "does not bind"
    allowed = f"{group.min:.1%} to {group.max:.1%}"
    return f"The group {group.name} has {group.weight:.1%}. It may have {allowed}, and {state}."


def _note(row: SymbolExplanation) -> str:
    notes = [row.reason, *(f"Warning ({it.code}): {it.text}" for it in row.warnings)]
    if row.flagged:
        days = ", ".join(f"{it.day} ({it.code})" for it in row.flagged)
        notes.append(f"Flagged in its window: {days}.")
    return f"{row.symbol}: {' '.join(notes)}"
