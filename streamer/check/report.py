"""Runs one check at a time, and keeps what each found."""

import logging
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, NamedTuple

from msgspec import Struct

from streamer.support.errors import LamvError
from streamer.support.secrets import redact

Result = Literal["ok", "note", "failed"]
_MOST_WARNINGS = 3


class Verdict(NamedTuple):
    result: Result
    text: str  # what was found and, unless it is ok, the remedy


class Finding(Struct, frozen=True):
    portfolio: str | None  # None for what all portfolios share
    name: str
    result: Result
    text: str


def ok(text: str) -> Verdict:
    return Verdict("ok", text)


def note(text: str) -> Verdict:
    return Verdict("note", text)


def failed(text: str) -> Verdict:
    return Verdict("failed", text)


class Report:
    """`on_finding` gets each finding as soon as it is made."""

    def __init__(self, on_finding: Callable[[Finding], None]) -> None:
        self.findings: list[Finding] = []
        self._on_finding = on_finding

    @property
    def ok(self) -> bool:
        return all(finding.result != "failed" for finding in self.findings)

    async def run(
        self, name: str, check: Awaitable[Verdict], portfolios: Sequence[str | None] = (None,)
    ) -> bool:
        """Record a check's verdict for each of these portfolios. Returns False if it failed.

        An error fails the check, in the words that the daemon would have used. If the daemon's
        code only logs a warning, as when a request works at the second try, that makes a note.
        """
        with _logged_warnings() as warnings:
            try:
                result, text = await check
            except LamvError as error:
                result, text = failed(str(error))
            except Exception as error:
                result, text = failed(
                    f"An unexpected error: {error!r:.200}. This is a fault in lamv. Please report "
                    "it, with the file that `lamv check --save FILE` writes."
                )
        if result != "failed" and warnings:
            result, text = note(" ".join([text, *list(warnings)[:_MOST_WARNINGS]]))
        for portfolio in portfolios:
            self.findings.append(Finding(portfolio, name, result, redact(text)))
            self._on_finding(self.findings[-1])
        return result != "failed"


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: dict[str, None] = {}  # in order, and each once

    def emit(self, record: logging.LogRecord) -> None:
        self.texts[record.getMessage()] = None


@contextmanager
def _logged_warnings() -> Iterator[dict[str, None]]:
    logger, handler = logging.getLogger("streamer"), _Warnings()
    logger.addHandler(handler)
    try:
        yield handler.texts
    finally:
        logger.removeHandler(handler)
