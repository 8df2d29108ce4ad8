"""`lamv check`."""

import json
import platform
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamer.support.errors import InputError, LamvError
from streamer.support.printable import printable

if TYPE_CHECKING:
    from streamer.check.report import Finding

_LIBRARIES = ("lamv", "ccxt", "websockets", "redis")  # whose versions a bug report needs


def check(
    config: Annotated[
        Path | None,
        Argument(metavar="[CONFIG]", help="The settings file that `lamv run` would get."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object at the end.")] = False,
    seconds: Annotated[
        float,
        Option(metavar="N", help="How long to listen to a stream, at most; 0 skips that."),
    ] = 150,
    save: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write what was asked and answered, without secrets, for a bug report.",
        ),
    ] = None,
    notify: Annotated[
        bool, Option("--notify", help="Also send a test notification to LAMV_NOTIFY_URLS.")
    ] = False,
) -> None:
    """Try everything that the daemon needs, and change nothing.

    It prints a line for each thing tried, marked ok, note or failed, with the remedy. It exits
    with 0, with 1 if any failed, or with 2 for wrong settings.

    \b
    Example:
      lamv check lamv.toml
    """
    from streamer.settings.reading import load_settings

    if not 0 <= seconds <= 86_400:
        raise InputError(f"--seconds must be from 0 to 86400, not {seconds:g}.")
    settings = load_settings(config)
    if not settings.portfolios:
        raise InputError("The settings have no [portfolios.NAME]. `lamv init` writes an example.")

    from importlib.metadata import version

    import msgspec

    from streamer.check.capture import Capture
    from streamer.check.report import Report
    from streamer.check.run import run_checks
    from streamer.support import tasks

    versions = {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}
    width = max(map(len, settings.portfolios))

    def show(finding: "Finding") -> None:
        capture.finding(finding)
        if not as_json:
            where = f"{finding.portfolio or '':<{width}}  {finding.name:<17}"
            print(f"{finding.result:<6}  {where}  {printable(finding.text)}", flush=True)

    report = Report(show)
    with closing(Capture(save, versions)) as capture:
        tasks.run(run_checks(settings, seconds, report, capture, notify))
    if as_json:
        print(json.dumps({"ok": report.ok, "checks": msgspec.to_builtins(report.findings)}))
    else:
        results = [finding.result for finding in report.findings]
        counts = (f"{results.count(result)} {result}" for result in ("ok", "note", "failed"))
        print(f"\n{', '.join(counts)}.")
    if capture.failure:
        raise LamvError(capture.failure)
    raise Exit(0 if report.ok else 1)
