"""Checks of the settings, the user's lists, the state folder and the page's port."""

import shutil
import socket
import sys
import tempfile
from pathlib import Path

from strategy.window import LEAD_DAYS
from streamer.check.report import Verdict, failed, note, ok
from streamer.core.calendars import DAY_MINUTES, calendar_for
from streamer.daemon.collecting.listings import Listings
from streamer.settings.tables import Settings
from streamer.storage.store import BarStore
from streamer.support.errors import InputError
from streamer.support.problems import Problems
from streamer.wire.addresses import listen_address

_BAR_BYTES = 48  # six numbers before compression, so that the estimate errs on the high side
_STOCK_MINUTES = 390
_SPARE_BYTES = 50 << 20  # for the journal, and the embedded Redis's snapshot


class ReadOnlyStore(BarStore):
    """A portfolio's store, which reports a damaged file where the daemon would move it."""

    def set_aside(self, path: Path) -> Path:
        raise InputError(f"{path} is damaged. The next start sets it aside, and writes it anew.")


def state_folder(settings: Settings) -> Path:
    return Path(settings.state_dir).expanduser()


def store_of(settings: Settings, portfolio: str) -> ReadOnlyStore:
    return ReadOnlyStore(state_folder(settings) / "bars" / portfolio)


def daemon_holds(folder: Path) -> bool:
    """Whether a daemon has locked this state folder. Taking the lock would create its file."""
    if sys.platform == "win32":
        return (folder / ".lock").exists()  # there, the file goes when the lock does
    import fcntl

    try:
        with (folder / ".lock").open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (OSError, ValueError) as error:
        return isinstance(error, BlockingIOError)
    return False


async def describe_settings(settings: Settings) -> Verdict:
    described = (
        f"{name} has {len(portfolio.symbols)} symbols on {portfolio.venue}, and publishes "
        f"{portfolio.strategy}"
        for name, portfolio in settings.portfolios.items()
    )
    return ok(f"They are valid: {'; '.join(described)}.")


async def check_lists(settings: Settings, name: str) -> Verdict:
    portfolio = settings.portfolios[name]
    Listings(portfolio, store_of(settings, name).folder, problems := Problems())
    if problems:  # they were logged, and so become part of the note
        return note("The daemon would start, but without one of its lists.")
    return ok(f"Read {' and '.join(filter(None, (portfolio.splits, portfolio.universe)))}.")


async def check_state_folder(settings: Settings, is_running: bool) -> Verdict:
    folder = state_folder(settings).absolute()
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        for place in {nearest, *filter(Path.exists, (folder / "bars", folder / "journal"))}:
            with tempfile.TemporaryFile(dir=place) as file:
                file.write(b"lamv")
        free = shutil.disk_usage(nearest).free
        needed, yearly = _bytes_needed(settings)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        return failed(
            f"Cannot write in {folder}: {cause}. Run this as the daemon's user, or set another "
            "state_dir."
        )
    room = f"{_size(free)} free. A start needs up to {_size(needed)}, and a year {_size(yearly)}"
    if free < needed + yearly:
        verdict = failed if free < needed else note
        return verdict(f"{folder} has only {room}: make room, or set another state_dir.")
    return ok(f"{folder} is writable, with {room}.{' A daemon is using it.' * is_running}")


def _bytes_needed(settings: Settings) -> tuple[int, int]:
    """What the next start would add to the state folder, and what a year would."""
    needed, yearly = _SPARE_BYTES, 0
    for name, portfolio in settings.portfolios.items():
        minutes = DAY_MINUTES if portfolio.market == "crypto" else _STOCK_MINUTES
        daily = _BAR_BYTES * minutes * len(portfolio.sources)
        stored = len(store_of(settings, name).days())
        needed += daily * max(portfolio.window + LEAD_DAYS - stored, 0)
        yearly += daily * calendar_for(portfolio.market).days_per_year
    return needed, yearly


def _size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


async def check_page(settings: Settings, is_running: bool) -> Verdict:
    if not (listen := settings.http.listen):
        return ok("The page is turned off.")
    if is_running:
        return ok(f"{listen} is left to the running daemon.")
    host, port = listen_address(listen)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except (OSError, TypeError) as error:
        return failed(
            f"The page cannot listen on {listen} ({error}). Stop what listens there, or set "
            "another http.listen."
        )
    return ok(f"{listen} is free.")
