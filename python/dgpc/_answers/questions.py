"""The statistics that a solution, a law and their errors all offer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast, overload

import numpy as np

from .._base.container import VERSION
from .._base.facade import Facade
from .._statistics.answer import Answer

if TYPE_CHECKING:
    from .._base.system import Array
    from .._statistics.result import Estimate

Value = TypeVar("Value")


class Statistics(Facade[Answer], Generic[Value]):
    """A name is that of a state or of a random parameter."""

    _gives_errors = False
    _has_time_axis = True

    def __init__(self, answer: Answer) -> None:
        self._inside = answer

    def __getstate__(self) -> tuple[Any, ...]:
        from .storage import to_data

        return VERSION, *to_data(self._inside, live=True)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        from .storage import from_data

        self._inside = from_data(*state[1:])

    @overload
    def mean(self, name: str) -> Value: ...
    @overload
    def mean(self, name: None = None) -> Array: ...
    def mean(self, name: str | None = None) -> Value | Array:
        """The mean. Without a name, the last axis runs over the states."""
        return self._view(self._inside.estimates.mean(name))

    @overload
    def var(self, name: str) -> Value: ...
    @overload
    def var(self, name: None = None) -> Array: ...
    def var(self, name: str | None = None) -> Value | Array:
        """The variance. Without a name, the last axis runs over the states."""
        return self._view(self._inside.estimates.var(name))

    @overload
    def std(self, name: str) -> Value: ...
    @overload
    def std(self, name: None = None) -> Array: ...
    def std(self, name: str | None = None) -> Value | Array:
        """The standard deviation. Without a name, the last axis runs over the states."""
        return self._view(self._inside.estimates.std(name))

    @overload
    def cov(self, first: str, second: str) -> Value: ...
    @overload
    def cov(self, first: None = None, second: None = None) -> Array: ...
    def cov(self, first: str | None = None, second: str | None = None) -> Value | Array:
        """The covariance. Without names, the last two axes run over the states."""
        return self._view(self._inside.estimates.cov(first, second))

    def skewness(self, name: str) -> Value:
        """The skewness, which is NaN where the variance is zero."""
        return self._view(self._inside.estimates.standardised(name, 3))

    def kurtosis(self, name: str) -> Value:
        """The excess kurtosis: zero for a normal law, and NaN where the variance is zero."""
        return self._view(self._inside.estimates.standardised(name, 4))

    def moment(self, /, **powers: int) -> Value:
        """A raw joint moment: ``moment(u=2, v=1)`` is E[u² v]."""
        return self._view(self._inside.estimates.moment(powers))

    def cumulant(self, /, **powers: int) -> Value:
        """A joint cumulant: ``cumulant(u=4)`` is the fourth of u."""
        return self._view(self._inside.estimates.cumulant(powers))

    def sobol(self, name: str) -> dict[str, Value]:
        """Each random parameter's first-order share of the variance of `name`."""
        return {key: self._view(share) for key, share in self._inside.estimates.sobol(name).items()}

    def _view(self, estimate: Estimate) -> Value:
        array = np.array(estimate.error if self._gives_errors else estimate.value)
        return cast(Value, array if self._has_time_axis else plain(array[0]))


def plain(array: Array) -> Array | float:
    """A Python number in place of an array without axes."""
    return array if np.ndim(array) else float(array)
