"""The law of a model's variables at one time."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .._model.sde import SDE
from .._statistics.estimates import Estimates
from .questions import Statistics, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from .._base.system import Array
    from .._densities.questions import Marginals
    from .._engines.methods import Method
    from .._model.definition import Definition
    from .._statistics.result import Result

Tolerance = tuple[float, float, int]
"""rtol, atol and order."""


class _LawStatistics(Statistics[float]):
    """In place of a name, `pdf`, `cdf` and `quantile` also take an expression such as "u + v".

    Each gives an `AccuracyWarning` if the law does not determine the density.
    """

    _has_time_axis = False

    @property
    def _marginals(self) -> Marginals:
        raise NotImplementedError

    def pdf(self, name: str, x: ArrayLike) -> Array | float:
        """The density at `x`. It is never negative, and integrates to one."""
        return plain(self._marginals.evaluate("pdf", name, x, self._gives_errors))

    def cdf(self, name: str, x: ArrayLike) -> Array | float:
        """The probability of a value up to `x`."""
        return plain(self._marginals.evaluate("cdf", name, x, self._gives_errors))

    def quantile(self, name: str, q: ArrayLike) -> Array | float:
        """The value at which `cdf` reaches `q`."""
        return plain(self._marginals.evaluate("quantile", name, q, self._gives_errors))

    def expect(self, expression: str) -> float:
        """The mean of an expression in the model's names, such as ``"max(u - 1, 0)"``."""
        return self._marginals.expect(expression, self._gives_errors)


class Law(_LawStatistics):
    """From `Solution.at` or `stationary`. As a model's `initial`, it continues the run from `t`."""

    def __init__(
        self,
        model: SDE,
        result: Result,
        index: int,
        *,
        converged: bool,
        tolerance: Tolerance | None,
        notes: tuple[str, ...] = (),
        stationary: bool = False,
    ) -> None:
        self._model = model
        self._result = result
        self._index = index % len(result.times)
        self._converged = bool(converged)
        self._tolerance = tolerance
        self._notes = tuple(notes)
        self._stationary = stationary
        self._variables = model._system.variables
        self._now = result.only(self._index)
        self._estimates = Estimates(model, self._now)

    @property
    def t(self) -> float:
        """The time, which is 0 for a stationary law."""
        return 0.0 if self._stationary else float(self._now.times[0])

    @property
    def names(self) -> tuple[str, ...]:
        """The states."""
        return self._model.names

    @property
    def converged(self) -> bool:
        """Whether the solve met its tolerance. A fixed method has none to meet."""
        return self._converged

    @property
    def method(self) -> Method:
        """The settings of the finest run."""
        return self._result.method

    @property
    def error(self) -> LawErrors:
        """The same statistics as estimates of their absolute error."""
        return LawErrors(self)

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draw densities, by default those of the first few states, and return the axes."""
        from .plots import plot_law

        return plot_law(self, names, ax)

    def __repr__(self) -> str:
        from .report import report

        return report(self)

    def __reduce__(self) -> tuple[Any, ...]:
        # A flat list, since pickle would recurse once for each run that was continued.
        links = [
            (dataclasses.replace(law._model._definition, start=None), law._now, law._status())
            for law in ancestry(self)
        ]
        return _restore, (links[::-1],)

    @cached_property
    def _marginals(self) -> Marginals:
        from .._densities.questions import Marginals

        return Marginals(self._model, self._now, self._estimates, self.t)

    def _status(self) -> dict[str, Any]:
        return {
            "converged": self._converged,
            "tolerance": self._tolerance,
            "notes": self._notes,
            "stationary": self._stationary,
        }


class LawErrors(_LawStatistics):
    """Estimates of absolute error: inf where unresolved, and NaN where the method gives none."""

    _gives_errors = True

    def __init__(self, law: Law) -> None:
        self._law = law
        self._estimates = law._estimates

    def __repr__(self) -> str:
        return "The estimated errors of a law. Ask for a statistic, as in error.mean()."

    @property
    def _marginals(self) -> Marginals:
        return self._law._marginals


def ancestry(law: Law | None) -> Iterator[Law]:
    """The law, then the one that its run continued, and so on."""
    while law is not None:
        yield law
        law = law._model._start


def _restore(links: list[tuple[Definition, Result, dict[str, Any]]]) -> Law | None:
    law = None
    for definition, result, status in links:
        law = Law(SDE._of(dataclasses.replace(definition, start=law)), result, 0, **status)
    return law
