"""Statistics by name, each with its absolute error, over the times of a result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._expressions.tokens import canonical
from .again import solved_again
from .result import Estimate
from .sobol import first_order

if TYPE_CHECKING:
    from .._base.system import Array
    from .._model.model import Model
    from .result import Result

MAX_ORDER = 12
ROUNDING = 1e-14
"""A standard deviation below this share of the mean is rounding, not randomness."""


class Estimates:
    """The first axis of every array is time."""

    def __init__(self, model: Model, result: Result) -> None:
        self._variables = model.system.variables
        self._numbers = {canonical(name): i for i, name in enumerate(self._variables)}
        self._states = len(model.names)
        self._model = model
        self._result = result
        self._again: dict[int | None, Result | None] = {}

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
        if len(factors) == 1:
            return self._cumulant(factors)
        with np.errstate(all="ignore"):
            return self.holding([factors]).moment(factors)

    def cumulant(self, powers: Mapping[str, object]) -> Estimate:
        return self._cumulant(self._factors(powers, "cumulant"))

    def survival(self) -> Estimate:
        """It is 1 in a model without absorbing boundaries, and among the survivors."""
        if not self._model.system.exits or self._result.conditional:
            return Estimate(np.ones(len(self._result.times)), np.zeros(len(self._result.times)))
        value, error = self._result.tallied("survival")
        return Estimate(value[:, 0].clip(0, 1), error[:, 0])

    def absorbed(self, name: str | None) -> Estimate:
        value, error = self._at_boundary("absorbed", name)
        return Estimate(value.clip(0, 1), error)

    def flux(self, name: str | None) -> Estimate:
        value, error = self._at_boundary("flux", name)
        return Estimate(np.maximum(value, 0.0), error)

    def watched(self, text: str) -> Estimate | None:
        """The expectation of an expression, if that is one of those under the tolerance."""
        texts = self._model.definition.watched
        if texts and text not in texts:  # It may be spelt in another way.
            tape = self._model.expression(text)
            text = next((each for each in texts if self._model.expression(each) == tape), text)
        if text not in texts:
            return None
        value, error = (part[:, texts.index(text)] for part in self._result.tallied("watched"))
        size = self._result.tallied("sizes").value[:, texts.index(text)]
        # Extrapolation may overshoot zero, which E|f| and a positive f cannot.
        return Estimate(np.where((value == size) & (value < 0), 0.0, value), error)

    def first_miss(self, rtol: float, atol: float, order: int) -> int | None:
        """The first time at which a mean, a variance or an expectation misses this tolerance."""
        means, variances = self._means, self._variances
        sizes = np.sqrt(means.value**2 + variances.value)
        parts = [(means.error, sizes)]
        if order > 1:
            parts.append((variances.error, variances.value + ROUNDING * sizes**2))
        if self._model.definition.watched:
            scales = self._result.tallied("sizes").value
            faint = self._model.system.faint * np.fmax.reduce(scales, axis=0)
            parts.append((self._result.tallied("watched").error, np.maximum(scales, faint)))
        met = np.hstack([error <= atol + rtol * scale for error, scale in parts]).all(axis=1)
        return None if met.all() else int(met.argmin())

    def _at_boundary(self, part: str, name: str | None) -> Estimate:
        exits = self._model.system.exits
        if not exits or self._result.conditional:
            raise ModelError(
                f"No survivor is absorbed. Ask the solution that they belong to for {part}."
                if exits
                else f"{part} needs an absorbing boundary. Add one, as in absorb='x >= 1'."
            )
        if name is not None and not (isinstance(name, str) and name in exits):
            hint = did_you_mean(name, exits) or f" They are {brief(list(exits))}."
            raise ModelError(f"{brief(name)} is not the name of an absorbing boundary.{hint}")
        column = 0 if name is None else 1 + exits.index(name)
        return Estimate(*(each[:, column] for each in self._result.tallied(part)))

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
            value, error = first_order(self._result, variable, given)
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
            return self.holding([factors]).cumulant(tuple(sorted(factors)))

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

    def holding(self, moments: Sequence[tuple[int, ...]]) -> Result:
        """A result whose laws have these moments, which may take another solve."""

        def has_them(result: Result) -> bool:
            law = result.runs[0].laws[-1]
            needed = (law.central_moment(factors) for factors in moments if len(factors) > 2)
            return law.order is None or not any(map(math.isnan, needed))

        if has_them(self._result):
            return self._result
        order = max(map(len, moments))
        # Skewness seldom comes without kurtosis, so orders are rounded up to even ones.
        # A limit whose own engine finds no such moment has none, whatever others make of it.
        for key in (order + order % 2, order, None)[: 3 - self._result.is_limit]:
            if key not in self._again:
                self._again[key] = solved_again(self._model, self._result, key)
            if (result := self._again[key]) is not None and has_them(result):
                return result
        return self._result


def _or_unresolved(error: Array, variance_error: Array) -> Array:
    """Infinite in place of NaN, except where the method estimates no errors at all."""
    return np.where(np.isnan(variance_error), np.nan, np.where(np.isnan(error), np.inf, error))
