"""Builds and checks the combinations of settings that a sweep tries.

A combination maps each varied key to one value. A key is a setting, or with a dot one entry of a
setting that is a table, as `replay.assignments` describes.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from replay.assignments import TABLES, as_settings
from replay.request import ReplayRequest
from strategy.settings import ModelSettings
from strategy.table import MANAGED
from streamer.support.errors import InputError

MOST_SETTINGS = 1000
_VARIABLE = {*ModelSettings.__struct_fields__, "amount_floor"} - {"plugins"}
_MANAGED_ONLY = ("follow", "holding_days", "target_volatility")


def fixed_values(listed: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    """Pick out the keys that are given a single value, and so do not vary."""
    return {key: values[0] for key, values in listed.items() if len(values) == 1}


def grid(varied: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Return every combination of the values. A value that is listed twice counts once."""
    values = {key: _distinct(options) for key, options in varied.items()}
    count = math.prod(map(len, values.values()))
    if count < 2:
        raise InputError("Nothing to compare: list several values, as in --set window=120,365.")
    if count > MOST_SETTINGS:
        raise InputError(f"That is {count} settings, and the limit is {MOST_SETTINGS}: list fewer.")
    return [dict(zip(values, chosen, strict=True)) for chosen in product(*values.values())]


def checked_grid(request: ReplayRequest, changes: Sequence[Mapping[str, Any]]) -> ReplayRequest:
    """Check every combination, and return the request with the strategy that they concern.

    Some keys matter only to `managed`, or only to one plug-in. If such a key is varied and no
    strategy is named, that one becomes the strategy.
    """
    keys = list(changes[0])
    if fixed := [key for key in keys if key not in _VARIABLE and not _is_entry(key)]:
        # This raises the better message if the setting is misspelt.
        request.check({fixed[0]: changes[0][fixed[0]]})
        raise InputError(f"A sweep cannot vary {fixed[0]}: give it one value.")
    # This raises an error for a plug-in that does not exist.
    as_settings(request.values, changes[0])
    owners = {key: MANAGED for key in _MANAGED_ONLY if key in keys}
    owners |= {key: _plugin_of(key) for key in keys if key.startswith("plugins.")}
    if owners:
        follows = MANAGED in owners.values() or "follow" in request.values
        strategy = MANAGED if follows else next(iter(owners.values()))
        request = replace(request, values={"strategy": strategy, **request.values})
    tried = [request.check(as_settings(request.values, change)) for change in changes]
    used = {settings.strategy for settings in tried}
    used |= {settings.follow for settings in tried if settings.strategy == MANAGED}
    for key, owner in owners.items():
        if owner not in used:
            raise InputError(
                f"{key} changes only the strategy {owner}: add --set strategy={owner}."
            )
    return request


def _is_entry(key: str) -> bool:
    return "." in key and key.partition(".")[0] in TABLES


def _plugin_of(key: str) -> str:
    """Returns the NAME of `plugins.NAME.PARAMETER`, which may have dots of its own."""
    name, _, parameter = key.removeprefix("plugins.").rpartition(".")
    if not (name and parameter):
        raise InputError(f"A sweep varies a plug-in's parameter, as in {key}.days, and not {key}.")
    return name


def _distinct(options: Iterable[Any]) -> list[Any]:
    """Drops repeated values without a set, since a value may be a table and cannot be hashed."""
    kept: list[Any] = []
    for option in options:
        if option not in kept:
            kept.append(option)
        if len(kept) > MOST_SETTINGS:
            raise InputError(f"That is too many values, and the limit is {MOST_SETTINGS} settings.")
    return kept
