"""The law of a model's variables at one time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from .._base.facade import Continuable
from .questions import Statistics, Status, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from .._base.system import Array
    from .._densities.questions import Marginals


class _LawStatistics(Statistics[float]):
    """In place of a name, `pdf`, `cdf` and `quantile` also take an expression such as "u + v".

    Each gives an `AccuracyWarning` if its error is unknown, or too large to be of use.
    """

    _has_time_axis = False

    @property
    def _marginals(self) -> Marginals:
        from .._densities.questions import Marginals

        return self._kept("marginals", partial(Marginals, self._inside))

    def _derived(self, kind: str) -> Callable[[Any, bool], float]:
        return partial(self._marginals.moment, kind)

    def pdf(self, name: str, x: ArrayLike) -> Array | float:
        """The density at `x`. It leaves out point masses, which belong to `cdf`."""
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


class Law(_LawStatistics, Status, Continuable):
    """From `Solution.at` or `stationary`. As a model's `initial`, it continues the run from `t`."""

    @property
    def t(self) -> float:
        """The time, which is 0 for a stationary law."""
        return self._inside.t

    @property
    def error(self) -> LawErrors:
        """The same statistics as estimates of their absolute error."""
        return LawErrors(self._inside, self._shared)

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draw densities, by default those of the first few states, and return the axes."""
        from .plots import plot_law

        return plot_law(self._inside, self._marginals, names, ax)

    def __repr__(self) -> str:
        from .report import report

        return report(self._inside, is_law=True)


class LawErrors(_LawStatistics):
    """Estimates of absolute error: inf where unresolved, and NaN where the method gives none."""

    _gives_errors = True

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Law(self._inside), "error")

    def __repr__(self) -> str:
        return "The estimated errors of a law. Ask for a statistic, as in error.mean()."
