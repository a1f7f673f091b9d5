"""Statistics of numbered variables, as a weighted sum over the runs that a solve kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _core
from .._base.margins import ROUNDING
from .._base.record import record
from .._base.system import Array
from .._engines.registry import engine_of
from .._engines.runs import Run
from .._engines.settings import Method
from .evidence import Evidence

Statistic = Callable[[_core.Law], Any]

_BATCHES = 64


class Estimate(NamedTuple):
    value: Array
    error: Array
    """Absolute: inf where the statistic is not resolved, and NaN where nothing is known."""


@record
class Result:
    """The first axis of every statistic is time."""

    times: Array
    mesh: Array
    """The steps at level 0, from the start."""
    runs: tuple[Run, ...]
    """The finest comes first."""
    weights: Array
    evidence: Evidence | Literal["fixed", "unchecked"]

    @property
    def method(self) -> Method:
        return self.runs[0].method

    def select(self, indices: Sequence[int]) -> Result:
        """The same at some of the times."""
        indices = list(indices)
        times = self.times[indices]
        return Result(
            times,
            self.mesh[self.mesh <= times[-1]],
            tuple(run.select(indices) for run in self.runs),
            self.weights,
            self.evidence if isinstance(self.evidence, str) else self.evidence.select(indices),
        )

    def only(self, index: int) -> Result:
        return self if len(self.times) == 1 else self.select([index])

    def mixture(self, index: int) -> list[tuple[float, _core.Law]]:
        """The laws of the runs with their weights, which add up to one but can be negative."""
        pairs = zip(self.weights.tolist(), self.runs, strict=True)
        return [(weight, run.laws[index]) for weight, run in pairs if weight]

    def means(self) -> Estimate:
        values = self._values(_core.Law.means)
        value, error = self._cumulants(_core.Law.means, values, self._sds, 1)
        if isinstance(self.evidence, Evidence):
            error = np.maximum(error, self.evidence.mean_floor) + ROUNDING * np.abs(value)
        return Estimate(value, error)

    def variances(self) -> Estimate:
        return self._cumulants(_core.Law.variances, self._variances, self._sds**2, 2)

    def covariance(self) -> Estimate:
        scale = self._sds[:, :, None] * self._sds[:, None, :]
        return self._cumulants(_core.Law.covariance, self._values(_core.Law.covariance), scale, 2)

    def cumulant(self, factors: tuple[int, ...]) -> Estimate:
        def of(factors: tuple[int, ...]) -> tuple[Statistic, Array, Array]:
            def statistic(law: _core.Law) -> float:
                return law.cumulant(factors)

            return statistic, self._values(statistic), self._sds[:, factors].prod(axis=1)

        related = []
        if isinstance(self.evidence, Evidence) and len(factors) > max(self.evidence.order, 2):
            for share, other in ((1.0, factors[1:]), (0.2, (*factors, factors[-1]))):
                _, values, scale = of(other)
                related.append(share * values / np.maximum(scale + np.abs(values[0]), 1e-300))
        return self._cumulants(*of(factors), len(factors), related)

    def moment(self, factors: tuple[int, ...]) -> Estimate:
        sizes = np.hypot(self._combined(self._values(_core.Law.means)), self._sds)
        scale = sizes[:, factors].prod(axis=1)
        return self.estimate(lambda law: law.moment(factors), scale, len(factors))

    def estimate(
        self, statistic: Statistic, scale: Array | float, order: float, index: int | None = None
    ) -> Estimate:
        """Any smooth function of the law, of size `scale`, that needs moments up to `order`.

        With an `index`, it is taken at that time alone, and has no time axis.
        """
        if index is not None:
            value, error = self.only(index).estimate(statistic, scale, order)
            return Estimate(value[0], error[0])
        values = self._values(statistic)
        return self._estimate(
            statistic, values, order, lambda e: e.uncontrolled(values, np.asarray(scale))
        )

    @cached_property
    def _variances(self) -> Array:
        return self._values(_core.Law.variances)

    @cached_property
    def _sds(self) -> Array:
        return np.asarray(np.sqrt(np.abs(self._combined(self._variances))))

    def _values(self, statistic: Statistic) -> Array:
        return np.array([[statistic(law) for law in run.laws] for run in self.runs])

    def _combined(self, values: Array) -> Array:
        """Exact where the runs agree."""
        with np.errstate(all="ignore"):
            changes = (values[1:] - values[0]).reshape(len(values) - 1, values[0].size)
            return np.asarray(values[0] + (self.weights[1:] @ changes).reshape(values[0].shape))

    def _cumulants(
        self,
        statistic: Statistic,
        values: Array,
        scale: Array,
        order: int,
        related: Sequence[Array] = (),
    ) -> Estimate:
        def error(evidence: Evidence) -> Array:
            if order <= evidence.order:
                return evidence.controlled(values, scale)
            return evidence.uncontrolled(values, scale, related)

        return self._estimate(statistic, values, order, error)

    def _estimate(
        self,
        statistic: Statistic,
        values: Array,
        order: float,
        error_from: Callable[[Evidence], Array],
    ) -> Estimate:
        value = self._combined(values)
        error = np.full(value.shape, math.nan if self.evidence == "fixed" else math.inf)
        with np.errstate(all="ignore"):
            if engine_of(self.method).samples:
                error = np.array([_standard_error(statistic, law) for law in self.runs[0].laws])
            elif isinstance(self.evidence, Evidence) and order <= self.evidence.highest_order:
                error = np.nan_to_num(error_from(self.evidence), nan=math.inf, posinf=math.inf)
        return Estimate(value, error)


def _standard_error(statistic: Statistic, law: _core.Law) -> Array:
    """From the spread between batches of paths."""
    points = law.arrays()["points"]
    count = min(_BATCHES, max(points.shape[1] // 16, 2))
    batches = np.array_split(points, count, axis=1)
    values = [statistic(_core.Law.from_points(x, np.ones(x.shape[1]))) for x in batches]
    if points.shape[1] < 8:
        return np.full(np.shape(values[0]), math.inf)
    return np.asarray(np.std(values, axis=0, ddof=1) / math.sqrt(count))
