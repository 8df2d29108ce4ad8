"""Environments for the libraries that lamv is compared with, kept apart from its own."""

import re
import subprocess
import sys
import venv
from pathlib import Path

PEERS = Path(__file__).parent / ".peers"


def peer_python(*requirements: str) -> Path:
    """The interpreter of an environment that has these requirements, made on first use.

    The environment is named after the first requirement.
    """
    home = PEERS / re.split(r"[^\w.-]", requirements[0])[0]
    python = home / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")
    # Written last, so that an interrupted install is done again.
    record, wanted = home / "requirements.txt", "\n".join(requirements)
    if not (record.exists() and record.read_text() == wanted):
        print(f"Installing {', '.join(requirements)} into {home}", file=sys.stderr)
        venv.create(home, clear=True, with_pip=True, symlinks=sys.platform != "win32")
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        subprocess.run([*install, *requirements], check=True, stdout=sys.stderr)
        record.write_text(wanted)
    return python
