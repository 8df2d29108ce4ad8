"""Works out what a replay was given, checks it, and streams it a day at a time.

`formats` turns files into tables, `cells` parses their columns, and `symbols` names their rows.
`records` checks the rows, keeps them on disk and merges them. `findings` tells the user of it all.
"""

from replay.readers.findings.summary import describe
from replay.readers.formats.dataframes import GivenFrame, inputs_of
from replay.readers.options import ReadOptions
from replay.readers.reading import open_history

__all__ = ["GivenFrame", "ReadOptions", "describe", "inputs_of", "open_history"]
