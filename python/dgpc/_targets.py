"""The statistics that the tolerance applies to, as one table for each run."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from . import _core
from ._evidence import ROUNDING
from ._request import Request
from ._system import Array


class Targets:
    """The columns are the means, the covariances, then the higher joint cumulants."""

    def __init__(self, size: int, request: Request) -> None:
        self.size = size
        self.request = request
        self._rows, self._columns = np.triu_indices(size)
        self._variances = size + np.flatnonzero(self._rows == self._columns)
        self._higher = [
            factors
            for order in range(3, request.order + 1)
            for factors in itertools.combinations_with_replacement(range(size), order)
        ]

    def table(self, laws: Sequence[_core.Law]) -> Array:
        parts = [
            np.array([law.means() for law in laws]),
            np.array([law.covariance()[self._rows, self._columns] for law in laws])
            if self.size > 3
            else np.array([law.covariance() for law in laws])[:, self._rows, self._columns],
            np.array([[law.cumulant(factors) for factors in self._higher] for law in laws]),
        ]
        return np.concatenate(parts, axis=1)

    def tolerance(self, table: Array, rtol: float | None = None) -> Array:
        """The error allowed in each entry. It is infinite where none is asked for."""
        rtol, atol = self.request.rtol if rtol is None else rtol, self.request.atol
        means, sds = np.abs(table[:, : self.size]), np.sqrt(np.abs(table[:, self._variances]))
        sizes = np.hypot(means, sds)
        sds = np.where(sds > ROUNDING * means, sds, np.nan)  # The rest is rounding, not randomness.
        scales = [sizes, sds[:, self._rows] * sds[:, self._columns]]
        scales += [sds[:, factors].prod(axis=1, keepdims=True) for factors in self._higher]
        allowed = np.nan_to_num(atol + rtol * np.concatenate(scales, axis=1), nan=np.inf)
        # A value that passes through zero keeps the rounding of its path.
        passing = allowed[1:, : self.size]
        np.maximum(passing, 10 * ROUNDING * sizes[:-1], out=passing)
        if self.request.order == 1:
            allowed[:, self.size :] = np.inf
        return np.asarray(allowed)

    def describe(self, column: int, names: Sequence[str]) -> str:
        if column < self.size:
            return f"the mean of {names[column]}"
        pair = column - self.size
        if pair >= len(self._rows):
            factors = self._higher[pair - len(self._rows)]
            return f"the cumulant of {', '.join(names[i] for i in factors)}"
        first, second = names[self._rows[pair]], names[self._columns[pair]]
        if first == second:
            return f"the variance of {first}"
        return f"the covariance of {first} and {second}"
