import json
import socket
from contextlib import ExitStack, suppress

import pytest

from streamer.daemon.web import server
from streamer.daemon.web.routes import HostRule
from streamer.support.errors import InputError
from tests.support.processes import free_port
from tests.support.published import weights_of
from tests.support.status import get, ready_status, served

ROUTES = ("/", "/healthz", "/readyz", "/metrics", "/status.json", "/page/data.json")


@pytest.fixture
def status():
    return ready_status()


@pytest.fixture
def url(status):
    with served(status) as url:
        yield url


def test_every_route_only_reads_and_carries_the_policy(url):
    for route in ROUTES:
        reply = get(url, route)
        assert reply.code == 200
        assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
        assert get(url, route, "POST").code == 405
    assert get(url, "/page/../server.py").code == 404


def test_a_foreign_host_is_refused_on_loopback(url):
    for route in ROUTES:
        assert get(url, route, Host="rebound.example").code == 403
    for host in ("localhost.example", "127.0.0.1.example:80", "a.example@localhost", "[", ""):
        assert get(url, "/", Host=host).code == 403
    for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:1", "[::1]:8690"):
        assert get(url, "/", Host=host).code == 200


def test_any_host_is_allowed_once_it_listens_beyond_loopback():
    rule = HostRule("0.0.0.0")
    rule.listening_on(["0.0.0.0"])
    assert rule.allows("lamv:8690")


def test_a_port_in_use_names_the_cause_and_the_remedy(status):
    port = free_port()
    expected = pytest.raises(InputError, match=rf"{port}: the port is in use.*\[http\] listen")
    with served(status, port), expected, served(status, port):
        pass


@pytest.mark.parametrize(
    ("of_portfolio", "of_feed", "reason"),
    [
        ({"state": "market_closed"}, {"connected": False}, None),
        ({}, {"connected": False, "expects_stream": False}, None),
        ({}, {"connected": False}, "has lost its feed"),
        ({"state": "repairing"}, {"connected": False}, "has lost its feed"),
        (
            {"state": "warming_up"},
            {"stuck": True},
            "is stuck in its warm-up: its venue keeps failing",
        ),
        ({"state": "repairing"}, {}, "is fetching minutes that it missed"),
        ({"state": "warming_up"}, {"connected": False, "reconnects": 1}, "is warming up"),
        ({"state": "failed"}, {"connected": False}, "has failed"),
        ({"weights": []}, {}, "has no weights yet"),
        ({"outbox_depth": 1}, {}, "has weights that are not yet in Redis"),
    ],
)
def test_readiness_says_why_not_while_health_stays(status, url, of_portfolio, of_feed, reason):
    vars(status.portfolios[0]).update(of_portfolio)
    vars(status.feeds[0]).update(of_feed)
    expected = (503, f"Portfolio crypto {reason}.\n") if reason else (200, "ok\n")
    assert get(url, "/readyz")[:2] == expected
    assert get(url, "/healthz")[:2] == (200, "ok\n")


def test_it_is_not_ready_without_redis(status, url):
    status.redis_connected = False
    assert get(url, "/readyz")[:2] == (503, "Redis is not connected.\n")


def test_no_route_shows_a_secret(status, url, monkeypatch):
    monkeypatch.setenv("POLYGON_API_KEY", "planted-secret")
    status.problems["key"] = "Refused planted-secret."
    assert not any("planted-secret" in get(url, route).text for route in ROUTES)
    assert json.loads(get(url, "/status.json").text)["portfolios"][0]["problems"] == [
        "Refused ***."
    ]


def test_stuck_clients_hold_up_neither_the_loop_nor_the_stop(status, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 3)
    wide = {f"SYMBOL{number}": 0.001 for number in range(1000)}
    status.portfolios[0].weights.extend(weights_of(day, weights=wide) for day in range(120))
    port = free_port()
    with ExitStack() as clients, served(status, port) as url:
        stuck = [clients.enter_context(socket.socket()) for _ in range(6)]
        for client in stuck:
            client.connect(("127.0.0.1", port))
            # Far more than a socket's buffers hold, and it is never read.
            client.sendall(b"GET /page/data.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 10)
            assert get(url, "/healthz").code == 200
        with suppress(ConnectionResetError):
            while stuck[0].recv(1 << 20):
                pass  # ends, as the oldest connection was dropped


def test_a_request_that_is_not_http_logs_no_error(status, caplog):
    port = free_port()
    with served(status, port), socket.create_connection(("127.0.0.1", port)) as client:
        client.sendall(b"GET / HTTP/1.1\r\nno header\r\n\r\n")
        assert b" 400 " in client.recv(100)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
