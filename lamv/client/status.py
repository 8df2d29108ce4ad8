"""Finds a daemon's page and asks it for its status."""

from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import msgspec

from streamer.settings.reading import load_settings
from streamer.settings.tables import HttpSettings
from streamer.support.errors import InputError, LamvError
from streamer.support.urls import check_url
from streamer.wire.addresses import listen_address
from streamer.wire.status_report import StatusReport

_TIMEOUT_SECONDS = 5
_MAX_REPLY_BYTES = 16 << 20
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def page_url(config: Path | None, url: str | None) -> str:
    """Gives `url` if there is one, or else the address at which these settings put the page."""
    if url is not None:
        url = url if "://" in url else f"http://{url}"
        check_url("--url", url, ("http", "https"))
        if "@" in url:
            raise InputError("--url cannot hold a user or password: the page has no login.")
        return url.rstrip("/")
    listen = (load_settings(config).http if config else HttpSettings()).listen
    if not listen:
        raise InputError(
            f"{config} turns the page off, and `lamv status` asks the page. Set [http] listen, "
            "or read the heartbeat lamv:{NAME}:status in Redis."
        )
    host, port = listen_address(listen)
    host = _LOOPBACK_OF.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def fetch_summary(page: str) -> tuple[bytes, StatusReport]:
    """Gives the daemon's answer twice: as the bytes that it sent, and decoded."""
    direct = build_opener(ProxyHandler({}))  # a proxy could not reach this machine's loopback
    try:
        with direct.open(f"{page}/status.json", timeout=_TIMEOUT_SECONDS) as reply:
            raw = reply.read(_MAX_REPLY_BYTES)
        return raw, msgspec.json.decode(raw, type=StatusReport)
    except HTTPError as error:
        cause = f"it answers {error.code} {error.reason}"
    except OSError as error:
        cause = str(getattr(error, "reason", error))
    except (HTTPException, ValueError, msgspec.DecodeError):
        cause = "something else answers there"
    raise LamvError(
        f"No lamv daemon answers at {page} ({cause}). Start one with `lamv run`, "
        "or give its settings file or --url."
    )
