"""Messages and settings that version 0.1.0 wrote. Never write these files again; add new ones."""

import json
import tomllib

import msgspec
import pytest

import lamv
from streamer.settings.reading import load_settings
from streamer.wire.messages import IntradayMessage, StatusMessage, WeightsMessage
from tests.support.published import FROZEN, frozen_messages
from tests.support.schemas import validate
from tests.support.settings import as_in_file


def assert_kept(old, new):
    """Everything in `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_kept(value, new[key])
    elif isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_kept(*pair)
    else:
        assert new == old


def as_json(value):
    return json.loads(msgspec.json.encode(value))


@pytest.mark.parametrize(
    ("name", "kind"),
    [("weights", WeightsMessage), ("intraday", IntradayMessage), ("status", StatusMessage)],
)
def test_old_messages_keep_their_meaning_and_meet_the_schema(name, kind):
    assert frozen_messages(name)
    for stored in frozen_messages(name):
        validate(name, stored)
        assert_kept(json.loads(stored), as_json(msgspec.json.decode(stored, type=kind)))


def test_a_subscriber_reads_what_an_old_daemon_left_in_redis(redis_server):
    stored = frozen_messages("weights")[0]
    redis_server.client.xadd("lamv:{crypto}:weights", {"json": stored}, id="1740873600000-0")
    redis_server.client.set("lamv:{crypto}:weights:latest", stored)
    followed = next(lamv.subscribe("crypto", since="2025-03-01", redis=redis_server.url))
    assert followed == lamv.latest("crypto", redis=redis_server.url)
    assert_kept(json.loads(stored), as_json(followed))


def test_an_old_settings_file_keeps_its_meaning():
    path = FROZEN / "settings.toml"
    assert_kept(tomllib.loads(path.read_text()), as_in_file(load_settings(path)))
