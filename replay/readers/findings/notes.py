"""Collects warnings, so that a thousand files with one flaw do not bury the other flaws."""

from collections import Counter

_SHOWN_OF_A_KIND = 5


class Notes:
    def __init__(self) -> None:
        self._shown: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()
        self._seen: set[tuple[str, str]] = set()

    def add(self, kind: str, subject: str, text: str) -> None:
        """Keeps only the first warning of this kind about this file or symbol."""
        if (kind, subject) in self._seen:
            return
        self._seen.add((kind, subject))
        self._counts[kind] += 1
        if self._counts[kind] <= _SHOWN_OF_A_KIND:
            self._shown.setdefault(kind, []).append(text)

    def texts(self) -> tuple[str, ...]:
        texts = []
        for kind, shown in self._shown.items():
            more = self._counts[kind] - len(shown)
            texts += [*shown[:-1], f"{shown[-1]} (And {more} more like it.)" if more else shown[-1]]
        return tuple(texts)


def quoted(cell: object) -> str:
    """Quotes a cell's content, cut short enough for a message."""
    text = "" if cell is None else str(cell)
    return repr(text if len(text) <= 40 else f"{text[:40]}…")
