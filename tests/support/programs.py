"""Programs that some tests need and that pip does not install."""

import os
import shutil

import pytest


def require_program(*names):
    """The path of the first of these on PATH. Without one the test skips, but fails in CI."""
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        if os.environ.get("CI"):
            pytest.fail(f"CI needs {names[0]} on PATH")
        pytest.skip(f"no {names[0]} on PATH")
    return path
