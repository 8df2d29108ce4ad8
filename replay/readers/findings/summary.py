"""Says what was understood of the files."""

from collections import Counter

from replay.history import Coverage, History, SourceRows

_SOURCES_SHOWN = 10


def describe(history: History, every_source: bool = False) -> str:
    """Describes each symbol's format, range, coverage and gaps, then the rows and the warnings."""
    lines = [_overview(history)]
    for coverage in history.coverage:
        lines += _symbol_lines(coverage)
    lines += _source_lines(history.sources, every_source)
    lines += [f"Warning: {warning}" for warning in history.warnings]
    return "\n".join(lines)


def _source_lines(sources: tuple[SourceRows, ...], every_source: bool) -> list[str]:
    """Sums up the sources, then lists them: all if asked, or else up to ten that lose rows."""
    if len(sources) < 2:
        return [_rows_line(source) for source in sources]
    reasons = sum((Counter(dict(source.left_out)) for source in sources), Counter[str]())
    read, used = sum(source.read for source in sources), sum(source.used for source in sources)
    whole = SourceRows(_counted(len(sources), "source"), read, used, tuple(reasons.most_common()))
    shown = list(sources)
    if not every_source and len(sources) > _SOURCES_SHOWN:
        shown = [source for source in sources if source.left_out or source.unread][:_SOURCES_SHOWN]
    lines = [_rows_line(whole), *(f"  {_rows_line(source)}" for source in shown)]
    hidden = len(sources) - len(shown)
    return [*lines, f"  ({hidden:,} not shown: --check lists all)"] if hidden else lines


def _rows_line(source: SourceRows) -> str:
    if source.unread:
        return f"{source.name}: left out, as {source.unread}"
    line = f"{source.name}: {_counted(source.read, 'row')} read, {source.used:,} used"
    reasons = ", ".join(f"{rows:,} {reason}" for reason, rows in source.left_out)
    lost = sum(rows for _, rows in source.left_out)
    return f"{line}, {lost:,} left out ({reasons})" if lost else line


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
