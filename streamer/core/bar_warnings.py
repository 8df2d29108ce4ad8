"""Says what a day's bars lack. It depends on stored facts alone, so a replay says the same."""

from estimators.arrays import Mask
from strategy.warning import MessageWarning
from streamer.core.bars import Gap, runs
from streamer.core.calendars import Session, minute_time

# Shorter silences are ordinary in thin markets.
SYMBOL_SILENCE_MINUTES = 30
MARKET_SILENCE_MINUTES = 5
_SPANS_NAMED = 3


def bar_warnings(
    session: Session, symbols: tuple[str, ...], traded: Mask, gaps: tuple[Gap, ...]
) -> tuple[MessageWarning, ...]:
    """The day's warnings of gaps and silences. `traded` (T, N) marks the minutes with a bar."""
    warnings = []
    for symbol in sorted({gap.symbol for gap in gaps}):
        spans = [(gap.start, gap.end) for gap in sorted(gaps) if gap.symbol == symbol]
        text = f"The data of {symbol} could not be repaired for {_describe(spans)}."
        warnings.append(MessageWarning("unrepaired_gap", symbol, text))
    if traded.all():
        return tuple(warnings)

    outages = _silences(session, traded.max(axis=1), MARKET_SILENCE_MINUTES)
    if outages:
        text = f"No symbol has a bar for {_describe(outages)}."
        warnings.append(MessageWarning("missing_minutes", None, text))
    for symbol, minutes in zip(symbols, traded.T, strict=True):
        # A symbol with no bar at all sits the day out, with a warning of its own.
        silences = _silences(session, minutes, SYMBOL_SILENCE_MINUTES) if minutes.any() else []
        if set(silences) - set(outages):
            text = f"{symbol} has no bar for {_describe(silences)}: halted, thin or missing."
            warnings.append(MessageWarning("missing_minutes", symbol, text))
    return tuple(warnings)


def _silences(session: Session, traded: Mask, shortest: int) -> list[tuple[int, int]]:
    return [
        (session.start + start, session.start + end)
        for start, end in runs(~traded)
        if end - start >= shortest
    ]


def _describe(spans: list[tuple[int, int]]) -> str:
    total = sum(end - start for start, end in spans)
    named = ", ".join(
        f"{minute_time(start):%H:%M}–{minute_time(end):%H:%M}"
        for start, end in spans[:_SPANS_NAMED]
    )
    more = f" and {len(spans) - _SPANS_NAMED} more" if len(spans) > _SPANS_NAMED else ""
    return f"{total} minute{'s' * (total != 1)} ({named} UTC{more})"
