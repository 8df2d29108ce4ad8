"""Checks the tables that users pass in, and names the column and the row of what is wrong."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from estimators.arrays import Mask
from streamer.support.errors import InputError

_TIMES = ("datetime64", "datetime", "date", "time", "period")


def numeric_table(given: Any, name: str) -> pd.DataFrame:
    """Return a copy of the argument `name` as floats. It has unique labels and no infinity."""
    if not (isinstance(given, pd.DataFrame) or (isinstance(given, np.ndarray) and given.ndim == 2)):
        raise InputError(
            f"{name} must be a DataFrame with a column for each asset, not {type(given).__name__}."
        )
    table = pd.DataFrame(given)
    for kind, labels in (("column", table.columns), ("row", table.index)):
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise InputError(f"{name} has the {kind} {shown(twice)} twice: keep one of them.")
    values = np.empty(table.shape)
    for position, (label, column) in enumerate(table.items()):
        numbers = pd.to_numeric(column, errors="coerce")
        if column.dtype.kind in "mMbc" or (numbers.isna() & column.notna()).any():
            raise InputError(
                f"Column {shown(label)} of {name} does not hold numbers. Drop it, or make it the "
                "index if it holds the dates."
            )
        values[:, position] = numbers.to_numpy(float, na_value=np.nan)
    table = pd.DataFrame(values, table.index, table.columns)
    refuse_cells(table, np.isinf(values), name, "is infinite", "Correct it, or drop the row.")
    return table


def oldest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort the rows if their labels are times, as many vendors list the newest first."""
    times = table.index
    if times.inferred_type == "string":
        times = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
    if times.inferred_type not in _TIMES or times.hasnans:
        return table
    return table if times.is_monotonic_increasing else table.iloc[times.argsort()]


def refuse_cells(table: pd.DataFrame, wrong: Mask, name: str, fault: str, advice: str) -> None:
    """Raise InputError for the first column that has a cell marked in `wrong`."""
    if not wrong.any():
        return
    column = int(wrong.any(axis=0).argmax())
    rows = np.flatnonzero(wrong[:, column])
    others = f" and in {len(rows) - 1} more" * (len(rows) > 1)
    raise InputError(
        f"Column {shown(table.columns[column])} of {name} {fault} in row "
        f"{shown(table.index[rows[0]])}{others}. {advice}"
    )


def require_columns(table: pd.DataFrame, wanted: pd.Index, name: str, other: str) -> None:
    """Raise InputError unless the table `name` has every column of the table `other`."""
    for label in wanted:
        if label not in table.columns:
            raise InputError(f"{name} has no column {shown(label)}, which {other} has.")


def shown(label: Hashable) -> str:
    """Write a label for a message: a name in quotes, and a midnight as its date."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return repr(str(label)) if isinstance(label, str) else str(label)
