"""Finds a day's message, the message before it and its settings, and writes nothing."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import msgspec
from msgspec import Struct

from strategy.settings import ModelSettings
from streamer.core.actions import Alias
from streamer.core.calendars import MINUTE_MS, calendar_for
from streamer.core.markets import Market
from streamer.settings.reading import choose_portfolio, load_settings
from streamer.storage.published import Published
from streamer.support.errors import InputError
from streamer.wire.messages import WeightsMessage

_USUAL_PATHS = (Path("lamv.toml"), Path("lamv-replay"))
_REPLAY_FILES = _MESSAGES, _SUMMARY = "weights.jsonl", "summary.json"


class DaySettings(ModelSettings, frozen=True, kw_only=True):
    aliases: tuple[Alias, ...] = ()


@dataclass(frozen=True)
class PublishedDay:
    source: str
    market: Market
    settings: DaySettings
    message: WeightsMessage
    previous: WeightsMessage | None


class _Earlier(Struct):
    first_day: date
    last_day: date
    settings: DaySettings


class _Summary(Struct):
    market: Market
    settings: DaySettings
    earlier_settings: list[_Earlier] = []

    def settings_on(self, day: date) -> DaySettings:
        runs = (run for run in self.earlier_settings if run.first_day <= day <= run.last_day)
        return next((run.settings for run in runs), self.settings)


class _Dated(Struct):
    day: date


def find_day(day: date | None, path: Path | None, portfolio: str | None) -> PublishedDay:
    """Finds that day in a replay's folder or a daemon's store. With no day, it finds the last."""
    path = path.expanduser() if path else next(filter(Path.exists, _USUAL_PATHS), None)
    if path and not path.exists():
        raise InputError(
            f"{path} does not exist. Give a replay's --out folder, or a settings file."
        )
    try:
        if path and (path.is_dir() or path.name in _REPLAY_FILES):
            return _of_replay(day, path if path.is_dir() else path.parent)
        return _of_daemon(day, path, portfolio)
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"Cannot read the weights of {path or 'the daemon'}: {error}.") from None


def _of_replay(day: date | None, folder: Path) -> PublishedDay:
    if missing := [name for name in _REPLAY_FILES if not (folder / name).is_file()]:
        raise InputError(
            f"{folder} has no {missing[0]}. Give a replay's --out folder, or a settings file."
        )
    summary = msgspec.json.decode((folder / _SUMMARY).read_bytes(), type=_Summary)
    days: list[date] = []
    newest: list[bytes] = []
    with (folder / _MESSAGES).open("rb") as lines:
        for line in filter(bytes.strip, lines):
            days.append(msgspec.json.decode(line, type=_Dated).day)
            newest = [line, *newest[:1]]
            if days[-1] == day:
                break
    if not days or (day and day != days[-1]):
        raise _no_weights(str(folder), day, days)
    return PublishedDay(
        str(folder), summary.market, summary.settings_on(days[-1]), *_decoded(*newest)
    )


def _of_daemon(day: date | None, config: Path | None, name: str | None) -> PublishedDay:
    settings = load_settings(config)
    portfolio = choose_portfolio(settings.portfolios, name)
    store = (
        Path(settings.state_dir).expanduser() / "bars" / (name or next(iter(settings.portfolios)))
    )
    if config and not store.exists() and (config.parent / store).exists():
        store = config.parent / store  # the daemon was started in the settings file's folder
    if not store.exists():
        raise InputError(
            f"No daemon has written {store}. Run this where the daemon runs, or give a replay's "
            "--out folder."
        )
    calendar, published = calendar_for(portfolio.market), Published(store)
    days = [calendar.at(ms // MINUTE_MS - 1).day for ms in published.closes_ms()]
    wanted = day or max(days, default=None)
    sessions = calendar.between(wanted, wanted) if wanted else []
    if not (sessions and (found := published.on(sessions[0]))):
        raise _no_weights(str(store), day, days)
    record, before = found[0], published.on(calendar.shift(sessions[0], -1))
    used = msgspec.convert(record.settings if record else portfolio.shaping(), DaySettings)
    return PublishedDay(
        str(store), portfolio.market, used, *_decoded(found[1], before and before[1])
    )


def _decoded(
    payload: bytes, before: bytes | None = None
) -> tuple[WeightsMessage, WeightsMessage | None]:
    decode = msgspec.json.Decoder(WeightsMessage).decode
    return decode(payload), decode(before) if before else None


def _no_weights(source: str, day: date | None, days: list[date]) -> InputError:
    if not days:
        return InputError(f"{source} has no decided day.")
    return InputError(
        f"{source} has no weights of {day}: choose a trading day from {days[0]} to {days[-1]}."
    )
