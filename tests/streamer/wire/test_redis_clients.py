"""A delivery and both kinds of subscriber, through failovers of real servers."""

import asyncio
from contextlib import aclosing, closing

import pytest

import lamv
from lamv.client.connection import READER_RIGHTS
from streamer.support.errors import InputError
from streamer.wire.addresses import RedisUrl
from streamer.wire.publisher import WRITER_RIGHTS
from tests.support.delivery import deliverer, payloads
from tests.support.live import eventually
from tests.support.processes import free_port, wait_until
from tests.support.published import publish_days
from tests.support.redis_groups import Sentinel, cluster, replicated


def through_a_failover(folder, url, fail_over, reader_url=None):
    """Day 1 is decided before it, and days 2 and 3 during it."""
    reader_url = reader_url or url

    async def main():
        async with (
            deliverer(url, folder / "journal", running=True) as delivery,
            aclosing(lamv.subscribe_async(redis=reader_url)) as awaited,
        ):
            with closing(lamv.subscribe(redis=reader_url)) as blocking:

                async def next_days():
                    both = await asyncio.gather(anext(awaited), asyncio.to_thread(next, blocking))
                    return [weights.day.day for weights in both]

                delivery.decide(1)
                assert await next_days() == [1, 1]
                waiting = asyncio.create_task(next_days())
                await asyncio.to_thread(fail_over)
                delivery.decide(2, 3)
                assert [await waiting, await next_days()] == [[2, 2], [3, 3]]
                await eventually(lambda: delivery.daemon.redis_connected)

    asyncio.run(main())


def test_a_cluster_is_found_from_any_one_node_and_followed_when_that_dies(tmp_path):
    with cluster(tmp_path) as nodes:
        other, owner, replica = nodes
        for node in nodes:
            for user, rights in (("writer", WRITER_RIGHTS), ("reader", READER_RIGHTS)):
                node.client.execute_command(f"ACL SETUSER {user} on >pw {rights} +cluster|slots")
            node.client.execute_command(f"ACL SETUSER weak on >pw {READER_RIGHTS}")

        def url(user, node):
            return f"redis://{user}:pw@127.0.0.1:{node.port}"

        def fail_over():
            owner.stop()
            replica.client.execute_command("CLUSTER", "FAILOVER", "TAKEOVER")

        with pytest.raises(InputError, match=r"Grant it: .* \+cluster\|slots"):
            lamv.latest(redis=url("weak", other))
        through_a_failover(tmp_path, url("writer", owner), fail_over, url("reader", owner))
        assert replica.weights("crypto") == payloads(1, 2, 3)

        listed = f"redis+cluster://127.0.0.1:{owner.port},127.0.0.1:{other.port}"
        publish_days(listed, 4)
        assert lamv.latest(redis=listed).day.day == lamv.latest(redis=other.url).day.day == 4
        with pytest.raises(lamv.LamvError, match="Other portfolios there: crypto"):
            lamv.latest("stocks", redis=listed)


def test_sentinel_leads_to_each_primary_in_turn(tmp_path):
    with replicated(tmp_path) as (primary, replica):
        watch = (
            f"sentinel monitor main 127.0.0.1 {primary.port} 1",
            "sentinel down-after-milliseconds main 1500",
            "sentinel failover-timeout main 3000",
        )
        with Sentinel(tmp_path / "sentinel", *watch) as sentinel:
            ask = sentinel.client.execute_command
            wait_until(lambda: sentinel.client.sentinel_slaves("main"))
            with pytest.raises(InputError, match=r"is a Sentinel.*redis\+sentinel://"):
                publish_days(sentinel.url, 1)
            with pytest.raises(InputError, match="is not a Cluster"):
                publish_days(primary.url.replace("redis", "redis+cluster"), 1)
            ask("ACL", "SETUSER", "default", "resetpass", ">watch-secret")
            start = f"redis+sentinel://127.0.0.1:{free_port()},127.0.0.1:{sentinel.port}"
            login = "?sentinel-password=watch-secret"
            for end, cause in (("/main", "sentinel-password="), (f"/mian{login}", "has: main")):
                with pytest.raises(InputError, match=cause) as caught:
                    lamv.latest(redis=start + end)
                assert "watch-secret" not in str(caught.value)

            ask("ACL", "SETUSER", "weak", "on", ">weak-secret", "+@connection")
            weak = "?sentinel-username=weak&sentinel-password=weak-secret"
            with pytest.raises(InputError, match=r"Sentinel.*grant that user \+sentinel\|masters"):
                publish_days(f"{start}/main{weak}", 1)

            through_a_failover(tmp_path, f"{start}/main/2{login}", primary.stop)
        assert lamv.latest(redis=f"{replica.url}/2").day.day == 3


def test_the_forms_of_a_url():
    url = RedisUrl.parse("rediss+sentinel://me:p%40w@a,[::1]:7/my%20main/3?ssl_ca_certs=ca.pem")
    assert (url.nodes, url.service) == ((("a", 26379), ("::1", 7)), "my main")
    assert url.plain == "rediss://me:p%40w@a/3?ssl_ca_certs=ca.pem"
    for wrong, cause in {
        "redis+sentinel://a,b": "must end in the name",
        "redis+cluster://a,b:port": "not usable",
        "redis://a:1,b:2": "several hosts",
    }.items():
        with pytest.raises(InputError, match=cause):
            RedisUrl.parse(wrong)
