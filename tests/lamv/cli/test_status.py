import json

import pytest

from lamv.client.status import page_url
from tests.support.cli import call_lamv
from tests.support.processes import free_port
from tests.support.status import ready_status, served


def settings_file(folder, listen):
    path = folder / "lamv.toml"
    path.write_text(f'[http]\nlisten = "{listen}"')
    return path


def test_a_ready_daemon_is_found_through_its_settings(tmp_path, monkeypatch):
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:1")
    with served(ready_status()) as url:
        done = call_lamv("status", settings_file(tmp_path, url.removeprefix("http://")))
    assert done.returncode == 0
    assert done.stdout.splitlines() == [
        "Ready.",
        "",
        "crypto: live",
        "  feed         binance, connected, lag 5 s",
        "  last minute  2025-03-08 00:59 UTC",
        "  next close   2025-03-09 00:00 UTC",
        "  weights of   2025-03-07",
    ]


def test_one_that_is_not_ready_says_why_and_exits_with_1():
    status = ready_status()
    portfolio = status.portfolios[0]
    portfolio.state, portfolio.warm_up_done = "warming_up", 50
    portfolio.problems["rest"] = "Binance answers 503."
    with served(status) as url:
        text, as_json = (
            call_lamv("status", "--url", url),
            call_lamv("status", "--url", url, "--json"),
        )
    assert text.returncode == as_json.returncode == 1
    assert text.stdout.startswith("Not ready. Portfolio crypto is warming up.")
    assert "25% done" in text.stdout
    assert "problem: Binance answers 503." in text.stdout
    assert json.loads(as_json.stdout)["portfolios"][0]["state"] == "warming_up"


def test_no_daemon_is_one_plain_line():
    with served(ready_status()) as url:
        for wrong in (f"127.0.0.1:{free_port()}", f"{url}/elsewhere", f"{url}/healthz?"):
            done = call_lamv("status", "--url", wrong)
            assert (done.returncode, done.stdout, done.stderr.count("\n")) == (1, "", 1)
            assert "No lamv daemon answers" in done.stderr


def test_a_page_that_is_turned_off_is_the_users_to_mend(tmp_path):
    done = call_lamv("status", settings_file(tmp_path, ""))
    assert done.returncode == 2
    assert "turns the page off" in done.stderr


@pytest.mark.parametrize(("listen", "url"), [("0.0.0.0:9", "127.0.0.1:9"), ("[::]:9", "[::1]:9")])
def test_a_daemon_on_every_address_is_asked_on_loopback(tmp_path, listen, url):
    assert page_url(settings_file(tmp_path, listen), None) == f"http://{url}"
