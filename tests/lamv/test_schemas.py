"""The shipped schemas, against what the engine writes. The daemon's are checked in tests/deploy."""

import json
from datetime import date

import msgspec
import numpy as np
import pytest
from jsonschema import Draft202012Validator, ValidationError

from replay.exchange.synthetic import synthetic_days
from strategy.book import Book
from strategy.end_of_day import decide
from strategy.window import Window
from streamer.core.calendars import calendar_for
from streamer.core.engine import Engine
from streamer.settings.portfolio import portfolio_settings
from streamer.wire.compose import intraday_message, weights_message
from streamer.wire.messages import IntradayMessage, StatusMessage, WeightsMessage
from tests.support.data import ROOT
from tests.support.published import frozen_messages
from tests.support.schemas import schema_of, validate

KINDS = {"weights": WeightsMessage, "intraday": IntradayMessage, "status": StatusMessage}
SYMBOLS = ("ADAUSDT", "BTCUSDT", "ETHUSDT")


def messages_when_silent(silent):
    """A close and its last minute, on a day when so many of the symbols do not trade."""
    settings = portfolio_settings({"venue": "binance", "symbols": SYMBOLS, "window": 60})
    days = list(synthetic_days("crypto", SYMBOLS, date(2025, 1, 1), 60, seed=1))
    days[-1].values[:, :, :silent] = np.nan
    engine = Engine(settings.engine)
    closed = [engine.run_day(bars) for bars in days]
    decision = decide(
        Window.ending([day.day for day in closed], closed[-1].statistics, SYMBOLS, settings),
        settings,
    )
    return (
        weights_message("crypto", calendar_for("crypto"), settings, closed[-1], decision, Book()),
        intraday_message(
            "crypto", closed[-1].session, SYMBOLS, closed[-1].statistics, engine.last_prices
        ),
    )


def field_names(schema, root):
    """The tree of field names in a schema."""
    if "$ref" in schema:
        return field_names(root["$defs"][schema["$ref"].rpartition("/")[2]], root)
    if "items" in schema:
        return field_names(schema["items"], root)
    return {name: field_names(part, root) for name, part in schema.get("properties", {}).items()}


@pytest.mark.parametrize("kind", KINDS)
def test_a_schema_is_valid_and_names_exactly_the_fields_of_its_message(kind):
    shipped, derived = schema_of(kind), msgspec.json.schema(KINDS[kind])
    Draft202012Validator.check_schema(shipped)
    assert field_names(shipped, shipped) == field_names(derived, derived)


@pytest.mark.parametrize("silent", range(4))
def test_ordinary_and_degraded_days_meet_their_schemas(silent):
    weights, intraday = messages_when_silent(silent)
    assert ("held" in {warning.code for warning in weights.warnings}) == (silent >= 2)
    validate("weights", msgspec.json.encode(weights))
    validate("intraday", msgspec.json.encode(intraday))


@pytest.mark.parametrize(
    "change", [{"weights": {"A": -0.1}}, {"cash": None}, {"schema": 2}, {"day": "7 March"}]
)
def test_a_wrong_message_does_not(change):
    message = json.loads(frozen_messages("weights")[0])
    validate("weights", json.dumps(message | {"added_later": 1}))
    with pytest.raises(ValidationError):
        validate("weights", json.dumps(message | change))


@pytest.mark.parametrize("kind", KINDS)
def test_the_manual_explains_every_field(kind):
    manual = (ROOT / "docs" / "subscribing.md").read_text()
    assert [name for name in schema_of(kind)["properties"] if f"`{name}`" not in manual] == []
