"""`lamv status`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option


def status(
    config: Annotated[
        Path | None,
        Argument(metavar="[CONFIG]", help="The daemon's settings file, for its [http] listen."),
    ] = None,
    url: Annotated[
        str | None,
        Option("--url", metavar="URL", help="The daemon's page. Default: http://127.0.0.1:8690."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the daemon's /status.json.")] = False,
) -> None:
    """Ask a running daemon how it is, and what its weights have earned.

    Exits with 0 if it is ready, and with 1 if it is not, or does not answer.

    \b
    Example:
      lamv status lamv.toml
    """
    from lamv.client.display import format_summary
    from lamv.client.status import fetch_summary, page_url

    raw, summary = fetch_summary(page_url(config, url))
    print(raw.decode() if as_json else format_summary(summary))
    if not summary.ready:
        raise Exit(1)
