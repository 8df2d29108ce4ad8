"""Replays the three data sets whole, and compares all of them with the expected results.

python -m benchmarks.agreement [--out DIR] [NAME ...]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import lamv
from benchmarks.measured import measure_lamv
from tests.support.data import DATA
from tests.support.expected import (
    DATA_SETS,
    MANAGED,
    Check,
    daily_checks,
    default_managed_checks,
    managed_cases,
    managed_checks,
    summary_checks,
    weight_checks,
)


def agrees(name: str, out: Path) -> bool:
    run = measure_lamv("replay", DATA / name, "--market", DATA_SETS[name], "--out", out)
    print(f"{name}: {run}; report.html {(out / 'report.html').stat().st_size / 1e6:.1f} MB")
    checks = [*daily_checks(name, out), *weight_checks(name, out), *summary_checks(name, out)]
    checks += default_managed_checks(name, out)
    for number, (label, settings) in enumerate(managed_cases(name).items()):
        options = {"market": DATA_SETS[name], "paper_model": False, **settings}
        lamv.replay(DATA / name, out=out / f"case-{number}", **options)
        checks += managed_checks(name, label, out / f"case-{number}")
    *_, target, expected = MANAGED[name]
    targeted = lamv.replay(DATA / name, market=DATA_SETS[name], target_volatility=target)
    found = targeted.summary["net"]["managed"]["volatility"]
    what = f"managed with a target of {target:.0%}: volatility {found:.1%}"
    checks.append(Check(what, abs(found - expected), 0.01))
    for check in checks:
        result = "ok  " if check.passed else "FAIL"
        print(f"  {result} {check.what}: {check.found:.2g} (at most {check.allowed:g})", flush=True)
    return all(check.passed for check in checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(DATA_SETS))
    parser.add_argument("--out", type=Path, help="keep each replay's files under this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        results = [agrees(name, (options.out or Path(scratch)) / name) for name in options.names]
    sys.exit(0 if all(results) else "The replay disagrees with the expected results.")


if __name__ == "__main__":
    main()
