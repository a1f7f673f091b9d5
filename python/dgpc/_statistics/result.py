"""Statistics of numbered variables, as a weighted sum over the runs that a solve kept."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _core
from .._base.margins import ROUNDING, UNRESOLVED
from .._base.record import record
from .._base.system import Array
from .._engines.forever import FOREVER
from .._engines.registry import engine_of
from .._engines.runs import Run
from .._engines.settings import Method
from .evidence import UNBOUNDED, Evidence
from .sampling import standard_error
from .tallies import Tallies

Statistic = Callable[[_core.Law], Any]

_FAR_TAIL = 30.0
"""What is missing from a variance lies far out, so a higher cumulant lacks this much more."""
TWIN_MARGIN = 4.0
"""One sample of an error may be small by luck."""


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
    conditional: bool = False
    """Whether its laws are those given survival. Where nothing survives, statistics are NaN."""

    @property
    def method(self) -> Method:
        return self.runs[0].method

    @property
    def is_limit(self) -> bool:
        """Whether its one law is the limit of long times."""
        return bool(self.times[-1] == FOREVER)

    @property
    def horizon(self) -> Array:
        """For a limit, the time by which it is reached, or no time if that is not known."""
        return self.mesh[1:-1]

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
            self.conditional,
        )

    def only(self, index: int) -> Result:
        return self if len(self.times) == 1 else self.select([index])

    def mixture(self, index: int) -> list[tuple[float, _core.Law]]:
        """The laws of the runs with their weights, which add up to one but can be negative."""
        pairs = zip(self.weights.tolist(), self.runs, strict=True)
        return [(weight, run.laws[index]) for weight, run in pairs if weight]

    def survivors(self) -> Result:
        """The same given survival."""
        runs = tuple(
            Run(run.method, run.level, tuple(law.survivors() for law in run.laws))
            for run in self.runs
        )
        evidence = self.evidence
        if isinstance(evidence, Evidence):
            evidence = evidence.given_survival(self.tallied("survival").value[:, 0])
        return Result(self.times, self.mesh, runs, self.weights, evidence, True)

    def tallied(self, part: str) -> Estimate:
        """One part of the `Tallies`, with its columns along the last axis."""
        columns = self._tallies.parts[part]

        def statistic(law: _core.Law) -> Array:
            tallies = Tallies.of(law)  # A law without survivors has more parts than the others.
            return tallies.row(law)[tallies.parts[part]]

        if self.conditional:
            return self._stated(part, statistic, self._values(statistic))
        return self._stated(part, statistic, self._tallied_values[:, :, columns])

    def means(self) -> Estimate:
        values = self._values(_core.Law.means)
        if self.conditional:
            return self._stated("means", _core.Law.means, values)
        value, error = self._cumulants(_core.Law.means, values, self._sds, 1)
        if isinstance(evidence := self.evidence, Evidence):
            floor = evidence.mean_floor
            error = error + floor if evidence.coverage else np.maximum(error, floor)
            error = _infinite(error + ROUNDING * np.abs(value), floor)
        return Estimate(value, error)

    def variances(self) -> Estimate:
        if self.conditional:
            return Estimate(*(np.einsum("tii->ti", part) for part in self._covariance))
        value, error = self._cumulants(_core.Law.variances, self._variances, self._sds**2, 2)
        return Estimate(value, error + self._doubts)

    def covariance(self) -> Estimate:
        sds, wide = self._sds, self._wide_sds
        scale = sds[:, :, None] * sds[:, None, :]
        values = self._values(_core.Law.covariance)
        if self.conditional:
            return self._stated("covariance", _core.Law.covariance, values)
        value, error = self._cumulants(_core.Law.covariance, values, scale, 2)
        with np.errstate(invalid="ignore"):
            doubts = np.nan_to_num(wide[:, :, None] * wide[:, None, :] - scale, posinf=math.inf)
        return Estimate(value, error + doubts)

    def cumulant(self, factors: tuple[int, ...]) -> Estimate:
        if len(factors) == 2 and (self.conditional or engine_of(self.method).samples):
            return Estimate(*(part[:, factors[0], factors[1]] for part in self._covariance))

        def of(factors: tuple[int, ...]) -> tuple[Statistic, Array, Array]:
            def statistic(law: _core.Law) -> float:
                return law.cumulant(factors)

            return statistic, self._values(statistic), self._sds[:, factors].prod(axis=1)

        related = []
        is_exact = self.runs[0].laws[0].order is not None  # Its orders do not disturb each other.
        if isinstance(self.evidence, Evidence) and len(factors) > max(self.evidence.order, 2):
            for share, other in ((1.0, factors[1:]), (0.2, (*factors, factors[-1])))[
                : 2 - is_exact
            ]:
                _, values, scale = of(other)
                related.append(share * values / np.maximum(scale + np.abs(values[0]), 1e-300))
        value, error = self._cumulants(*of(factors), len(factors), related)
        with np.errstate(invalid="ignore"):
            wide, scale = (sds[:, factors].prod(axis=1) for sds in (self._wide_sds, self._sds))
        doubt = np.nan_to_num(wide - scale, posinf=math.inf)
        if len(factors) > 2:
            doubt = np.where(_FAR_TAIL * doubt > UNRESOLVED * scale, math.inf, _FAR_TAIL * doubt)
        return Estimate(value, error + doubt)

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
        size = np.asarray(scale)
        value, error = self._estimate(
            statistic, values, order, lambda e: e.uncontrolled(values, size)
        )
        if isinstance(self.evidence, Evidence) and self._doubts.any():
            with np.errstate(all="ignore"):
                share = np.fmax.reduce(self._doubts / self._sds**2, axis=1, initial=0.0)
                share = share.reshape(-1, *[1] * (value.ndim - 1)) * (_FAR_TAIL if order > 2 else 1)
                doubt = np.where(share > UNRESOLVED, math.inf, share * (size + np.abs(value)))
            error = error + doubt
        return Estimate(value, error)

    @cached_property
    def _tallies(self) -> Tallies:
        return Tallies.of(self.runs[0].laws[0])

    @cached_property
    def _tallied_values(self) -> Array:
        return self._values(self._tallies.row)

    def _stated(self, name: str, statistic: Statistic, values: Array) -> Estimate:
        """A statistic whose error is kept in the evidence under this name."""
        if not isinstance(evidence := self.evidence, Evidence):
            return self._estimate(statistic, values, 0, lambda _: np.zeros(0))
        errors = (evidence.stated or {}).get(name, np.full(values.shape[1:], UNBOUNDED))
        return self._where_alive(self._combined(values), _infinite(errors, errors))

    def _where_alive(self, value: Array, error: Array) -> Estimate:
        """Nothing is known given survival at the times when some run has no survivors."""
        if self.conditional:
            is_void = self._values(lambda law: len(law.fluxes())).any(axis=0)
            value, error = np.array(value), np.array(error)
            value[is_void], error[is_void] = math.nan, math.inf
        return Estimate(value, error)

    @cached_property
    def _covariance(self) -> Estimate:
        return self.covariance()

    @cached_property
    def _doubts(self) -> Array:
        """What each variance may lack."""
        doubts = getattr(self.evidence, "variance_doubts", None)
        return np.zeros_like(self._sds) if doubts is None else _infinite(doubts, doubts)

    @cached_property
    def _wide_sds(self) -> Array:
        return np.where(self._doubts > 0, np.sqrt(self._sds**2 + self._doubts), self._sds)

    @cached_property
    def _scatters(self) -> list[tuple[Statistic, Array]]:
        """The standard errors of the means and covariances of sampled runs, found in one pass."""
        count, size = self._group_count, self.runs[0].laws[0].size
        tables = np.array([[_core.group_moments(law, count) for law in r.laws] for r in self.runs])
        errors = standard_error(np.moveaxis(self._combined(tables), 1, 0))
        pairs = np.zeros((len(errors), size, size))
        rows, columns = np.triu_indices(size)
        pairs[:, rows, columns] = pairs[:, columns, rows] = errors[:, size:]
        variances = np.einsum("tii->ti", pairs)
        law = _core.Law
        return [(law.means, errors[:, :size]), (law.variances, variances), (law.covariance, pairs)]

    @property
    def _group_count(self) -> int:
        return engine_of(self.method).groups(self.runs[0].laws[0])

    def _scatter(self, statistic: Statistic, values: Array) -> Array:
        """The standard error of a statistic of sampled runs."""
        if self.runs[0].laws[0].count < 8:
            return np.full(values.shape[1:], math.inf)
        for known, errors in self._scatters if isinstance(self.evidence, Evidence) else ():
            if statistic == known:
                return errors
        count = self._group_count
        groups = [
            self._combined(self._values(lambda law, g=g: statistic(_core.group_of(law, g, count))))  # type: ignore[misc]
            for g in range(count)
        ]
        return standard_error(np.array(groups))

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

    def _twin_error(self, statistic: Statistic, finest: Array) -> Array | float:
        """A law's twin was computed with other rounding, so their difference samples its error."""
        twins = [twin for law in self.runs[0].laws if (twin := law.twin) is not None]
        return TWIN_MARGIN * np.abs([statistic(t) for t in twins] - finest) if twins else 0.0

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
            is_sampled, evidence = engine_of(self.method).samples, self.evidence
            if is_sampled and evidence == "fixed":
                error = self._scatter(statistic, values)
            elif isinstance(evidence, Evidence) and order <= evidence.highest_order:
                error = error_from(evidence) + self._twin_error(statistic, values[0])
                if is_sampled:
                    error = error + evidence.coverage * self._scatter(statistic, values)
                error = np.nan_to_num(error, nan=math.inf, posinf=math.inf)
        return self._where_alive(value, error)


def _infinite(errors: Array, saved: Array) -> Array:
    """The errors, with inf wherever a saved array stands for it."""
    return np.where(saved >= UNBOUNDED, math.inf, errors)
