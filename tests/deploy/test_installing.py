"""The light install that the docs give for subscribers, and make's choice of installer."""

import re
import subprocess
import sys
from importlib.metadata import distribution

from packaging.requirements import Requirement

from tests.support.data import ROOT
from tests.support.published import publish_days

SUBSCRIBER = """
import asyncio, sys, lamv
async def first():
    return await anext(lamv.subscribe_async(redis=sys.argv[1]))
print(lamv.latest(redis=sys.argv[1]).day, next(lamv.subscribe(redis=sys.argv[1])).day)
print(asyncio.run(first()).day)
"""


def link(name, folder):
    """As if `pip install` had put it, and what it requires, into the folder."""
    package = distribution(name)
    for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
        if not (folder / top).exists():
            (folder / top).symlink_to(package.locate_file(top))
    for needed in map(Requirement, package.requires or ()):
        if not needed.marker or needed.marker.evaluate({"extra": ""}):
            link(needed.name, folder)


def test_the_packages_of_the_light_install_suffice(tmp_path, redis_server):
    (site := tmp_path / "site").mkdir()

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, "-S", *arguments, redis_server.url],
            env={"PYTHONPATH": f"{site}:{ROOT}"},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    page = (ROOT / "docs" / "subscribing.md").read_text()
    *for_python, for_command = re.search(r"(?m)^pip install (\w[\w ]+?) +#", page)[1].split()
    publish_days(redis_server.url, 7)
    for name in for_python:
        link(name, site)
    assert python("-c", SUBSCRIBER).count("2025-03-07") == 3
    link(for_command, site)
    command = ("-m", "lamv", "subscribe", "--once", "--since", "2025-03-01", "--redis")
    assert python(*command).startswith("crypto  2025-03-07")


def test_make_tries_uv_first_if_there_is_one():
    def plan(uv):
        command = ["make", "install", "--dry-run", "--always-make", f"UV={uv}"]
        return subprocess.check_output(command, cwd=ROOT, text=True)

    assert re.search(r"/my/uv pip install .* \|\| \.venv/bin/pip install", plan("/my/uv"))
    assert re.search(r"(?m)^\s*\.venv/bin/pip install", plan(""))
