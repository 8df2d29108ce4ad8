"""Implements the command `lamv explain`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def explain(
    day: Annotated[str, Argument(metavar="DAY", help="The deciding day, or `last`.")],
    path: Annotated[
        Path | None,
        Argument(
            metavar="[PATH]",
            help="A replay's output folder, or a daemon's settings file. "
            "Default: lamv.toml, or else lamv-replay.",
        ),
    ] = None,
    portfolio: Annotated[
        str | None,
        Option("--portfolio", metavar="NAME", help="Which one, if the settings have several."),
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print it for programs.")] = False,
) -> None:
    """Say why each weight of a day is what it is.

    \b
    Example:
      lamv explain 2025-03-07 lamv.toml
    """
    import msgspec

    from lamv.explain.sources import find_day
    from streamer.support.dates import parse_day

    found = find_day(None if day == "last" else parse_day(day, "DAY"), path, portfolio)

    from lamv.explain.reasons import explain_day  # slow to import, so only once the day is found
    from lamv.explain.text import explanation_text

    explanation = explain_day(found)
    print(msgspec.json.encode(explanation).decode() if as_json else explanation_text(explanation))
