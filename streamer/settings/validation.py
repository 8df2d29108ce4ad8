"""Checks a table of values against a settings type, and says in plain words what is wrong."""

import difflib
import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from streamer.support.errors import InputError

_Settings = TypeVar("_Settings", bound=msgspec.Struct)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Asks whether the user meant the known word that is nearest to theirs."""
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), list(spellings), n=1, cutoff=0)
    return f"Did you mean {spellings[nearest[0]]!r}?" if nearest else ""


def check_keys(values: Mapping[str, Any], known: Iterable[str], prefix: str) -> None:
    names = list(known)
    for key in values:
        if key not in names:
            raise InputError(f"Unknown setting {prefix + key!r}. {suggestion(key, names)}")


def one_of(choices: Iterable[object]) -> str:
    return "one of " + ", ".join(json.dumps(choice) for choice in choices)


def check_choice(value: str, choices: Collection[str], name: str) -> None:
    if value not in choices:
        raise InputError(f"{name} must be {one_of(choices)}, not {value!r}.")


def as_table(value: object, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table: write [{name}] on a line above its settings.")
    return value


def build(kind: type[_Settings], values: Mapping[str, Any], prefix: str) -> _Settings:
    """Checks values and makes settings of them. `prefix` is the table's name and a dot."""
    types = {field.name: field.type for field in msgspec.structs.fields(kind)}
    check_keys(values, types, prefix)
    checked = {}
    for key, value in values.items():
        try:
            checked[key] = msgspec.convert(value, types[key])
        except msgspec.ValidationError:
            wanted = _describe(inspect.type_info(types[key]))
            raise InputError(f"{prefix}{key} must be {wanted}, not {value!r}.") from None
    return kind(**checked)


def _describe(kind: inspect.Type) -> str:
    match kind:
        case inspect.UnionType(types=options):
            return " or ".join(
                _describe(option) for option in options if not isinstance(option, inspect.NoneType)
            )
        case inspect.LiteralType(values=choices):
            return one_of(choices)
        case inspect.IntType():
            return f"a whole number from {kind.ge} to {kind.le}"
        case inspect.FloatType(gt=None):
            return f"a number from {kind.ge:g} to {kind.le:g}"
        case inspect.FloatType():
            return f"a number above {kind.gt:g} and at most {kind.le:g}"
        case inspect.BoolType():
            return "true or false"
        case inspect.DictType(value_type=value):
            return f"a table in which each value is {_describe(value)}"
        case inspect.VarTupleType():
            return 'a list of names, such as ["A", "B"]'
        case _:
            return "text in quotes"
