"""The statistics of a model over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import finite_number
from .._base.errors import ModelError
from .._base.system import Array
from .exportable import Exportable
from .law import Law
from .questions import Statistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._engines.settings import Method


class Solution(Statistics[Array], Exportable):
    """What `solve` returns. Each statistic is an array whose first axis runs over `t`."""

    @property
    def t(self) -> Array:
        """The output times."""
        return np.array(self._inside.result.times)

    @property
    def names(self) -> tuple[str, ...]:
        """The states."""
        return self._inside.names

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met. A fixed method has none to meet."""
        return self._inside.converged

    @property
    def method(self) -> Method:
        """The settings of the finest run."""
        return self._inside.result.method

    @property
    def error(self) -> SolutionErrors:
        """The same statistics as estimates of their absolute error."""
        return SolutionErrors(self._inside)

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
        return Law(self._inside.at(index))

    def plot(self, *names: str, cumulant: int | None = None, ax: Axes | None = None) -> Axes:
        """Draw each mean in a band of two standard deviations, and return the axes.

        With `cumulant`, draw the cumulant of that order in a band of its estimated error.
        By default the first few states are drawn.
        """
        from .plots import plot_solution

        return plot_solution(self._inside, names, cumulant, ax)

    def __repr__(self) -> str:
        from .report import report

        return report(self._inside)


class SolutionErrors(Statistics[Array]):
    """Estimates of absolute error: inf where unresolved, and NaN where the method gives none."""

    _gives_errors = True

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (Solution(self._inside), "error")

    def __repr__(self) -> str:
        return "The estimated errors of a solution. Ask for a statistic, as in error.mean()."
