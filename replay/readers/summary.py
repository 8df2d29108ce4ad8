"""Says what was understood of the files."""

from replay.history import Coverage, History


def describe(history: History) -> str:
    """Plain text: each symbol's format, range, coverage and largest gaps, then the warnings."""
    lines = [_overview(history)]
    for coverage in history.coverage:
        lines += _symbol_lines(coverage)
    lines += [f"Warning: {warning}" for warning in history.warnings]
    return "\n".join(lines)


def _overview(history: History) -> str:
    found = [_counted(len(history.symbols), "symbol"), _counted(len(history.sessions), "day")]
    if history.sessions:
        found[-1] += f" from {history.sessions[0].day} to {history.sessions[-1].day}"
        found[-1] += "" if history.last_day_closed else " (the last is unfinished)"
    for actions, noun in ((history.splits, "split"), (history.dividends, "dividend")):
        if actions:
            found.append(_counted(len(actions), noun))
    return f"Read as {history.market}: {', '.join(found)}. Times are UTC."


def _symbol_lines(coverage: Coverage) -> list[str]:
    lines = [f"{coverage.symbol}: {'; '.join(coverage.formats)}"]
    if coverage.first is None or coverage.last is None:
        return [*lines, "  no bars"]
    # Rounded down, so that only a history with no gap shows 100%.
    share = int(coverage.share * 1000) / 10
    lines.append(
        f"  {coverage.first:%Y-%m-%d %H:%M} to {coverage.last:%Y-%m-%d %H:%M}, "
        f"{_counted(coverage.bars, 'bar')}, coverage {share:g}%"
    )
    gaps = [
        f"{length:,} min from {start:%Y-%m-%d %H:%M}" for start, length in coverage.largest_gaps
    ]
    return [*lines, f"  largest gaps: {', '.join(gaps)}" if gaps else "  no gaps"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
