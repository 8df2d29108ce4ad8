"""Settings in the shape of their file."""

import json

import msgspec


def as_in_file(settings):
    tables = json.loads(msgspec.json.encode(settings))
    for name, table in tables.pop("venues").items():
        family, _, member = name.partition(":")
        tables.setdefault(family, {}).update({member: table} if member else table)
    return tables
