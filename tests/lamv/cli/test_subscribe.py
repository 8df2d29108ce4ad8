import os
import signal

from tests.support.cli import call_lamv
from tests.support.processes import LAMV, free_port, run_lamv
from tests.support.published import intraday_of, publish, publish_days
from tests.support.running import running


def follow(server):
    return running([*LAMV, "subscribe", "--json", "--redis", server.url])


def test_json_is_the_stored_bytes_as_they_come_and_ctrl_c_is_quiet(redis_server):
    stored = b'{"schema": 1,  "later": "\xc3\xa9"}'
    redis_server.client.xadd("lamv:{crypto}:weights", {"json": stored}, id="1-0")
    with follow(redis_server) as process:
        assert process.stdout.readline() == stored + b"\n"
        [later] = publish_days(redis_server.url, 1)
        assert process.stdout.readline() == later + b"\n"
        process.send_signal(signal.SIGINT)
        assert (process.wait(), process.stderr.read()) == (130, b"")


def test_a_closed_pipe_ends_it_without_waiting_for_another_day(redis_server):
    publish_days(redis_server.url, 1)
    with follow(redis_server) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (0, b"")


def test_once_with_since_prints_the_days_that_are_there(redis_server):
    stored = publish_days(redis_server.url, 1, 2, 3)
    env = os.environ | {"LAMV_REDIS_URL": redis_server.url}
    done = run_lamv("subscribe", "crypto", "--once", "--since", "2025-03-02", "--json", env=env)
    assert (done.returncode, done.stdout.encode().splitlines()) == (0, stored[1:])


def test_once_prints_the_newest_and_says_that_it_is_stale(redis_server):
    publish_days(redis_server.url, 1, 2)
    done = call_lamv("subscribe", "--once", "--redis", redis_server.url)
    assert done.stdout.startswith("crypto  2025-03-02  enhanced_lamv")
    assert "stale" in done.stdout


def test_intraday_since_starts_with_the_first_minute_of_the_day(redis_server):
    publish(redis_server.url, intraday_of(1, 1440), intraday_of(2, 1), intraday_of(2, 2))
    options = ("subscribe", "--intraday", "--once", "--redis", redis_server.url)
    for more, expected in [((), ["00:01"]), (("--since", "2025-03-02"), ["00:00", "00:01"])]:
        lines = call_lamv(*options, *more).stdout.splitlines()
        assert [line.split()[2] for line in lines if line.startswith("crypto")] == expected


def test_failures_are_one_line_and_an_exit_code(redis_server):
    for arguments, code, cause in [
        (("--redis", redis_server.url), 1, "no weights of portfolio 'crypto' yet"),
        (("--redis", redis_server.url, "--since", "2025-03-01"), 1, "no weights"),
        (("--redis", redis_server.url, "--since", "yesterday"), 2, "since must be a day"),
        (("--redis", f"redis://127.0.0.1:{free_port()}"), 1, "Cannot reach Redis"),
    ]:
        done = call_lamv("subscribe", "--once", *arguments)
        assert (done.returncode, done.stdout, done.stderr.count("\n")) == (code, "", 1)
        assert cause in done.stderr


def test_provisional_follows_its_own_stream(redis_server):
    options = ("subscribe", "--provisional", "--once", "--redis", redis_server.url)
    [decided] = publish_days(redis_server.url, 1)
    assert "provisional_minutes" in call_lamv(*options).stderr
    stored = decided[:-1] + b',"minute":"2025-03-01T11:59:00Z"}'
    redis_server.client.xadd("lamv:{crypto}:provisional", {"json": stored}, id="1740830400000-0")
    redis_server.client.set("lamv:{crypto}:provisional:latest", stored)
    for more in [(), ("--since", "2025-03-01")]:
        assert "provisional: the day up to 11:59 UTC" in call_lamv(*options, *more).stdout
    assert call_lamv(*options, "--intraday").returncode == 2


def test_a_day_after_the_newest_gives_nothing_and_says_why(redis_server):
    publish_days(redis_server.url, 1, 2)
    done = run_lamv("subscribe", "--once", "--since", "2025-03-03", "--redis", redis_server.url)
    assert (done.returncode, done.stdout) == (0, "")
    assert "no weights from 2025-03-03 on: its newest are of 2025-03-02." in done.stderr
