import asyncio
import io
import logging
import os

import pytest

from streamer.check.notifications import check_notifications
from streamer.daemon.notifications.services import Notification, Service, configured_services
from streamer.support.errors import InputError
from streamer.support.secrets import redact
from tests.support.checking import found_by
from tests.support.inbox import PASSWORD, TOKEN, Inbox


@pytest.fixture
def root_log(caplog):
    """What reaches the root logger. `caplog` also hears the loggers that pass nothing on."""
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())
    logging.getLogger().addHandler(handler)
    yield handler.stream
    logging.getLogger().removeHandler(handler)


def send(url, body):
    async def main():
        return await Service(1, url).send(Notification("info", "title", body))

    return asyncio.run(main())


def test_urls_are_read_as_people_write_them_and_no_child_inherits_them(monkeypatch):
    first, second, third = (f"json://127.0.0.1:1/{name}" for name in "abc")
    monkeypatch.setenv("LAMV_NOTIFY_URLS", f'"{first},{second}, \n {third}\t{first}"\r')
    assert [service._url for service in configured_services()] == [first, second, third]
    assert "LAMV_NOTIFY_URLS" not in os.environ


@pytest.mark.parametrize("url", [TOKEN, f"nosuch://127.0.0.1/{TOKEN}", f"json://[{TOKEN}"])
def test_a_malformed_url_is_named_by_its_place_alone(url, monkeypatch, root_log, capsys):
    monkeypatch.setenv("LAMV_NOTIFY_URLS", f"json://127.0.0.1:1 {url}")
    with pytest.raises(InputError, match="URL 2 of LAMV_NOTIFY_URLS") as refusal:
        configured_services()
    assert TOKEN not in f"{refusal.value}{root_log.getvalue()}{capsys.readouterr()}"


def test_a_failure_gives_its_cause_and_nothing_of_the_url(root_log):
    with Inbox() as inbox:
        inbox.status = 401
        assert send(inbox.url, "text") == "it answers with HTTP 401"
    assert send(inbox.url, "text") == "it cannot be reached, or refuses them"
    assert inbox.address not in root_log.getvalue()
    assert TOKEN not in root_log.getvalue()


def test_redaction_knows_the_secrets_but_spares_ordinary_words(monkeypatch):
    monkeypatch.setenv("LAMV_NOTIFY_URLS", f"json://crypto:{PASSWORD}@127.0.0.1/stocks/{TOKEN}")
    assert (
        redact(f"crypto stocks 127.0.0.1 {PASSWORD} {TOKEN}") == "crypto stocks 127.0.0.1 *** ***"
    )


def test_a_text_beyond_the_services_limit_arrives_whole_in_parts():
    lines = [f"SYMBOL{number} 0.2%" for number in range(500)]
    with Inbox() as inbox:
        assert send(f"mmost://{inbox.address}/{TOKEN}", "\n".join(lines)) is None
    parts = [payload["text"] for payload in inbox.received]
    assert max(map(len, parts)) <= 4000
    assert [line for part in parts for line in part.splitlines() if "SYMBOL" in line] == lines


def test_names_stay_text():
    name = "<b>@all</b> *A_B* [x](y)"
    with Inbox() as inbox:
        for url in (inbox.url, f"{inbox.url}?format=html", f"mmost://{inbox.address}/{TOKEN}"):
            assert send(url, name) is None
    plain, html, chat = inbox.received
    assert plain["message"] == name
    assert html["message"].startswith("&lt;b&gt;")
    assert chat["text"].endswith("\\<b\\>@\u200ball\\</b\\> \\*A\\_B\\* \\[x\\](y)")


def test_the_check_sends_only_when_asked_and_names_the_service_that_fails(monkeypatch):
    def check(urls, send):
        monkeypatch.setenv("LAMV_NOTIFY_URLS", urls)
        return found_by(lambda report: check_notifications(report, send))

    with Inbox() as inbox:
        assert check("", send=False) == {}
        check("", send=True).says("notifications", "failed", "LAMV_NOTIFY_URLS")
        check("nosuch://127.0.0.1", send=False).says("notifications", "failed", "URL 1")
        check(inbox.url, send=False).says("notifications", "ok", "--notify")
        assert inbox.attempts == 0
        check(inbox.url, send=True).says("notifications", "ok", "JSON")
        check(f"{inbox.url} json://127.0.0.1:1", send=True).says("notifications", "failed", "URL 2")
        assert len(inbox.received) == 2
