"""The statistics of a model over time."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import finite_number
from .._base.errors import ModelError
from .._base.system import Array
from .._statistics.estimates import Estimates
from .law import Law, Tolerance
from .questions import Statistics

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from .._engines.methods import Method
    from .._model.sde import SDE
    from .._statistics.result import Result


class Solution(Statistics[Array]):
    """What `solve` returns. Each statistic is an array whose first axis runs over `t`."""

    def __init__(
        self,
        model: SDE,
        result: Result,
        *,
        converged: bool,
        tolerance: Tolerance | None,
        notes: tuple[str, ...] = (),
    ) -> None:
        self._model = model
        self._result = result
        self._converged = bool(converged)
        self._tolerance = tolerance
        self._notes = tuple(notes)
        self._estimates = Estimates(model, result)

    @property
    def t(self) -> Array:
        """The output times."""
        return np.array(self._result.times)

    @property
    def names(self) -> tuple[str, ...]:
        """The states."""
        return self._model.names

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met. A fixed method has none to meet."""
        return self._converged

    @property
    def method(self) -> Method:
        """The settings of the finest run."""
        return self._result.method

    @property
    def error(self) -> SolutionErrors:
        """The same statistics as estimates of their absolute error."""
        return SolutionErrors(self._estimates)

    def at(self, t: float) -> Law:
        """The law at one of the output times."""
        time, times = finite_number(t, "The time"), self._result.times
        index = int(np.abs(times - time).argmin())
        rounding = 1e-9 * (times[-1] - times[0]) + 1e-14 * abs(time)
        if abs(times[index] - time) > rounding:
            raise ModelError(
                f"t = {time:.12g} is not an output time; the nearest is {times[index]:.12g}. "
                f"Take one from sol.t, or solve with {time:.12g} in t_eval."
            )
        return self._law(index)

    def plot(self, *names: str, cumulant: int | None = None, ax: Axes | None = None) -> Axes:
        """Draw each mean in a band of two standard deviations, and return the axes.

        With `cumulant`, draw the cumulant of that order in a band of its estimated error.
        By default the first few states are drawn.
        """
        from .plots import plot_solution

        return plot_solution(self, names, cumulant, ax)

    def to_xarray(self) -> xarray.Dataset:
        """Mean, variance, skewness and kurtosis with their errors, over ``t`` and ``name``."""
        from .export import to_xarray

        return to_xarray(self)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the statistics of `to_xarray`, with one row for each time and name."""
        from .export import write_csv

        write_csv(self, path)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write the statistics of `to_xarray`, with the settings, as standard JSON."""
        from .export import write_json

        write_json(self, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model and the whole result to one file, which `load` reads."""
        from .storage import save

        save(self, path)

    def __repr__(self) -> str:
        from .report import report

        return report(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._model, self._result, self._converged, self._tolerance, self._notes)

    def _law(self, index: int) -> Law:
        return Law(
            self._model,
            self._result,
            index,
            converged=self._converged,
            tolerance=self._tolerance,
            notes=self._notes,
        )


class SolutionErrors(Statistics[Array]):
    """Estimates of absolute error: inf where unresolved, and NaN where the method gives none."""

    _gives_errors = True

    def __init__(self, estimates: Estimates) -> None:
        self._estimates = estimates

    def __repr__(self) -> str:
        return "The estimated errors of a solution. Ask for a statistic, as in error.mean()."


def _restore(
    model: SDE, result: Result, converged: bool, tolerance: Tolerance | None, notes: tuple[str, ...]
) -> Solution:
    return Solution(model, result, converged=converged, tolerance=tolerance, notes=notes)
