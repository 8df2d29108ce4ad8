import asyncio
import json
import random
from itertools import islice, takewhile

import pytest

import lamv
from streamer.daemon.publishing import delivery as module
from streamer.wire import publisher
from streamer.wire.keys import Keys
from tests.support.delivery import close_ms, deliverer, payloads
from tests.support.live import eventually
from tests.support.processes import RedisServer
from tests.support.redis_groups import replicated
from tests.support.relay import Relay
from tests.support.status import get, served

KEYS = Keys("crypto")


@pytest.mark.parametrize(
    ("topic", "size", "offered", "kept"),
    [("intraday", 10, 1500, 1440), ("provisional", 3 << 19, 50, 42)],
)
def test_a_backlog_is_bounded_by_count_and_by_bytes(
    tmp_path, redis_server, topic, size, offered, kept
):
    client = redis_server.client

    async def main():
        async with deliverer(redis_server.url, tmp_path / "j", running=True) as delivery:
            for n in range(1, offered + 1):
                getattr(delivery, f"offer_{topic}")(n, b"%d" % n + b" " * size)
            assert delivery.status.intraday_dropped == offered - kept
            last = b"%d " % offered
            await eventually(lambda: client.getrange(KEYS.latest(topic), 0, len(last) - 1) == last)

    asyncio.run(main())
    [(_, oldest)] = client.xrange(KEYS.stream(topic), count=1)
    assert (client.xlen(KEYS.stream(topic)), int(oldest[b"json"])) == (kept, offered - kept + 1)
    assert not client.exists(KEYS.weights)


def test_a_call_is_bounded_by_bytes():
    entries = [(n, bytes(size)) for n, size in enumerate([400_000] * 3 + [2 << 20, 1])]
    assert [len(batch) for batch in publisher.batches(entries)] == [2, 1, 1, 1]


def test_days_wait_out_an_outage_and_only_new_ones_are_announced(tmp_path, redis_server):
    client = redis_server.client

    async def main():
        async with deliverer(redis_server.url, tmp_path / "j") as delivery:
            delivery.decide(1, 2)
            await delivery.deliver()
            redis_server.stop()
            delivery.decide(3)
            with pytest.raises(publisher.RedisUnavailableError):
                await delivery.deliver()
            assert (delivery.status.outbox_depth, delivery.journal.undelivered()) == (1, 1)
            with redis_server.start().client.pubsub() as channel:
                channel.subscribe(KEYS.weights)
                channel.get_message(timeout=30)
                await delivery.look_now()
                assert [channel.get_message(timeout=30)["data"]] == payloads(3)
            assert delivery.status.outbox_depth == 0
            assert [await delivery.published(close_ms(day)) for day in (2, 4)] == [
                *payloads(2),
                None,
            ]

    asyncio.run(main())
    assert redis_server.weights("crypto") == payloads(1, 2, 3)
    assert json.loads(client.get(KEYS.status))["state"] == "warming_up"


def test_the_longer_history_follows_the_shorter_and_groups_keep_their_place(tmp_path, redis_server):
    client, url = redis_server.client, redis_server.url

    async def main():
        async with deliverer(url, tmp_path / "a") as old, deliverer(url, tmp_path / "b") as new:
            for delivery, days in ((old, range(1, 7)), (new, (4, 5, 6))):
                delivery.decide(*days)
                await delivery.deliver()
            for _ in range(2):
                client.flushall()
                await new.look_now()
                client.xgroup_create(KEYS.weights, "group", 0)
                client.xreadgroup("group", "me", {KEYS.weights: ">"}, count=2)
                await old.look_now()
                assert redis_server.weights("crypto") == payloads(*range(1, 7))

            assert client.xpending(KEYS.weights, "group")["pending"] == 2
            [(_, unread)] = client.xreadgroup("group", "me", {KEYS.weights: ">"})
            assert [fields[b"json"] for _, fields in unread] == payloads(6)
            assert [client.get(KEYS.latest_weights)] == payloads(6)

            # What its owner trims stays trimmed.
            client.xtrim(KEYS.weights, 2, approximate=False)
            await old.look_now()
            assert redis_server.weights("crypto") == payloads(5, 6)

    asyncio.run(main())


def test_a_stream_that_its_user_trimmed_is_not_rewritten(tmp_path, redis_server):
    """The heartbeat and the script that inserts days each guard against this."""

    async def main():
        async with deliverer(redis_server.url, tmp_path / "j") as delivery:
            delivery.decide(1, 2, 3)
            await delivery.deliver()
            client.xtrim(KEYS.weights, 1, approximate=False)
            client.config_resetstat()
            await delivery.look_now()
            assert client.info("commandstats")["cmdstat_eval"]["calls"] == 1
            # A day that still waited in the outbox goes straight to that script.
            delivery.decide(0)
            await delivery.deliver()

    client = redis_server.client
    asyncio.run(main())
    assert redis_server.weights("crypto") == payloads(3)


def test_without_xsetid_the_stream_and_its_groups_are_left_alone(tmp_path, caplog):
    async def main():
        url = server.url
        async with deliverer(url, tmp_path / "a") as old, deliverer(url, tmp_path / "b") as new:
            old.decide(1, 2, 3)
            await old.deliver()
            client.flushall()
            new.decide(2, 3)
            await new.deliver()
            client.xgroup_create(KEYS.weights, "group", 0)
            client.xreadgroup("group", "me", {KEYS.weights: ">"}, count=1)
            for _ in range(3):
                await old.look_now()

    with RedisServer(tmp_path / "redis", "--rename-command", "XSETID", "") as server:
        client = server.client
        asyncio.run(main())
        assert server.weights("crypto") == payloads(2, 3)
        assert client.xpending(KEYS.weights, "group")["pending"] == 1
    assert caplog.text.count("does not allow XSETID") == 1


def test_an_idle_heartbeat_is_one_command_that_still_notices_a_loss(tmp_path, redis_server):
    client = redis_server.client

    async def main():
        async with deliverer(redis_server.url, tmp_path / "j") as delivery:
            delivery.decide(1, 2)
            await delivery.deliver()
            with client.monitor() as monitor:
                await delivery.look_now()
                client.echo("end")
                seen = takewhile(lambda row: row["command"] != "ECHO end", monitor.listen())
                sent = [row["command"].split()[0] for row in seen if row["client_type"] != "lua"]
            assert [name for name in sent if name not in ("CLIENT", "HELLO")] == ["EVAL"]
            for lost in (KEYS.latest_weights, KEYS.weights):
                client.delete(lost)
                await delivery.look_now()
                assert [client.get(KEYS.latest_weights)] == payloads(2)
                assert redis_server.weights("crypto") == payloads(1, 2)

    asyncio.run(main())


def test_no_order_of_a_pairs_work_and_of_losses_loses_a_day(tmp_path, redis_server, monkeypatch):
    monkeypatch.setattr(publisher, "_CALL_ENTRIES", 2)

    async def trial(seed):
        rng, url = random.Random(seed), redis_server.url
        redis_server.client.flushall()
        async with (
            deliverer(url, tmp_path / f"a{seed}") as first,
            deliverer(url, tmp_path / f"b{seed}") as second,
        ):
            pair = (first, second)
            upcoming = {first: iter(range(1, 13)), second: iter(range(rng.randint(2, 9), 13))}
            for _ in range(20):
                delivery = rng.choice(pair)
                delivery.decide(*islice(upcoming[delivery], rng.randint(0, 2)))
                if rng.random() < 0.2:
                    redis_server.client.flushall()
                await delivery.look_now()
            for delivery in rng.sample(pair, 2):
                delivery.decide(*upcoming[delivery])
                await delivery.look_now()
        assert redis_server.weights("crypto") == payloads(*range(1, 13)), seed

    for seed in range(12):
        asyncio.run(trial(seed))


def test_a_subscriber_takes_a_refill_from_its_newest_day(
    tmp_path, redis_server, caplog, monkeypatch
):
    monkeypatch.setattr(publisher, "_CALL_ENTRIES", 2)

    def read_two():
        return [weights.day.day for weights in islice(lamv.subscribe(redis=redis_server.url), 2)]

    async def main():
        async with deliverer(redis_server.url, tmp_path / "j") as delivery:
            delivery.decide(*range(1, 8))
            await delivery.deliver()
            redis_server.client.flushall()
            reading = asyncio.create_task(asyncio.to_thread(read_two))
            await eventually(lambda: "Waiting" in caplog.text)
            delivery.decide(8)
            await delivery.deliver()
            assert await reading == [7, 8]

    asyncio.run(main())


def test_it_follows_an_address_to_the_new_primary(tmp_path, monkeypatch):
    """The relay stands for a name in DNS, or a proxy: only new connections lead elsewhere."""

    async def main():
        url = f"redis://127.0.0.1:{relay.port}"
        async with deliverer(url, tmp_path / "j", running=True) as delivery:
            delivery.decide(1)
            await eventually(lambda: new.weights("crypto"))
            new.client.replicaof("NO", "ONE")
            old.client.replicaof("127.0.0.1", new.port)
            delivery.decide(2)
            await eventually(lambda: "READONLY" in delivery.status.problems.get("redis", ""))
            with served(delivery.daemon) as page:
                assert "Redis is not connected" in get(page, "/readyz").text
                monkeypatch.setattr(module, "_FAILOVER_SECONDS", 0)
                await eventually(lambda: get(page, "/healthz").code == 503)
                relay.target_port = new.port
                await eventually(lambda: delivery.daemon.redis_connected)
                assert get(page, "/healthz").code == 200
            assert (new.weights("crypto"), delivery.status.problems) == (payloads(1, 2), {})

    with replicated(tmp_path) as (old, new), Relay(old.port) as relay:
        asyncio.run(main())
