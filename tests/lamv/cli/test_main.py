import subprocess
import sys

import pytest
from typer.main import get_command

import lamv
from lamv.cli import app
from lamv.client import status as daemon_client
from tests.support.cli import call_lamv

SECRET = "planted-secret"


def failing_status(monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr(daemon_client, "fetch_summary", fail)
    return call_lamv("status", "--url", "127.0.0.1:1")


def test_version():
    assert call_lamv("--version").stdout == f"lamv {lamv.__version__}\n"


@pytest.mark.parametrize("name", get_command(app).commands)
def test_each_help_has_an_example_and_explains_every_parameter(name):
    assert f"lamv {name}" in call_lamv(name, "--help").stdout.partition("Example")[2]
    assert all(parameter.help for parameter in get_command(app).commands[name].params)


def test_help_imports_nothing_heavy():
    heavy = "{'numpy', 'pandas', 'redis', 'rich', 'aiohttp'}"
    code = f"import sys, lamv.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_an_unexpected_error_exits_with_1_and_hides_secrets(monkeypatch):
    monkeypatch.setenv("POLYGON_API_KEY", SECRET)
    done = failing_status(monkeypatch, ValueError(f"{SECRET} \x1b[2J"))
    assert done.returncode == 1
    assert r"ValueError: *** \x1b[2J" in done.stderr
    assert SECRET not in done.stderr


def test_ctrl_c_is_quiet(monkeypatch):
    done = failing_status(monkeypatch, KeyboardInterrupt())
    assert (done.returncode, done.stderr.strip()) == (130, "")


def test_a_usage_error_exits_with_2_and_does_not_repeat_a_password():
    done = call_lamv("init", "-", "redis://:misplaced-password@127.0.0.1:1")
    assert done.returncode == 2
    assert "redis://:***@127.0.0.1:1" in done.stderr
