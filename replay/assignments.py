"""Reads `--set KEY=VALUE`, and puts the values of dotted keys into their tables.

A dotted key names one entry of a setting that is a table: `max_weight.SYMBOL`, `plugins.NAME`,
`plugins.NAME.PARAMETER`, `groups.NAME` or `groups.NAME.FIELD`. A name may have dots of its own.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import msgspec

from replay.readers.options import names
from strategy.settings import DEFAULT_CAP, FUNCTION, Group
from streamer.settings.plugins import is_target
from streamer.settings.reading import parse_toml
from streamer.settings.validation import suggestion
from streamer.support.errors import InputError

LIST_SETTINGS = ("splits", "universe", "aliases")  # each names a file
TABLES = ("max_weight", "plugins", "groups")
_WORDS = {"true": True, "false": False, "none": None}


def parse_assignments(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """Reads the values of each `KEY=VALUE[,VALUE…]`. If a key is given twice, the later counts."""
    parsed: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        words = [word.strip("'\"") for word in names(text.strip("[]"))]
        if not words:
            raise InputError(f"--set takes KEY=VALUE, such as window=90, not {assignment!r}.")
        if key == "symbols" or (key.startswith("groups.") and key.endswith(".symbols")):
            parsed[key] = [words]
        # Commas do not split a file's name, a table, or the list or quoted text of a dotted key.
        elif key in LIST_SETTINGS or text.startswith(("{", "[", "'", '"') if "." in key else "{"):
            parsed[key] = [_whole(text)]
        else:
            parsed[key] = [_value(word) for word in words]
    return parsed


def single_values(assignments: Mapping[str, list[Any]]) -> dict[str, Any]:
    for key, values in assignments.items():
        if len(values) > 1:
            raise InputError(
                f"--set gives {key} several values: give one, with a point for decimals, or "
                "compare them with `lamv sweep`."
            )
    return {key: values[0] for key, values in assignments.items()}


def as_settings(shared: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Turns dotted keys into whole settings. A table keeps its other entries from `shared`."""
    entries = [key for key in changes if "." in key and key.partition(".")[0] in TABLES]
    settings = {key: value for key, value in changes.items() if key not in entries}
    # A plug-in or a group must be there before one of its parts is set.
    for key in sorted(entries, key=lambda key: key.removesuffix(f".{FUNCTION}").count(".")):
        setting, _, entry = key.partition(".")
        table = dict(_as_table(settings.get(setting, shared.get(setting)), DEFAULT_CAP))
        name, _, part = entry.rpartition(".")
        if setting == "plugins" and (name in table or part == FUNCTION):
            table[name] = {**_as_table(table.get(name), FUNCTION), part: changes[key]}
        elif setting == "plugins" and name and not is_target(changes[key]):
            hint = suggestion(name, table) or f"Add --set plugins.{name}=MODULE:FUNCTION."
            raise InputError(f"{key} is for the plug-in {name!r}, but there is none. {hint}")
        elif changes[key] is None and setting == "groups" and name in table and entry not in table:
            table[name] = _without(_as_table(table[name], "symbols"), part, key)
        elif changes[key] is None:
            table = _without(table, entry, key)
        elif setting == "groups" and name and not isinstance(changes[key], Mapping):
            table[name] = {**_as_table(table.get(name), "symbols"), part: changes[key]}
        else:
            table[entry] = changes[key]
        settings[setting] = table
    return settings


def _without(table: Mapping[str, Any], entry: str, key: str) -> dict[str, Any]:
    if entry not in table:
        raise InputError(
            f"{key} cannot be taken away, as it is not set. {suggestion(entry, table)}"
        )
    return {name: value for name, value in table.items() if name != entry}


def _as_table(given: Any, key: str) -> Mapping[str, Any]:
    """Expands a short form into a table with this one key.

    A single cap for all assets, and a plug-in without parameters, are such short forms.
    """
    if isinstance(given, Group):
        return msgspec.structs.asdict(given)
    return given if isinstance(given, Mapping) else {} if given is None else {key: given}


def _whole(text: str) -> Any:
    """Reads a value that commas do not split: a file's name, or a table or a list in TOML."""
    with suppress(ValueError):
        return parse_toml(f"value = {text}")["value"]
    return None if text.lower() == "none" else text


def _value(word: str) -> int | float | str | None:
    if word.lower() in _WORDS:
        return _WORDS[word.lower()]
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
