"""The README's commands work, and the manual covers what is public."""

import re
import shlex
import subprocess
import sys
import tomllib
from datetime import date

import pandas as pd
import pytest
from typer.main import get_command

from lamv.cli import app
from replay.exchange.synthetic import synthetic_days
from replay.exchange.tape import synthetic_tape
from streamer.core.bars import CLOSE, VOLUME, Bars
from streamer.core.markets import PAPER_COINS
from streamer.settings.portfolio import PortfolioSettings
from streamer.settings.reading import settings_from
from streamer.venues.table import FAMILIES
from tests.support.daemon import Daemon
from tests.support.data import ROOT
from tests.support.live import TODAY, at, market
from tests.support.processes import run_lamv
from tests.support.running import running
from tests.support.settings import as_in_file

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def commands(*starts):
    lines = [
        shlex.split(line, comments=True) for block in blocks("sh") for line in block.splitlines()
    ]
    return [words for words in lines if " ".join(words).startswith(starts or "")]


def succeeds(command, folder):
    done = run_lamv(*command[1:], cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_command_of_the_readme_is_run_by_a_test():
    tested = ("make ", "lamv replay", "lamv init", "lamv run", "lamv status", "lamv subscribe")
    tested += ("lamv check", "lamv orders")  # by tests/test_tutorial.py
    assert [words for words in commands() if words not in commands(*tested)] == [
        [".", ".venv/bin/activate"]
    ]


def test_make_installs_and_then_runs_the_demo_or_this_suite():
    """`lamv demo` has tests of its own."""
    for command, program in zip(commands("make "), ("lamv demo", "pytest"), strict=True):
        plan = subprocess.check_output(
            [*command, "--dry-run", "--always-make"], cwd=ROOT, text=True
        )
        assert re.search(rf"-m venv .*pip install .*\.venv/bin/{program}", plan, re.DOTALL)


def test_the_readmes_replay(tmp_path):
    days = list(synthetic_days("crypto", ("BTCUSDT", "ETHUSDT"), date(2024, 1, 1), 65, seed=1))
    (tmp_path / "my-bars").mkdir()
    for column, symbol in enumerate(days[0].symbols):
        bars = Bars.joined([day.column(column) for day in days])
        table = {
            "time": bars.minutes * 60,
            "close": bars.values[CLOSE],
            "volume": bars.values[VOLUME],
        }
        pd.DataFrame(table).to_csv(tmp_path / "my-bars" / f"{symbol}.csv", index=False)
    check, replay = (succeeds(command, tmp_path) for command in commands("lamv replay"))
    assert "ETHUSDT" in check
    assert "enhanced_lamv" in replay
    assert len((tmp_path / "results" / "weights.jsonl").read_text().splitlines()) == 6
    assert (tmp_path / "results" / "report.html").exists()


def test_the_readmes_daemon_and_subscribers(tmp_path, monkeypatch):
    (init,), (run,) = commands("lamv init"), commands("lamv run")
    succeeds(init, tmp_path)
    portfolios = tomllib.loads((tmp_path / run[-1]).read_text())["portfolios"]
    portfolios["crypto"]["window"] = 60
    tape = synthetic_tape("crypto", PAPER_COINS, TODAY, 62, seed=1)
    # The daemon's settings replace the file, so that every address is on loopback.
    with market(at(0, 5), tape) as exchange, Daemon(tmp_path, exchange, portfolios) as daemon:
        assert daemon.process.args[-2:] == [run[1], str(tmp_path / run[2])]
        monkeypatch.setenv("LAMV_REDIS_URL", daemon.redis_url)
        daemon.wait_for_log("Connected to")
        (status,), (subscribe,) = commands("lamv status"), commands("lamv subscribe")
        daemon.wait_for(lambda: run_lamv(*status[1:], cwd=tmp_path).returncode == 0)
        assert "2025-02-03" in succeeds(subscribe, tmp_path)
        (program,) = blocks("python")
        with running([sys.executable, "-u", "-c", program], cwd=tmp_path) as subscriber:
            assert subscriber.stdout.readline().startswith(b"2025-02-03 {'ADAUSDT': ")


def test_every_setting_is_in_the_reference():
    names = set(PortfolioSettings.__struct_fields__)
    for table, values in as_in_file(settings_from({})).items():
        names |= {f"{table}.{key}" for key in values} if isinstance(values, dict) else {table}
    for family, it in FAMILIES.items():
        names |= {f"{family}.ID.{key}" for key in it.settings.__struct_fields__}
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in ("settings", "venues"))
    documented = re.findall(r"(?m)^\| `((?:[a-z_]+\.ID\.)?[a-z_.]+)` \|", text)
    assert set(documented) == names


@pytest.mark.parametrize(
    ("name", "pages"),
    {
        "check": ["check"],
        "demo": ["settings"],
        "download": ["venues", "files"],
        "explain": ["report"],
        "init": ["deployment", "venues"],
        "orders": ["orders"],
        "replay": ["replay", "files"],
        "run": ["settings"],
        "status": ["monitoring"],
        "subscribe": ["subscribing"],
        "sweep": ["replay", "files"],
    }.items(),
)
def test_every_flag_is_in_the_reference(name, pages):
    text = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    flags = {flag for it in get_command(app).commands[name].params for flag in it.opts}
    assert {flag for flag in flags if flag.startswith("--")} <= set(re.findall(r"--[\w-]+", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
