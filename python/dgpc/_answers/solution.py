"""The statistics of a model over time."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._base.checks import finite_number
from .._base.errors import ModelError
from .._base.system import Array
from .exportable import Exportable
from .law import Law
from .questions import Statistics, Status

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from .._densities.course import Course


class _SolutionStatistics(Statistics[Array]):
    def expect(self, expression: str) -> Array:
        """The mean of an expression. The tolerance covers those that `solve` got in `expect`."""
        return self._derived("expect")(expression, self._gives_errors)

    def quantile(self, name: str, q: ArrayLike) -> Array:
        """The quantiles of a name or an expression. After the axis of time come those of `q`."""
        return self._course.quantile(name, q, self._gives_errors)

    @property
    def _course(self) -> Course:
        from .._densities.course import Course

        return self._kept("course", partial(Course, self._inside))

    def _derived(self, kind: str) -> Callable[[Any, bool], Array]:
        return partial(self._course.evaluate, kind)


class Solution(_SolutionStatistics, Status, Exportable):
    """What `solve` returns. Each statistic is an array whose first axis runs over `t`."""

    @property
    def t(self) -> Array:
        """The output times."""
        return np.array(self._inside.result.times)

    @property
    def error(self) -> SolutionErrors:
        """The same statistics as estimates of their absolute error."""
        return SolutionErrors(self._inside, self._shared)

    def at(self, t: float) -> Law:
        """The law at one of the output times."""
        time, times = finite_number(t, "The time"), self._inside.result.times
        index = int(np.abs(times - time).argmin())
        rounding = 1e-9 * (times[-1] - times[0]) + 1e-14 * abs(time)
        if abs(times[index] - time) > rounding:
            raise ModelError(
                f"t = {time:.12g} is not an output time; the nearest is {times[index]:.12g}. "
                f"Take one from sol.t, or solve with {time:.12g} in t_eval."
            )
        # A density can take seconds, so the last few laws are kept with what they have found.
        answer = self._inside
        return self._kept("laws", lambda: lru_cache(8)(lambda i: Law(answer.at(i))))(index)

    def plot(
        self,
        *names: str,
        cumulant: int | None = None,
        quantiles: ArrayLike | None = None,
        kind: Literal["survival", "absorbed", "flux"] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw each mean in a band of two standard deviations, and return the axes.

        Args:
            names: Names or expressions. By default the first few states are drawn.
            cumulant: Draw the cumulant of this order instead, in a band of its estimated error.
            quantiles: Draw the median instead, in bands between these, such as ``(0.05, 0.95)``.
            kind: Draw this statistic of absorption instead. The names are then boundaries.
        """
        from .plots import plot_solution

        return plot_solution(self, names, cumulant, quantiles, kind, ax)

    def __repr__(self) -> str:
        from .report import report

        return report(self._inside)


class SolutionErrors(_SolutionStatistics):
    """Estimates of absolute error: inf where unresolved, and NaN where the method gives none."""

    _gives_errors = True

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Solution(self._inside), "error")

    def __repr__(self) -> str:
        return "The estimated errors of a solution. Ask for a statistic, as in error.mean()."
