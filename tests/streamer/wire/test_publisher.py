import asyncio
import json
import socketserver
import ssl
import threading

import pytest
import trustme

import lamv
from streamer.support.errors import InputError
from streamer.wire.keys import Keys
from streamer.wire.publisher import Publisher, RedisUnavailableError, WeightsEntry
from tests.support.processes import RedisServer, free_port, wait_until
from tests.support.relay import Relay

KEYS = Keys("p")
ACL = "~lamv:* &lamv:* +@read +@write +@scripting +@pubsub +@connection"


def day(number, announce=True):
    payload = json.dumps({"as_of": f"2025-01-{number:02}T00:00:00Z"}, separators=(",", ":"))
    return WeightsEntry(1_735_000_000_000 + number, payload.encode(), announce)


def publish(url, *entries, **options):
    async def main():
        async with Publisher(url) as publisher:
            return await publisher.publish_weights(KEYS, entries, **options)

    return asyncio.run(main())


def test_publishing_twice_gives_one_entry_and_one_announcement(redis_server):
    client, url = redis_server.client, redis_server.url
    with client.pubsub() as channel:
        channel.subscribe(KEYS.weights)
        assert channel.get_message(timeout=30)["type"] == "subscribe"
        publish(url, day(1, announce=False), day(2))
        publish(url, day(2), day(3))
        publish(url, day(1))
        client.publish(KEYS.weights, "end")
        heard = [channel.get_message(timeout=30)["data"] for _ in range(3)]
    assert heard == [day(2).payload, day(3).payload, b"end"]
    assert client.xrange(KEYS.weights) == [
        (f"{day(n).close_ms}-0".encode(), {b"json": day(n).payload}) for n in (1, 2, 3)
    ]
    assert client.get(KEYS.latest_weights) == day(3).payload


def test_latest_never_moves_backwards_and_is_restored(redis_server):
    client, url = redis_server.client, redis_server.url
    publish(url, day(5))
    client.delete(KEYS.weights)
    publish(url, day(4))
    assert client.get(KEYS.latest_weights) == day(5).payload
    publish(url, day(5))
    client.delete(KEYS.latest_weights)
    publish(url)
    assert client.get(KEYS.latest_weights) == day(5).payload


def test_nothing_is_added_after_a_hole_and_a_day_that_cannot_fit_is_reported(redis_server):
    assert publish(redis_server.url, day(3), after_ms=day(2).close_ms) == (0, [])
    publish(redis_server.url, day(3))
    assert publish(redis_server.url, day(2), day(3)) == (day(3).close_ms, [day(2).close_ms])


def test_the_intraday_stream_is_capped(redis_server):
    async def main():
        async with Publisher(redis_server.url) as publisher:
            await publisher.publish_intraday(KEYS, [(n, b"%d" % n) for n in range(1, 1501)])

    asyncio.run(main())
    assert redis_server.client.xlen(KEYS.intraday) == 1440
    assert redis_server.client.get(KEYS.latest_intraday) == b"1500"


def test_an_acl_user_with_the_recommended_rights(redis_server):
    redis_server.client.execute_command(f"ACL SETUSER good on >p@ss/word {ACL}")
    redis_server.client.execute_command("ACL SETUSER weak on >weak-secret ~lamv:* +@read")
    url = redis_server.url.replace("//", "//{}@")
    assert publish(url.format("good:p%40ss%2Fword"), day(1)).newest_ms == day(1).close_ms
    with pytest.raises(InputError, match="refused the password") as refusal:
        publish(url.format("good:wrong-secret"), day(2))
    assert "wrong-secret" not in str(refusal.value)
    with pytest.raises(InputError, match="denies this user") as refusal:
        publish(url.format("weak:weak-secret"), day(2))
    assert ACL in str(refusal.value)


def test_a_password_over_a_unix_socket(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")  # a socket's path must be short
    with RedisServer(folder, "--unixsocket", "s", "--requirepass", "open-sesame"):
        assert publish(f"unix://:open-sesame@{folder}/s", day(1)).newest_ms == day(1).close_ms


@pytest.mark.parametrize(
    ("command", "advice"),
    [("CONFIG SET maxmemory 1", "out of memory.*Raise its maxmemory"), ("BGSAVE", "cannot save")],
)
def test_a_server_that_runs_but_refuses_writes_gets_the_right_advice(tmp_path, command, advice):
    with RedisServer(tmp_path, "--save", "3600 1") as server:
        (tmp_path / "dump.rdb").mkdir()  # so that no snapshot can take its place
        server.client.execute_command(command)
        wait_until(lambda: not server.client.info("persistence")["rdb_bgsave_in_progress"])
        (tmp_path / "dump.rdb").rmdir()
        with pytest.raises(RedisUnavailableError, match=advice):
            publish(server.url, day(1))


def test_protected_mode_is_named_to_the_daemon_and_to_subscribers():
    """A real server is protected only from other machines, so this one repeats its words."""

    class Protected(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(b"-DENIED Redis is running in protected mode because ...\r\n")

    with socketserver.TCPServer(("127.0.0.1", 0), Protected) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"redis://127.0.0.1:{server.server_address[1]}"
        for use in (publish, lambda url: lamv.latest(redis=url)):
            with pytest.raises(InputError, match=r"protected mode.*requirepass"):
                use(url)
        server.shutdown()


def test_tls(tmp_path, redis_server):
    """The embedded server is built without TLS, so a terminating proxy stands before it."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with Relay(redis_server.port, tls=context) as relay:
        url = f"rediss://127.0.0.1:{relay.port}"
        publish(f"{url}?ssl_ca_certs={tmp_path}/ca.pem", day(1))
        with pytest.raises(InputError, match="not trusted"):
            publish(url, day(2))
    assert redis_server.weights("p") == [day(1).payload]


def test_an_absent_server_and_an_unknown_option_are_plain_errors():
    with pytest.raises(RedisUnavailableError, match="is unavailable"):
        publish(f"redis://127.0.0.1:{free_port()}")
    with pytest.raises(InputError, match="not usable"):
        publish("redis://127.0.0.1:1?colour=red")
