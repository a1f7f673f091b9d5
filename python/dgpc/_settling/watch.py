"""The statistics that are watched while a law settles, and the scales that they are judged by."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.system import Array
from .._statistics.result import Estimate, Result

ROUNDING = 2e-13
"""The relative rounding that builds up in a mean over a long run."""
_MOST_FOR_PAIRS = 16
"""With more variables, watching every covariance would cost more than the run."""


class Watch:
    """A table has a row for each time. Its columns are the means, the variances, then the rest."""

    def __init__(self, names: Sequence[str], order: int) -> None:
        self.names, self.size = names, len(names)
        each = range(self.size)
        self._rest: list[tuple[int, ...]] = []
        if self.size <= _MOST_FOR_PAIRS:
            self._rest += itertools.combinations(each, 2)
        if self.size <= _MOST_FOR_PAIRS or order > 2:
            self._rest += [(i,) * k for k in range(3, max(order, 4) + 1) for i in each]
        self._columns = [(i,) * k for k in (1, 2) for i in each] + self._rest
        self.orders = np.array([len(factors) for factors in self._columns])
        self.required = self.orders <= max(order, 2)
        """The other columns may go on growing, as they do under a law with heavy tails."""

    def table(self, laws: Sequence[_core.Law]) -> Array:
        rest = np.array([[law.cumulant(factors) for factors in self._rest] for law in laws])
        return np.hstack([[law.means() for law in laws], [law.variances() for law in laws], rest])

    def estimate(self, result: Result, order: int | None = None) -> Estimate:
        """A table with its errors. With `order` 2, it stops after the variances."""
        rest = [] if order == 2 else self._rest
        parts = [result.means(), result.variances(), *map(result.cumulant, rest)]
        return Estimate(*(np.column_stack(side) for side in zip(*parts, strict=True)))

    def spread(self, table: Array) -> tuple[Array, Array]:
        """The largest size of each variable's mean, and of its standard deviation."""
        largest = np.abs(table[:, : 2 * self.size]).max(axis=0)
        return largest[: self.size], np.sqrt(largest[self.size :])

    def products(self, sds: Array) -> Array:
        """For each column, the product over its variables."""
        return np.concatenate([sds, sds**2, [sds[list(f)].prod() for f in self._rest]])

    def scales(self, table: Array, points: NDArray[np.bool_]) -> Array:
        """Means go by their standard deviations too, except those of the variables `points`."""
        means, sds = self.spread(table)
        scales = self.products(np.where(points, 0.0, sds))
        scales[: self.size] = np.where(points, means, sds)
        return scales

    def rounding(self, table: Array) -> Array:
        means, sds = self.spread(table)
        return self.products(sds + ROUNDING * (means + sds)) - self.products(sds)

    def describe(self, column: int) -> str:
        names = [self.names[i] for i in self._columns[column]]
        if len(set(names)) > 1:
            return f"the covariance of {names[0]} and {names[1]}"
        kind = {1: "mean", 2: "variance"}.get(len(names), f"cumulant of order {len(names)}")
        return f"the {kind} of {names[0]}"
