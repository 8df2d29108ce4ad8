"""Checks a message against the JSON Schema that is shipped for it."""

import json
from importlib.resources import files

from jsonschema import Draft202012Validator


def schema_of(kind):
    return json.loads((files("lamv") / "schemas" / f"{kind}.schema.json").read_text())


def validate(kind, stored):
    checker = Draft202012Validator.FORMAT_CHECKER
    Draft202012Validator(schema_of(kind), format_checker=checker).validate(json.loads(stored))
