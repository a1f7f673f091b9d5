"""The laws of one initial value or parameter."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import finite_array, finite_number, positive_number
from .._base.errors import ModelError
from .._base.system import Inputs, Source
from .moment_rule import read_moments
from .sources import (
    BetaSource,
    GammaSource,
    LogNormalSource,
    NormalSource,
    TruncatedNormalSource,
    UniformSource,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_SHAPES = (1e-6, 1e12)
_MAX_SIGMA = 10.0
_MAX_DISTANCE = 1e3
"""The standard deviations from its mean at which a normal law may still be truncated."""
_FLAT = 1e-8
"""A density that varies by less than this is uniform, to the rounding of its two ends."""


def scaled(mean: float, sd: float, source: Source) -> Inputs:
    """One variable, from a source of mean 0 and variance 1."""
    if not math.isfinite(mean + sd):
        raise ModelError("The law is too wide for double precision. Change the units.")
    if sd == 0:
        return Inputs(np.array([mean]), np.zeros((1, 0)), ())
    return Inputs(np.array([mean]), np.array([[sd]]), (source,))


def _shape(value: object, what: str) -> float:
    shape = positive_number(value, what)
    if not _SHAPES[0] <= shape <= _SHAPES[1]:
        raise ModelError(f"{what} must lie in [{_SHAPES[0]:g}, {_SHAPES[1]:g}], but is {shape:g}.")
    return shape


class InputLaw:
    """What the laws share: each is checked and reduced to `Inputs` when it is made."""

    _inputs: Inputs
    _labels: tuple[str, ...] | None = None
    """What the data of a joint law calls its variables."""

    def _settle(self, inputs: Inputs, **fields: object) -> None:
        vars(self).update(fields, _inputs=inputs)


def inputs_of(law: InputLaw) -> Inputs:
    return law._inputs


def labels_of(law: object) -> tuple[str, ...] | None:
    return law._labels if isinstance(law, InputLaw) else None


@dataclass(frozen=True)
class Normal(InputLaw):
    """The normal law with this mean and standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        mean = finite_number(self.mean, "The mean of Normal")
        sd = positive_number(self.sd, "The standard deviation of Normal", or_zero=True)
        self._settle(scaled(mean, sd, NormalSource()), mean=mean, sd=sd)


def extended_number(value: object, what: str) -> float:
    """A real number, or an infinity."""
    is_infinite = isinstance(value, float | np.floating) and math.isinf(value)
    return float(np.asarray(value)) if is_infinite else finite_number(value, what)


@dataclass(frozen=True)
class TruncatedNormal(InputLaw):
    """``Normal(mean, sd)``, restricted to the values between `low` and `high`.

    `mean` and `sd` are those before the restriction. The ends are values of the variable itself,
    unlike those of SciPy's `truncnorm`, and may be infinite.
    """

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        mean = finite_number(self.mean, "The mean of TruncatedNormal")
        sd = positive_number(self.sd, "The standard deviation of TruncatedNormal", or_zero=True)
        low = extended_number(self.low, "The low end of TruncatedNormal")
        high = extended_number(self.high, "The high end of TruncatedNormal")
        if not low < high:
            raise ModelError(
                f"TruncatedNormal needs low < high, but they are {low:g} and {high:g}. Its "
                "arguments are (mean, sd, low, high)."
            )
        if max(low - mean, mean - high) > _MAX_DISTANCE * sd:
            raise ModelError(
                f"Normal({mean:g}, {sd:g}) has no mass between {low:g} and {high:g}. The arguments "
                "of TruncatedNormal are (mean, sd, low, high)."
            )
        if sd == 0:
            inputs = scaled(mean, 0.0, NormalSource())
        elif (high - low) / sd < _FLAT / (1 + abs(low - mean) / sd):
            inputs = inputs_of(Uniform(low, high))
        else:
            source = TruncatedNormalSource.between((low - mean) / sd, (high - mean) / sd)
            shift, spread = source.moments
            inputs = scaled(max(low, mean + sd * source.low) + sd * shift, sd * spread, source)
        self._settle(inputs, mean=mean, sd=sd, low=low, high=high)


@dataclass(frozen=True)
class Uniform(InputLaw):
    """The uniform law between `low` and `high`."""

    low: float
    high: float

    def __post_init__(self) -> None:
        low = finite_number(self.low, "The low end of Uniform")
        high = finite_number(self.high, "The high end of Uniform")
        if high < low:
            raise ModelError(f"Uniform({low:g}, {high:g}) needs low <= high. Give its two ends.")
        inputs = scaled(low / 2 + high / 2, (high - low) / math.sqrt(12), UniformSource())
        self._settle(inputs, low=low, high=high)


@dataclass(frozen=True)
class Gamma(InputLaw):
    """The gamma law, whose mean is ``shape * scale``."""

    shape: float
    scale: float

    def __post_init__(self) -> None:
        shape = _shape(self.shape, "The shape of Gamma")
        scale = positive_number(self.scale, "The scale of Gamma")
        inputs = scaled(shape * scale, math.sqrt(shape) * scale, GammaSource(shape))
        self._settle(inputs, shape=shape, scale=scale)


@dataclass(frozen=True)
class Beta(InputLaw):
    """The beta law on (0, 1), whose mean is ``a / (a + b)``."""

    a: float
    b: float

    def __post_init__(self) -> None:
        a, b = _shape(self.a, "The shape a of Beta"), _shape(self.b, "The shape b of Beta")
        sd = math.sqrt(a * b / (a + b + 1)) / (a + b)
        self._settle(scaled(a / (a + b), sd, BetaSource(a, b)), a=a, b=b)


@dataclass(frozen=True)
class LogNormal(InputLaw):
    """The law whose logarithm is ``Normal(mu, sigma)``."""

    mu: float
    sigma: float

    def __post_init__(self) -> None:
        mu = finite_number(self.mu, "The mu of LogNormal")
        sigma = positive_number(self.sigma, "The sigma of LogNormal", or_zero=True)
        if sigma > _MAX_SIGMA or abs(mu) > 300:
            raise ModelError(
                f"LogNormal({mu:g}, {sigma:g}) is beyond double precision. Its arguments are the "
                "mean and standard deviation of the logarithm."
            )
        mean = math.exp(mu + sigma**2 / 2)
        inputs = scaled(mean, mean * math.sqrt(math.expm1(sigma**2)), LogNormalSource(sigma))
        self._settle(inputs, mu=mu, sigma=sigma)


@dataclass(frozen=True)
class Moments(InputLaw):
    """A law known by its raw moments ``[E x, E x², ...]``, at least two of them.

    A leading 1 is taken for ``E x⁰`` only if no law has the sequence as it stands.
    """

    raw_moments: ArrayLike

    def __post_init__(self) -> None:
        moments, mean, sd, rule = read_moments(finite_array(self.raw_moments, "Moments"))
        self._settle(scaled(mean, sd, rule), raw_moments=moments)
