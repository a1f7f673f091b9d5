"""Reads a `Table` from its entry in a model file.

The entry holds the numbers, as in ``{ times = [0, 1], values = [2, 3] }``, or names a file and two
of its columns, as in ``{ table = "rain.csv", times = "day", values = "mm" }``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .._base.errors import ModelError
from .._expressions.table import Table

TABLE_KEYS = ("table", "times", "values", "held", "decimal")


def is_table(entry: Mapping[str, Any]) -> bool:
    """Whether the entry is meant for a table, and not for samples."""
    keys = {key.strip().lower() for key in entry}
    return "samples" not in keys and bool(keys & {"table", "times", "values", "held"})


def read_table(entry: Mapping[str, Any], locate: Callable[[str], Path]) -> Table:
    """`entry` has no keys but `TABLE_KEYS`, and `locate` finds a file that the model names."""
    in_file = "table" in entry
    columns = [entry.get("times"), entry.get("values")]
    if not isinstance(entry.get("table", ""), str) or any(
        not isinstance(column, str | int if in_file else list) for column in columns
    ):
        raise ModelError(
            "a table is { times = [0, 1], values = [2, 3] }, or a file with the headings or "
            'positions of two columns: { table = "rain.csv", times = "day", values = "mm" }.'
        )
    held = entry.get("held", False)
    if not in_file:
        return Table(*columns, held=held)
    from .._inputs.from_samples import read_columns

    path = locate(entry["table"])
    try:
        return Table(*read_columns(path, columns, entry.get("decimal")).T, held=held)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
