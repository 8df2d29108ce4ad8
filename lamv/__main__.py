"""Lets `python -m lamv` run the command."""

import sys
from pathlib import Path

# Python puts the working folder first, where a user's strategy.py would hide our package.
if sys.path and Path(sys.path[0]) == Path.cwd() != Path(__file__).parents[1]:
    del sys.path[0]

from lamv.cli import main

main()
