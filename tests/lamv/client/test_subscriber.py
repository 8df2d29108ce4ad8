import asyncio
import json
import pickle
import random
import ssl
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import pytest
import trustme

import lamv
from lamv.client import connection, stream
from tests.support.processes import RedisServer, free_port, wait_until
from tests.support.published import publish, publish_days, weights_of
from tests.support.relay import Relay

PASSWORD = "planted-password"


def through_async(*arguments, **options):
    """`subscribe_async` as a plain generator, so that each test serves both twins."""
    with asyncio.Runner() as runner:
        messages = lamv.subscribe_async(*arguments, **options)

        async def advance():
            return await anext(messages)

        while True:
            yield runner.run(advance())


@pytest.fixture(params=[lamv.subscribe, through_async], ids=["sync", "async"])
def subscribe(request):
    with ExitStack() as opened:
        yield lambda *args, **options: opened.enter_context(
            closing(request.param(*args, **options))
        )


def days(messages, count):
    return [next(messages).day.day for _ in range(count)]


def test_latest_is_the_newest_message_with_its_types(redis_server):
    stored = publish_days(redis_server.url, 1, 2, 3)
    weights = lamv.latest("crypto", redis=redis_server.url)
    assert isinstance(weights, lamv.Weights)
    assert (weights.day, weights.as_of) == (date(2025, 3, 3), datetime(2025, 3, 4, tzinfo=UTC))
    assert msgspec.json.encode(weights) == stored[-1]


def test_a_unix_socket_works_too(subscribe):
    # Not in tmp_path, which is too long for a socket.
    with TemporaryDirectory() as folder, RedisServer(Path(folder), "--unixsocket", "s") as server:
        publish_days(server.url, 1)
        assert lamv.latest(redis=f"unix://{folder}/s").day.day == 1
        assert days(subscribe(redis=f"unix://{folder}/s"), 1) == [1]


def test_the_address_is_the_keyword_then_the_variable_then_the_embedded_one(monkeypatch):
    assert connection.Server(None).address == "redis://127.0.0.1:6390"
    monkeypatch.setenv("LAMV_REDIS_URL", "redis://127.0.0.1:1")
    assert connection.Server(None).address == "redis://127.0.0.1:1"
    assert connection.Server("redis://127.0.0.1:2").address == "redis://127.0.0.1:2"


def test_a_portfolio_without_weights_names_those_that_have_some(redis_server):
    publish_days(redis_server.url, 1)
    with pytest.raises(lamv.LamvError, match=r"no weights of portfolio 'crpyto'.*there: crypto\."):
        lamv.latest("crpyto", redis=redis_server.url)


def test_it_starts_with_the_newest_and_goes_on(redis_server, subscribe):
    publish_days(redis_server.url, 1, 2, 3)
    messages = subscribe("crypto", redis=f"{redis_server.url}?decode_responses=true&protocol=3")
    assert days(messages, 1) == [3]
    publish_days(redis_server.url, 4, 5)
    assert days(messages, 2) == [4, 5]


def test_it_misses_nothing_that_follows_an_empty_start(redis_server, subscribe, caplog):
    with ThreadPoolExecutor() as pool:
        read = pool.submit(days, subscribe("crypto", redis=redis_server.url), 3)
        wait_until(lambda: "Waiting" in caplog.text)
        publish_days(redis_server.url, 1, 2, 3)
        assert read.result() == [1, 2, 3]


def test_since_includes_its_day_in_both_markets(redis_server, subscribe):
    stocks = [
        weights_of(day, portfolio="stocks", as_of=datetime(2025, 3, day, 21, tzinfo=UTC))
        for day in (3, 4, 5)
    ]
    publish(redis_server.url, *stocks, *map(weights_of, (3, 4, 5)))
    for name in ("crypto", "stocks"):
        for since in ("2025-03-04", date(2025, 3, 4), datetime(2025, 3, 4, 23, tzinfo=UTC)):
            assert days(subscribe(name, since=since, redis=redis_server.url), 2) == [4, 5]
        assert days(subscribe(name, since="1900-01-01", redis=redis_server.url), 1) == [3]


def test_a_history_longer_than_one_read_comes_whole(redis_server, subscribe):
    stored = publish_days(redis_server.url, *range(1, 231))
    messages = subscribe("crypto", since="2025-01-01", redis=redis_server.url)
    assert [msgspec.json.encode(next(messages)) for _ in stored] == stored


def test_no_mix_of_outages_loses_or_repeats_a_day(redis_server, subscribe, monkeypatch, caplog):
    publish_days(redis_server.url, 1)
    with Relay(redis_server.port) as relay:

        def restart_empty():
            redis_server.stop()
            redis_server.start()

        faults = [relay.cut, relay.silence, restart_empty, redis_server.client.flushall]
        monkeypatch.setattr(connection, "TIMEOUT_SECONDS", 1.0)
        monkeypatch.setattr(stream, "BLOCK_MS", 100)
        messages = subscribe("crypto", redis=f"redis://127.0.0.1:{relay.port}")
        read, rng = days(messages, 1), random.Random(7)
        for fault in rng.sample(faults, len(faults)):
            fault()
            missed = rng.randint(1, 3)
            publish_days(redis_server.url, *range(1, len(read) + missed + 1))
            read += days(messages, missed)
    assert read == list(range(1, len(read) + 1))
    assert "Lost Redis" in caplog.text
    assert "is back" in caplog.text


def test_it_waits_while_redis_is_down(redis_server, subscribe, caplog):
    publish_days(redis_server.url, 1)
    messages = subscribe("crypto", redis=redis_server.url)
    assert days(messages, 1) == [1]
    redis_server.stop()
    with ThreadPoolExecutor() as pool:
        read = pool.submit(days, messages, 1)
        wait_until(lambda: "Lost Redis" in caplog.text)
        publish_days(redis_server.start().url, 1, 2)
        assert read.result() == [2]


def test_an_unreachable_redis_is_a_plain_error(subscribe):
    url = f"redis://:{PASSWORD}@127.0.0.1:{free_port()}"
    with pytest.raises(lamv.LamvError, match=r"Cannot reach Redis.*lamv run") as caught:
        next(subscribe("crypto", redis=url))
    assert PASSWORD not in "".join(traceback.format_exception(caught.value))
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_tls_works_and_an_untrusted_certificate_is_explained(redis_server, tmp_path, subscribe):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(trusted := tmp_path / "ca.pem")
    publish_days(redis_server.url, 1)
    with Relay(redis_server.port, context) as relay:
        url = f"rediss://127.0.0.1:{relay.port}"
        assert days(subscribe(redis=f"{url}?ssl_ca_certs={trusted}"), 1) == [1]
        with pytest.raises(lamv.InputError, match="ssl_ca_certs"):
            next(subscribe(redis=url))


def test_passwords_and_users(tmp_path, subscribe):
    with RedisServer(tmp_path) as server:
        publish_days(server.url, 1)
        grant = f"ACL SETUSER reader on >{PASSWORD} {connection.READER_RIGHTS}"
        server.client.execute_command(*grant.split())
        server.client.execute_command("ACL", "SETUSER", "nobody", "on", f">{PASSWORD}")
        server.client.config_set("requirepass", PASSWORD)

        def read(credentials):
            messages = subscribe("crypto", redis=f"redis://{credentials}127.0.0.1:{server.port}")
            return days(messages, 1)

        assert read(f":{PASSWORD}@") == read(f"reader:{PASSWORD}@") == [1]
        refusals = {"": "password", f":not-{PASSWORD}@": "password", f"nobody:{PASSWORD}@": "Grant"}
        for credentials, remedy in refusals.items():
            with pytest.raises(lamv.InputError, match=remedy) as caught:
                read(credentials)
            assert PASSWORD not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"name": "a}:b"}, "cannot name a portfolio"),
        ({"since": "07/03/2025"}, "since must be a day"),
        ({"redis": "127.0.0.1:1"}, "must start with redis://"),
        ({"redis": "redis://127.0.0.1:1?colour=red"}, "colour"),
    ],
)
def test_wrong_arguments_are_named(subscribe, arguments, cause):
    with pytest.raises(lamv.InputError, match=cause):
        next(subscribe(**{"redis": "redis://127.0.0.1:1"} | arguments))


def test_later_fields_are_ignored_but_a_later_schema_or_junk_is_not(redis_server):
    def latest(stored):
        redis_server.client.set("lamv:{crypto}:weights:latest", stored)
        return lamv.latest(redis=redis_server.url)

    message = msgspec.to_builtins(weights_of(1))
    message["liquidity"]["depth"] = message["leverage"] = 1
    assert latest(json.dumps(message)).weights == message["weights"]
    with pytest.raises(lamv.LamvError, match=r"schema 2.*upgrade"):
        latest('{"schema": 2}')
    with pytest.raises(lamv.LamvError, match="did not write"):
        latest(b"\xff")
