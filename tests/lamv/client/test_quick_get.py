import pytest
import redis

import lamv
from lamv.client.quick_get import quick_get
from tests.support.processes import free_port
from tests.support.status import ready_status, served

VALUE = b"two\r\nlines" * 20_000


def test_it_reads_what_the_library_writes_with_any_user_and_database(redis_server):
    address = f"127.0.0.1:{redis_server.port}"
    redis_server.client.execute_command("ACL", "SETUSER", "a@b", "on", ">p@ss/é", "~*", "+@all")
    redis_server.client.config_set("requirepass", "plain")
    for number, url in enumerate([f":plain@{address}", f"a%40b:p%40ss%2F%C3%A9@{address}/3"]):
        with redis.Redis.from_url(f"redis://{url}") as client:
            client.set("clé", VALUE * (number + 1))
        assert quick_get(f"redis://{url}", "clé") == VALUE * (number + 1)


def test_it_gives_way_in_every_other_case(redis_server):
    url = redis_server.url
    redis_server.client.set("key", VALUE)
    assert quick_get(url, "key") == VALUE
    assert quick_get(url, "absent") is None
    for other in (
        f"{url}/999",
        f"{url}?db=1",
        url.replace("redis:", "rediss:"),
        url.replace("//", "//nobody:wrong@"),
        f"redis://127.0.0.1:{free_port()}",
    ):
        assert quick_get(other, "key") is None


def test_a_port_that_is_not_redis_is_then_explained():
    with served(ready_status()) as page, pytest.raises(lamv.InputError, match="is not Redis"):
        lamv.latest(redis=page.replace("http", "redis"))
