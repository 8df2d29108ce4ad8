"""Settings in the shape of their file."""

import json

import msgspec


def as_in_file(settings):
    tables = json.loads(msgspec.json.encode(settings))
    venues = tables.pop("venues")
    return tables | venues
