"""Measured values that equations read as a function, such as rain(t)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.checks import brief, finite_array
from .._base.errors import ModelError
from .._base.system import Array, Series
from .evaluation import evaluate


class Table:
    """Values at increasing times, to be given as a parameter and called as ``rain(t)``.

    Before the first time the table has its first value, and after the last time its last. The
    argument need not be the time: ``rain(t % 365)`` repeats a year, and ``rate(x)`` reads a curve.
    A table is immutable, and can also be called on numbers and arrays.

    Args:
        times: Numbers in strictly increasing order, in the model's unit of time.
        values: One number for each time.
        held: Whether each value holds from its own time until the next. By default, the table
            is linear between its rows.

    Raises:
        ModelError: If any of these is invalid.
    """

    def __init__(self, times: object, values: object, *, held: bool = False) -> None:
        self._series = checked_series(times, values, held)

    @property
    def times(self) -> Array:
        return np.array(self._series.times)

    @property
    def values(self) -> Array:
        return np.array(self._series.values)

    @property
    def held(self) -> bool:
        return self._series.held

    def __call__(self, at: Any) -> Any:
        points = np.asarray(at)
        if points.dtype == object:
            from .symbols import read_table

            return read_table(self._series, at)
        tape = (("variable", 0, 0, 0.0), ("table", 0, 0, 0.0))
        values = evaluate(tape, [points.astype(float).ravel()], 0.0, [1], [self._series])
        return values.reshape(points.shape)[()]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._series == other._series

    def __hash__(self) -> int:
        return hash(self._series)

    def __repr__(self) -> str:
        return describe(self._series)

    def __getstate__(self) -> tuple[Array, Array, bool]:
        return self.times, self.values, self.held

    def __setstate__(self, state: tuple[Array, Array, bool]) -> None:
        self._series = checked_series(*state)


def checked_series(times: Any, values: object, held: object) -> Series:
    if not isinstance(held, bool | np.bool_):
        raise ModelError(f"held must be True or False, but is {brief(held)}.")
    if getattr(getattr(times, "dtype", None), "kind", "") in ("m", "M"):
        raise ModelError(
            "The times of a Table are dates or durations. Give them as numbers in the model's "
            "unit of time, such as (dates - dates[0]) / np.timedelta64(1, 'D')."
        )
    x, y = finite_array(times, "A Table's times"), finite_array(values, "A Table's values")
    if x.ndim != 1 or x.shape != y.shape or not x.size:
        raise ModelError(
            "A Table needs a list of times and one value for each, but the times have the shape "
            f"{x.shape} and the values {y.shape}."
        )
    if (x[1:] <= x[:-1]).any():
        row = int(np.argmax(x[1:] <= x[:-1])) + 1
        raise ModelError(
            f"A Table's times must increase, but {x[row]:g} in row {row + 1} follows "
            f"{x[row - 1]:g}. Sort the rows. For values that jump, use held=True."
        )
    return Series(tuple(x.tolist()), tuple(y.tolist()), bool(held))


def describe(series: Series) -> str:
    rows = f"{len(series.times):,} row{'s' * (len(series.times) > 1)}"
    kind = "held" if series.held else "linear"
    return f"Table({rows} from {series.times[0]:g} to {series.times[-1]:g}, {kind})"


def split_tables(parameters: Any) -> tuple[Any, dict[str, Series]]:
    """The parameters that are not tables, and those that are."""
    if not isinstance(parameters, Mapping):
        return parameters, {}
    others, tables = {}, {}
    for key, value in parameters.items():
        if not isinstance(value, Table):
            others[key] = value
        elif isinstance(key, str) and key.strip() and "," not in key:
            tables[key.strip()] = checked_series(value.times, value.values, value.held)
        else:
            raise ModelError(f"A Table takes one name as its key, unlike {brief(key)}.")
    return others, tables
