"""Logs on stderr, readable or as JSON lines. No record leaves without being redacted."""

import json
import logging
import sys
import threading
import traceback
from datetime import UTC, datetime
from types import TracebackType

from rich.console import Console
from rich.text import Text

from streamer.support.printable import printable
from streamer.support.secrets import redact

# Progress bars draw on this console too, so that log lines appear above them.
console = Console(stderr=True, markup=False, emoji=False, highlight=False)

_OUR_PACKAGES = ("lamv", "replay", "streamer", "strategy", "estimators")
_LEVEL_STYLES = {"INFO": "green", "WARNING": "yellow", "ERROR": "red", "CRITICAL": "bold red"}


def configure_logging(json_lines: bool) -> None:
    """Our packages log from INFO up, libraries from WARNING up. It may be called again."""
    root = logging.getLogger()
    for handler in root.handlers[:]:
        if isinstance(handler, _Handler):
            root.removeHandler(handler)
    root.addHandler(_Handler(json_lines))
    root.setLevel(logging.WARNING)
    for package in _OUR_PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
    console.quiet = json_lines  # a progress bar is not JSON

    # Python would print all of these by itself, unredacted.
    logging.captureWarnings(True)
    sys.excepthook = _log_uncaught
    threading.excepthook = _log_hooked
    sys.unraisablehook = _log_hooked


def logs_are_json() -> bool:
    handlers = logging.getLogger().handlers
    return any(isinstance(handler, _Handler) and handler.json_lines for handler in handlers)


def log_with_traceback(logger: logging.Logger, message: str, trace: str) -> None:
    """Log an error whose traceback is only text, as that of another process is."""
    record = logger.makeRecord(logger.name, logging.ERROR, "", 0, "%s", (message,), None)
    record.exc_text = trace  # the standard library's handlers print this too
    logger.handle(record)


def _log_hooked(caught: "threading.ExceptHookArgs | sys.UnraisableHookArgs") -> None:
    _log_uncaught(caught.exc_type, caught.exc_value, caught.exc_traceback)


def _log_uncaught(
    kind: type[BaseException], error: BaseException | None, trace: TracebackType | None
) -> None:
    logging.getLogger("lamv").error("Uncaught %s", kind.__name__, exc_info=error or False)


class _Handler(logging.Handler):
    def __init__(self, json_lines: bool) -> None:
        super().__init__()
        self.json_lines = json_lines

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC)
        message, trace = redact(_message(record)), redact(_traceback(record))
        try:
            if self.json_lines:
                _write(_json_line(record, time, message, trace))
            elif console.is_terminal:
                console.print(_readable(record, time, message, trace), soft_wrap=True)
            else:
                _write(_readable(record, time, message, trace).plain)
        except (OSError, ValueError):
            pass  # a closed or full stderr must not stop the daemon, and there is nowhere to say so


def _write(line: str) -> None:
    sys.stderr.write(f"{line}\n")
    sys.stderr.flush()


def _message(record: logging.LogRecord) -> str:
    try:
        return record.getMessage().rstrip()
    except Exception:  # logging's own report of this would print the arguments unredacted
        return f"{record.msg} {record.args}"


def _traceback(record: logging.LogRecord) -> str:
    if not record.exc_info or record.exc_info[1] is None:
        return record.exc_text or ""
    return "".join(traceback.format_exception(record.exc_info[1])).rstrip()


def _json_line(record: logging.LogRecord, time: datetime, message: str, trace: str) -> str:
    fields = {
        "time": time.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "level": record.levelname.lower(),
        "logger": record.name,
        "message": message,
    }
    return json.dumps({**fields, "traceback": trace} if trace else fields)


def _readable(record: logging.LogRecord, time: datetime, message: str, trace: str) -> Text:
    ours = record.name.partition(".")[0] in _OUR_PACKAGES
    return Text.assemble(
        (f"{time:%Y-%m-%d %H:%M:%S}Z ", "dim"),
        (f"{record.levelname:<7} ", _LEVEL_STYLES.get(record.levelname, "")),
        "" if ours else f"{record.name}: ",
        printable(message),
        # Indented, so that an exception's text cannot pass for a record.
        *(f"\n    {printable(line)}" for line in trace.split("\n") if trace),
    )
