"""What lamv is compared with, kept apart from it: other libraries, and its released commit."""

import io
import json
import os
import re
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PEERS = ROOT / "benchmarks" / ".peers"
RELEASED = "8c2566e"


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


def released_checkout() -> Path:
    """lamv's own files at the commit RELEASED. Python imports them when it runs in that folder."""
    home = PEERS / f"lamv-{RELEASED}"
    if not home.exists():
        PEERS.mkdir(exist_ok=True)
        archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASED], cwd=ROOT)
        # Renamed last, so that an interrupted checkout is done again.
        unpacked = Path(tempfile.mkdtemp(dir=PEERS))
        zipfile.ZipFile(io.BytesIO(archive)).extractall(unpacked)
        unpacked.rename(home)
    return home


def run_released(request: dict) -> list[dict]:
    """What `benchmarks.released_side` measures of the released commit."""
    home = released_checkout()
    reply = subprocess.check_output(
        [sys.executable, "-P", ROOT / "benchmarks" / "released_side.py"],
        input=json.dumps(request),
        text=True,
        env=os.environ | {"PYTHONPATH": str(home)},
    )
    return json.loads(reply)
