"""Reads, checks and locates a portfolio's plug-ins."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from strategy.settings import FUNCTION
from strategy.table import STRATEGIES
from streamer.support.errors import InputError

Entry = str | dict[str, Any]  # one plug-in as the settings write it

_NAME = re.compile(r"\w[\w.-]{0,63}")
_TARGET = re.compile(r"(?P<folder>.*[/\\])?(?P<module>[^/\\:]+?)(\.py)?:(?P<function>[^:]+)")


class Plugin(NamedTuple):
    target: str  # such as "signals:momentum", perhaps with a folder in front
    parameters: dict[str, Any]

    @classmethod
    def of(cls, entry: Entry) -> "Plugin":
        if isinstance(entry, str):
            return cls(entry, {})
        return cls(entry[FUNCTION], {key: entry[key] for key in sorted(entry) if key != FUNCTION})

    @property
    def entry(self) -> Entry:
        """Returns the shortest form in which the settings can write this plug-in."""
        return {FUNCTION: self.target, **self.parameters} if self.parameters else self.target

    @property
    def parts(self) -> tuple[str, str, str]:
        """Returns the target's folder, which may be empty, its module and its function."""
        found = _TARGET.fullmatch(self.target)
        assert found, "the settings have checked it"
        return found["folder"] or "", found["module"], found["function"]

    def without_folder(self) -> "Plugin":
        return self._replace(target=":".join(self.parts[1:]))


def is_target(text: object) -> bool:
    return isinstance(text, str) and bool(_TARGET.fullmatch(text))


def checked_plugins(given: object, prefix: str) -> dict[str, Entry]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'{prefix}plugins must be a table, such as {{ mine = "my_signals:momentum" }}, '
            f"not {given!r}."
        )
    for name, entry in given.items():
        if name in STRATEGIES or not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{prefix}plugins cannot have the name {name!r}: use letters, digits and '_', and "
                "not the name of a built-in strategy."
            )
        if not is_target(entry.get(FUNCTION) if isinstance(entry, dict) else entry):
            raise InputError(
                f'{prefix}plugins.{name} must be "module:function", such as "my_signals:momentum", '
                f'or a table such as {{ function = "my_signals:momentum", days = 30 }}, '
                f"not {entry!r}."
            )
        for key, value in entry.items() if isinstance(entry, dict) else ():
            _check_parameter(f"{prefix}plugins.{name}.{key}", value)
    return {name: Plugin.of(entry).entry for name, entry in given.items()}


def _check_parameter(name: str, value: object) -> None:
    """Refuses a value that JSON cannot hold, since a store records the parameters as JSON."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a finite number, text, true or false, or a list or table of those, "
            f"not {value!r}."
        ) from None


def located(entry: Any, folder: Path) -> Any:
    """Puts this folder in front of the entry's module, if the module lies there."""
    if isinstance(entry, dict) and FUNCTION in entry:
        return entry | {FUNCTION: located(entry[FUNCTION], folder)}
    if not is_target(entry):
        return entry
    inner, module, function = Plugin.of(entry).parts
    top = folder / Path(inner).expanduser() / module.partition(".")[0]
    if top.is_dir() or top.with_suffix(".py").exists():
        return f"{top.absolute().parent / module}:{function}"
    return entry
