import json
from datetime import date

import pytest

from lamv.client.status import page_url
from streamer.core.calendars import midnight
from streamer.wire.compose import provisional_message
from streamer.wire.messages import Flag
from tests.support.cli import call_lamv
from tests.support.processes import free_port
from tests.support.published import weights_of
from tests.support.status import amend_weights, get, ready_status, served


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
        "  volatility   28.4% a year forecast",
        "  tracked profit",
        "               -0.50% today so far (equal weight +1.00%)",
        "               +2.00% on 2025-03-07 (equal weight +0.00%)",
        "               +1.49% since 2025-03-06 (equal weight +1.00%)",
        "  last trades  2025-03-08: ETHUSDT -12.5%, BTCUSDT +2.0%",
    ]


def test_flagged_days_show_but_leave_it_ready_and_provisional_weights_end_with_their_day():
    status = ready_status()
    portfolio = status.portfolios[0]
    flags = [Flag("A\x1b[2J", date(2025, 2, day), "price_break") for day in range(1, 11)]
    amend_weights(portfolio, flagged=flags)
    minute = midnight(date(2025, 3, 8)) + 29
    portfolio.provisional = provisional_message(weights_of(8, weights={"A": 0.4, "B": 0}), minute)
    with served(status) as url:
        done = call_lamv("status", "--url", url)
        assert (done.returncode, get(url, "/readyz").code) == (0, 200)
        portfolio.weights.append(weights_of(8))
        later = call_lamv("status", "--url", url).stdout
    assert done.stdout.startswith("Ready, but with flagged days in crypto.")
    assert "  provisional  2025-03-08 00:29 UTC: A 40.0%\n  flagged (price_break): A" in done.stdout
    assert all(text in done.stdout for text in ("on 2025-02-10", "flagged: 2 more"))
    assert "\x1b" not in done.stdout
    assert later.startswith("Ready.")
    assert not any(text in later for text in ("flagged", "provisional"))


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
