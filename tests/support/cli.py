"""The command line inside the test's own process, which saves a start of Python."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

import pytest

from lamv.cli import main


def call_lamv(*args):
    """As `run_lamv`, for commands that leave the process as they found it."""
    stdout, stderr = io.StringIO(), io.StringIO()
    with (
        patch.object(sys, "argv", ["lamv", *map(str, args)]),
        patch("streamer.support.logs.configure_logging"),  # this process's logging is pytest's
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        pytest.raises(SystemExit) as end,
    ):
        main()
    return CompletedProcess(args, end.value.code or 0, stdout.getvalue(), stderr.getvalue())
