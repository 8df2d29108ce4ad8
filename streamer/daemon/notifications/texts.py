"""Words the notifications."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from streamer.daemon.notifications.services import Notification
from streamer.support.printable import printable
from streamer.wire.messages import WeightsMessage

_DATE = re.compile(r"(\bon )?(?<!\d)(\d{4}-\d\d-\d\d)(?!\d)")
_SMALLEST_SHOWN = 0.0005  # a share below this would be rounded to 0.0%


def about_weights(
    name: str, messages: Sequence[WeightsMessage], before: Mapping[str, float] | None
) -> Notification:
    """One notification for all these days. It names the newest day, and no other date.

    `before` holds the weights that the reader last heard of, and is None if there were none.
    """
    newest = messages[-1]
    lines = [f"Weights of {name} for {newest.day}:"]
    largest_first = sorted(newest.weights.items(), key=lambda pair: -pair[1])
    lines += [f"{symbol} {_percent(weight)}" for symbol, weight in largest_first if weight > 0]
    if newest.cash >= _SMALLEST_SHOWN:
        lines.append(f"Cash {_percent(newest.cash)}")
    lines += ["", *_changes(newest.weights, before)]
    if len(messages) > 1:
        lines += ["", "Several days were caught up. These are the weights of the newest."]
    if warnings := _warnings(messages):
        lines += ["", "Warnings:", *warnings]
    return Notification("info", f"lamv: new weights for {name}", _joined(lines))


def about_problems(problems: Iterable[tuple[str, str]], *, over: bool) -> Notification:
    """`problems` are pairs of a portfolio and a text. A text that several share is given once."""
    portfolios: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for name, text in problems:
        portfolios[text][name] = None
    lines = [f"{', '.join(names)}: {text}" for text, names in portfolios.items()]
    if over:
        return Notification(
            "success", "lamv: a problem is over", _joined(["This is over:", *lines])
        )
    return Notification("failure", "lamv has a problem", _joined(lines))


def _changes(weights: Mapping[str, float], before: Mapping[str, float] | None) -> list[str]:
    if before is None:
        return ["These are the first weights."]
    lines = []
    for symbol in sorted({*weights, *before}):
        old, new = (_percent(shares.get(symbol, 0.0)) for shares in (before, weights))
        if old != new:
            lines.append(f"{symbol} from {old} to {new}")
    return ["Changes:", *lines] if lines else ["No weight changed by as much as 0.1%."]


def _warnings(messages: Sequence[WeightsMessage]) -> list[str]:
    """All of the newest day's, and one of each other kind that the earlier days had."""
    *earlier, newest = messages
    texts = [warning.text for warning in newest.warnings]
    kinds = {(warning.code, warning.symbol) for warning in newest.warnings}
    for message in reversed(earlier):
        for warning in message.warnings:
            if (warning.code, warning.symbol) not in kinds:
                kinds.add((warning.code, warning.symbol))
                texts.append(f"{message.day}: {warning.text}")
    return [_with_relative_dates(text, newest.day) for text in texts]


def _with_relative_dates(text: str, day: date) -> str:
    """Turns "on 2025-03-04" into "3 days earlier", so that no one takes it for the weights' day."""

    def relative(match: re.Match[str]) -> str:
        try:
            days = (date.fromisoformat(match[2]) - day).days
        except ValueError:
            return match[0]
        if not days:
            return match[0]
        return f"{abs(days)} day{'s' * (abs(days) > 1)} {'earlier' if days < 0 else 'later'}"

    return _DATE.sub(relative, text)


def _percent(share: float) -> str:
    return "under 0.1%" if 0 < share < _SMALLEST_SHOWN else f"{share:.1%}"


def _joined(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
