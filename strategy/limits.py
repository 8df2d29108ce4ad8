"""Defines the limits on one day's weights: a cap for each asset, a budget, and the groups."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats
from estimators.search import FitError
from strategy.settings import DEFAULT_CAP, Group, ModelSettings
from strategy.solver import compiled, tolerances
from strategy.warning import MessageWarning

SLACK = 1e-9  # how far a group's sum may miss its limit, as solvers are not exact
# If rounding keeps the solver from the first tolerance, its solution must meet the second.
_TOLERANCES = tolerances(1e-12) | tolerances(1e-9, "reduced_")
# The solver tries these settings in turn. The problems are already scaled, and Clarabel now and
# then stalls on one that it has scaled again, so the first attempt turns its scaling off. The
# second turns it on and takes shorter steps, for variances that are orders of magnitude apart.
ATTEMPTS = (
    _TOLERANCES | {"equilibrate_enable": False},
    _TOLERANCES | {"equilibrate_enable": True, "max_step_fraction": 0.9},
    tolerances(1e-9) | tolerances(1e-9, "reduced_"),  # for a covariance that is far from full rank
)


class GroupLimit(NamedTuple):
    name: str
    members: tuple[bool, ...]  # (K,) whether each asset that takes part is in the group
    least: float
    most: float


@dataclass(frozen=True)
class Limits:
    """Holds the limits of the K assets that take part. It is hashable, so caches can use it."""

    cap_values: tuple[float, ...]
    budget: float = 1.0
    groups: tuple[GroupLimit, ...] = ()

    @classmethod
    def of(
        cls,
        caps: Floats,
        symbols: Sequence[str],
        groups: Mapping[str, Group],
        frozen: Mapping[str, float] | None = None,
        budget: float = 1.0,
    ) -> Self:
        """Builds the limits of these symbols. `frozen` holdings use up part of their groups'."""
        limits = []
        for name, group in sorted(groups.items()):
            own = set(group.symbols)
            taken = math.fsum(weight for symbol, weight in (frozen or {}).items() if symbol in own)
            members = tuple(symbol in own for symbol in symbols)
            least, most = max(group.min - taken, 0.0), max(group.max - taken, 0.0)
            limits.append(GroupLimit(name, members, least, most))
        return cls(tuple(caps.tolist()), budget, tuple(limits))

    @cached_property
    def plain_caps(self) -> Floats:
        return np.array(self.cap_values)

    @cached_property
    def caps(self) -> Floats:
        """Returns the caps, with 0 for the members of a group that has no room left."""
        closed = np.array([group.members for group in self.groups if not group.most], np.bool_)
        return np.where(closed.any(axis=0), 0.0, self.plain_caps)

    @cached_property
    def group_figures(self) -> dict[str, Floats]:
        """Returns the groups as arguments for `strategy.problems`, or nothing without groups."""
        if not self.groups:
            return {}
        _, *columns = zip(*self.groups, strict=True)
        arrays = (np.array(column, float) for column in columns)
        return dict(zip(("members", "least", "most"), arrays, strict=True))

    def figures(self) -> dict[str, Floats | float]:
        return {"caps": self.caps, "budget": self.budget, **self.group_figures}

    def group_sums(self, weights: Floats) -> Floats:
        return self.group_figures["members"] @ weights if self.groups else np.empty(0)

    def keep_groups(self, weights: Floats, slack: float = SLACK) -> bool:
        sums = zip(self.groups, self.group_sums(weights).tolist(), strict=True)
        return all(group.least - slack <= total <= group.most + slack for group, total in sums)

    def with_minimums(self, minimums: Sequence[float]) -> Self:
        pairs = zip(self.groups, minimums, strict=True)
        return replace(self, groups=tuple(group._replace(least=least) for group, least in pairs))

    def relaxed(self) -> tuple["Limits", list[MessageWarning]]:
        """Returns these limits without the minimums that cannot be met, and a warning for each."""
        if can_be_met(self):
            return self, []
        kept, warnings = [0.0] * len(self.groups), []
        for place, group in enumerate(self.groups):
            kept[place] = group.least
            if not can_be_met(self.with_minimums(kept)):
                kept[place] = 0.0
                text = (
                    f"The minimum of the group {group.name} cannot be met by the assets that take "
                    "part, and is dropped for today."
                )
                warnings.append(MessageWarning("groups_relaxed", None, text))
        return self.with_minimums(kept), warnings


@lru_cache(maxsize=256)
def can_be_met(limits: Limits) -> bool:
    if not any(group.least for group in limits.groups):
        return True  # all cash meets every other limit
    problem = compiled("most_invested", len(limits.caps), **limits.figures())
    try:
        return limits.keep_groups(problem.solve(ATTEMPTS), SLACK / 10)
    except FitError:
        return False


def conflicting_groups(settings: ModelSettings, symbols: Sequence[str]) -> list[str]:
    """Names groups that no weights can meet together, or returns nothing if all can be met.

    Every named group is part of the conflict: without any one of them, the rest could be met.
    """
    caps, needed = weight_caps(settings, symbols, len(symbols)), settings.groups
    if can_be_met(Limits.of(caps, symbols, needed)):
        return []
    for name in settings.groups:
        others = {other: group for other, group in needed.items() if other != name}
        if not can_be_met(Limits.of(caps, symbols, others)):
            needed = others
    return sorted(needed)


def weight_caps(settings: ModelSettings, symbols: Sequence[str], assets: int) -> Floats:
    """Returns each symbol's cap. `assets` is the N of the default cap, 3/N."""
    given, usual = settings.max_weight, min(1.0, 3 / max(assets, 1))
    table = given if isinstance(given, dict) else {DEFAULT_CAP: given or usual}
    return np.array([table.get(symbol, table.get(DEFAULT_CAP, usual)) for symbol in symbols], float)


def total(weights: Floats | list[float]) -> float:
    """Adds up weights so that a budget holds however a subscriber checks it.

    The result is the larger of the exact sum and the plain floating-point one.
    """
    values = weights if isinstance(weights, list) else weights.tolist()
    return max(math.fsum(values), sum(values))
