"""Statistics by name, each with its absolute error, over the times of a result."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._expressions.tokens import canonical
from .result import Estimate

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import Array
    from .._model.model import Model
    from .result import Result

MAX_ORDER = 12
ROUNDING = 1e-14
"""A standard deviation below this share of the mean is rounding, not randomness."""

_SOBOL_DEGREES = (2, 4, 6, 8, 12, 16)


class Estimates:
    """The first axis of every array is time."""

    def __init__(self, model: Model, result: Result) -> None:
        self._variables = model.system.variables
        self._numbers = {canonical(name): i for i, name in enumerate(self._variables)}
        self._states = len(model.names)
        self._model = model
        self._result = result

    def number(self, name: object) -> int:
        """The place of a state or a random parameter among the variables."""
        if isinstance(name, str) and canonical(name) in self._numbers:
            return self._numbers[canonical(name)]
        fixed = self._model.definition.fixed()
        if isinstance(name, str) and name in fixed:
            raise ModelError(
                f"{name!r} is fixed at {fixed[name]:g}, so it has no statistics. "
                "Give it a law to make it random."
            )
        hint = did_you_mean(name, self._variables) or f" There are {brief(list(self._variables))}."
        raise ModelError(f"{brief(name)} is not the name of a state or a random parameter.{hint}")

    def mean(self, name: str | None) -> Estimate:
        return self._columns(self._means, name)

    def var(self, name: str | None) -> Estimate:
        return self._columns(self._variances, name)

    def std(self, name: str | None) -> Estimate:
        variance, error = self.var(name)
        sd = np.sqrt(variance)
        with np.errstate(all="ignore"):
            above = error / (np.sqrt(variance + error) + sd)
            below = np.minimum(error, variance) / (np.sqrt(np.maximum(variance - error, 0)) + sd)
        return Estimate(
            sd, np.where(np.isfinite(error) & (error > 0), np.fmax(above, below), error)
        )

    def cov(self, first: str | None, second: str | None) -> Estimate:
        if first is not None and second is not None:
            return self._cumulant((self.number(first), self.number(second)))
        if first is not None or second is not None:
            raise ModelError(
                f"cov got only the name {brief(first or second)}. Give two, or none for the matrix."
            )
        states = self._states
        value, error = (np.array(part[:, :states, :states]) for part in self._result.covariance())
        diagonal = np.arange(states)
        value[:, diagonal, diagonal], error[:, diagonal, diagonal] = self.var(None)
        return Estimate(value, error)

    def standardised(self, name: str, order: int) -> Estimate:
        """The cumulant over the standard deviation to its order. It is NaN for a point mass."""
        cumulant, cumulant_error = self._cumulant((self.number(name),) * order)
        variance, variance_error = self.var(name)
        with np.errstate(all="ignore"):
            value = np.where(self._is_random(name), cumulant / variance ** (order / 2), np.nan)
            least = np.maximum(variance - variance_error, 0) ** (order / 2)
            error = (np.abs(cumulant) + cumulant_error) / least - np.abs(value)
        return Estimate(value, _or_unresolved(np.abs(error), variance_error))

    def moment(self, powers: Mapping[str, object]) -> Estimate:
        factors = self._factors(powers, "moment")
        with np.errstate(all="ignore"):
            return self._cumulant(factors) if len(factors) == 1 else self._result.moment(factors)

    def cumulant(self, powers: Mapping[str, object]) -> Estimate:
        return self._cumulant(self._factors(powers, "cumulant"))

    def sobol(self, name: str) -> dict[str, Estimate]:
        variable = self.number(name)
        parameters = self._variables[self._states :]
        if not parameters:
            raise ModelError(
                "Sobol indices are shares of random parameters, and this model has none. "
                "Give a parameter a law, such as Uniform(1, 2)."
            )
        random = self._is_random(name)
        shares = {}
        for given, parameter in enumerate(parameters, self._states):
            value, error = self._share(variable, given)
            shares[parameter] = Estimate(
                np.where(random, np.clip(value, 0, 1), np.nan),
                _or_unresolved(np.where(random, error, np.nan), self.var(name).error),
            )
        return shares

    @cached_property
    def _means(self) -> Estimate:
        return self._result.means()

    @cached_property
    def _variances(self) -> Estimate:
        value, error = self._result.variances()
        return Estimate(np.maximum(value, 0.0), error)

    def _columns(self, estimate: Estimate, name: str | None) -> Estimate:
        columns = slice(self._states) if name is None else self.number(name)
        return Estimate(estimate.value[:, columns], estimate.error[:, columns])

    def _is_random(self, name: str) -> np.ndarray:
        return np.asarray(np.sqrt(self.var(name).value) > ROUNDING * np.abs(self.mean(name).value))

    def _cumulant(self, factors: tuple[int, ...]) -> Estimate:
        if len(factors) <= 2 and len(set(factors)) == 1:
            name = self._variables[factors[0]]
            return self.mean(name) if len(factors) == 1 else self.var(name)
        with np.errstate(all="ignore"):  # What overflows is not resolved.
            return self._result.cumulant(tuple(sorted(factors)))

    def _factors(self, powers: Mapping[str, object], what: str) -> tuple[int, ...]:
        counts = []
        for name, power in powers.items():
            if isinstance(power, bool) or not isinstance(power, int | np.integer) or power < 0:
                raise ModelError(
                    f"The power of {name!r} must be a whole number from 0, but is {brief(power)}."
                )
            counts.append((self.number(name), int(power)))
        order = sum(count for _, count in counts)
        if not 1 <= order <= MAX_ORDER:
            raise ModelError(
                f"The powers of a {what} must add up to between 1 and {MAX_ORDER}, as in "
                f"{what}({self._variables[0]}=2), but add up to {order}."
            )
        return tuple(number for number, count in sorted(counts) for _ in range(count))

    def _share(self, variable: int, given: int) -> Estimate:
        """Var E[variable | given] / Var variable, at the degree of projection known best."""

        def shares(law: _core.Law) -> Array:
            degrees = [min(degree, law.degree or degree) for degree in _SOBOL_DEGREES]
            explained = {d: law.explained_variance(variable, given, d) for d in set(degrees)}
            variance = law.cumulant((variable, variable))
            return np.array([explained[d] / variance if variance > 0 else 0.0 for d in degrees])

        value, error = self._result.estimate(shares, 1.0, 2)
        noise = np.where(np.isnan(error), 0.0, error)
        # A degree is in doubt by its own last step, and by what any higher one finds beyond noise.
        truncation = np.abs(np.diff(value, axis=1, prepend=np.inf))
        for low in range(len(_SOBOL_DEGREES) - 1):
            found = np.abs(value[:, low + 1 :] - value[:, [low]]) - noise[:, low + 1 :]
            truncation[:, low] = np.maximum(truncation[:, low], found.max(axis=1))
        best = np.arange(len(value)), 1 + (noise + truncation)[:, 1:].argmin(axis=1)
        return Estimate(value[best], error[best] + truncation[best])


def _or_unresolved(error: Array, variance_error: Array) -> Array:
    """Infinite in place of NaN, except where the method estimates no errors at all."""
    return np.where(np.isnan(variance_error), np.nan, np.where(np.isnan(error), np.inf, error))
