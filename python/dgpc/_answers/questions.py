"""The statistics that a solution, a law and their errors all offer."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, cast, overload

import numpy as np

from .._base.container import VERSION
from .._base.errors import ModelError
from .._base.facade import Facade
from .._statistics.answer import Answer

if TYPE_CHECKING:
    from .._base.system import Array
    from .._engines.settings import Method
    from .._statistics.result import Estimate

Value = TypeVar("Value")
_Kept = TypeVar("_Kept")


class Statistics(Facade[Answer], Generic[Value]):
    """A name is that of a state or of a random parameter.

    `mean`, `var` and `std` also take a shorthand or an expression, such as ``"A/V"``. With
    absorbing boundaries, statistics are those of the stopped process: absorbed paths stay put.
    """

    _gives_errors = False
    _has_time_axis = True

    def __init__(self, answer: Answer, shared: dict[str, Any] | None = None) -> None:
        self._inside = answer
        if shared is not None:
            self._shared = shared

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
        if self._is_derived(name):
            return self._derived("mean")(name, self._gives_errors)
        return self._view(self._inside.estimates.mean(name))

    @overload
    def var(self, name: str) -> Value: ...
    @overload
    def var(self, name: None = None) -> Array: ...
    def var(self, name: str | None = None) -> Value | Array:
        """The variance. Without a name, the last axis runs over the states."""
        if self._is_derived(name):
            return self._derived("var")(name, self._gives_errors)
        return self._view(self._inside.estimates.var(name))

    @overload
    def std(self, name: str) -> Value: ...
    @overload
    def std(self, name: None = None) -> Array: ...
    def std(self, name: str | None = None) -> Value | Array:
        """The standard deviation. Without a name, the last axis runs over the states."""
        if self._is_derived(name):
            return self._derived("std")(name, self._gives_errors)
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

    def survival(self) -> Value:
        """The probability of not yet being absorbed."""
        return self._view(self._inside.estimates.survival())

    def absorbed(self, name: str | None = None) -> Value:
        """The probability of having been absorbed at this boundary, or by default at any."""
        return self._view(self._inside.estimates.absorbed(name))

    def flux(self, name: str | None = None) -> Value:
        """The rate at which `absorbed` grows, which is the density of the first-passage time."""
        return self._view(self._inside.estimates.flux(name))

    @property
    def survivors(self) -> Self:
        """The same statistics, given that a path is not yet absorbed."""
        return type(self)(self._inside.survivors, self._kept("survivors", dict))

    @cached_property
    def _shared(self) -> dict[str, Any]:
        """What a result shares with its errors, since a distribution can take seconds to find."""
        return {}

    def _kept(self, key: str, make: Callable[[], _Kept]) -> _Kept:
        if key not in self._shared:
            self._shared[key] = make()
        return cast(_Kept, self._shared[key])

    def _is_derived(self, name: object) -> bool:
        """Whether it is a shorthand or an expression, and not the name of a variable."""
        if not isinstance(name, str):
            return False
        try:
            self._inside.estimates.number(name)
        except ModelError:
            shorthands = self._inside.model.definition.template.shorthands
            return not name.isidentifier() or name in shorthands
        return False

    def _derived(self, kind: str) -> Callable[[Any, bool], Value]:
        """What gives this statistic of an expression, or its error.

        The public method calls it directly, so that a warning points at the user's line.
        """
        raise NotImplementedError

    def _view(self, estimate: Estimate) -> Value:
        array = np.array(estimate.error if self._gives_errors else estimate.value)
        return cast(Value, array if self._has_time_axis else plain(array[0]))


class Status:
    """What a solution and a law say about the solve that made them."""

    _inside: Answer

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


def plain(array: Array) -> Array | float:
    """A Python number in place of an array without axes."""
    return array if np.ndim(array) else float(array)
