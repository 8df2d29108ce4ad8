"""Real market data, which lives outside the project: in $LAMV_TEST_DATA or ../shared/data."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("LAMV_TEST_DATA", ROOT.parent / "shared" / "data"))


def market_data(*parts):
    """The path of a file or folder of real data. Without it the test skips, but fails in CI."""
    path = DATA.joinpath(*parts)
    if not path.exists():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the market data at {path}")
        pytest.skip(f"no market data at {path}; set LAMV_TEST_DATA")
    return path
