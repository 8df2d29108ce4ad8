"""Works out what a replay was given, checks it, and streams it a day at a time.

discovery → formats (bytes to tables) → cells (roles, numbers, times) → records (checked rows)
→ spool (on disk, by symbol and time) → merged days
"""

from replay.readers.formats.dataframes import GivenFrame, inputs_of
from replay.readers.options import ReadOptions
from replay.readers.reading import open_history
from replay.readers.summary import describe

__all__ = ["GivenFrame", "ReadOptions", "describe", "inputs_of", "open_history"]
