"""Notices when a user's own file, such as strategy.py, hides one of our packages."""

import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("estimators", "strategy", "streamer", "replay")
_OUR_FOLDER = Path(__file__).resolve().parents[1]


def check_visible(packages: Iterable[str], wanted: str) -> None:
    """Raise ImportError if importing one of these packages would load a user's own module.

    `wanted` is the public name that needs them, which the message mentions.
    """
    for package in packages:
        found = _location(package)
        if found and Path(found).resolve().parent != _OUR_FOLDER / package:
            raise ImportError(
                f"{found} hides lamv's own package {package!r}, which lamv.{wanted} needs. "
                "Rename it, or use the `lamv` command, which works in any folder.",
                name=package,
            )


def _location(package: str) -> str | None:
    if package in sys.modules:
        return getattr(sys.modules[package], "__file__", None)
    spec = find_spec(package)
    return spec.origin if spec else None
