"""A command that runs until it is stopped, for a test that reads its lines as they come."""

import subprocess
from contextlib import contextmanager


@contextmanager
def running(command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()
