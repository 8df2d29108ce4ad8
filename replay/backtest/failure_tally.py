"""Counts the days on which strategies fail, since a failure must not pass for a choice of cash."""

from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import Any

from strategy.decision import Decision
from strategy.settings import ModelSettings
from strategy.table import MANAGED
from strategy.warning import failures
from streamer.support.errors import InputError, LamvError


class FailureTally:
    def __init__(self) -> None:
        self._days = 0
        self._failed: Counter[str] = Counter()
        self._first: dict[str, tuple[date, str]] = {}
        self._plugins: set[str] = set()
        self._culprit: str | None = None  # the first failed strategy that was chosen or followed
        self._gave_weights = False  # whether all those strategies gave weights on at least one day

    def add(
        self, day: date, decision: Decision, warnings: Iterable[Any], settings: ModelSettings
    ) -> None:
        """`warnings` are all of the day's, since `managed` fails in the book."""
        self._days += 1
        self._plugins.update(settings.plugins)
        for name, cause in (failed := failures(warnings)).items():
            self._failed[name] += 1
            self._first.setdefault(name, (day, cause))
            if name in settings.relied_on:
                self._culprit = self._culprit or name
        gave = {*decision.weights, MANAGED} - failed.keys()
        self._gave_weights |= gave >= {*settings.relied_on}

    def require_weights(self) -> None:
        """Raises an error if the chosen or followed strategy failed, and never gave weights."""
        if self._culprit and not self._gave_weights:
            error = InputError if self._culprit in self._plugins else LamvError
            raise error(f"{self._sentence(self._culprit)} It never gave weights.")

    def notes(self) -> list[str]:
        return [self._sentence(name) for name in self._failed if name in self._plugins]

    def _sentence(self, name: str) -> str:
        day, cause = self._first[name]
        return (
            f"The {'plug-in' if name in self._plugins else 'strategy'} {name} failed on "
            f"{self._failed[name]} of {self._days} days, first on {day}: {cause}."
        )
