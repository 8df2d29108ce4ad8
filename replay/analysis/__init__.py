"""The figures of `summary.json`. One that is undefined is NaN here, and null in the file."""
