"""Limits that no real file comes near. A file that is past one of them is refused."""

MB = 1 << 20

LINE_BYTES = 1 * MB
COLUMNS = 1000
SYMBOL_LENGTH = 64
# Market data packs at 3 to 30 to one. A file may unpack to the larger of UNPACKED_FREELY and
# UNPACKED_RATIO times its size, but never past UNPACKED_BYTES.
UNPACKED_FREELY = 64 * MB
UNPACKED_RATIO = 200
UNPACKED_BYTES = 1 << 40
ARCHIVE_DEPTH = 3
# A single JSON value and a workbook cannot be streamed, so they are held in memory whole.
JSON_VALUE_BYTES = 650 * MB  # in memory, which is about a million bars
WORKBOOK_BYTES = 1024 * MB
SHEET_CELLS = 50_000_000
# The rows of one symbol in a week of bars or a minute of trades, repeated ones included.
CROWDED_BARS, CROWDED_TRADES = 1_000_000, 2_000_000
# Times outside these years are taken for faults. The stock calendar covers the same.
FIRST_YEAR, LAST_YEAR = 1990, 2059
