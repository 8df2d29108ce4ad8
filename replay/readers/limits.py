"""What no real file comes near. Past one of these, a file is refused at once."""

MB = 1 << 20

LINE_BYTES = 1 * MB
COLUMNS = 1000
SYMBOL_LENGTH = 64
# Market data packs at 3 to 30 to one. Any file may unpack to the first size, none past the last.
UNPACKED_FREELY = 64 * MB
UNPACKED_RATIO = 200
UNPACKED_BYTES = 1 << 40
ARCHIVE_DEPTH = 3
# These two cannot be streamed.
JSON_VALUE_BYTES = 750 * MB  # in memory, which is about a million bars
WORKBOOK_BYTES = 1024 * MB
SHEET_CELLS = 50_000_000
# Of one symbol in a week of bars or a minute of trades, duplicates included.
CROWDED_ROWS = 2_000_000
# Times outside these years are taken for faults. The stock calendar covers the same.
FIRST_YEAR, LAST_YEAR = 1990, 2059
