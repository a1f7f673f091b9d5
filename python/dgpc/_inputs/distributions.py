"""The laws of initial values and parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief, finite_array, finite_number, positive_number, triangular_factor
from .._base.errors import ModelError
from .._base.system import Array, Inputs, Source
from .moment_rule import read_moments
from .sources import Atoms, BetaSource, GammaSource, LogNormalSource, NormalSource, UniformSource

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_SHAPES = (1e-6, 1e12)
_MAX_SIGMA = 10.0


def scaled(mean: float, sd: float, source: Source) -> Inputs:
    """One variable, from a source of mean 0 and variance 1."""
    if not math.isfinite(mean + sd):
        raise ModelError("The law is too wide for double precision. Change the units.")
    if sd == 0:
        return Inputs(np.array([mean]), np.zeros((1, 0)), ())
    return Inputs(np.array([mean]), np.array([[sd]]), (source,))


def from_atoms(points: Array, weights: Array, finite_moments: float = math.inf) -> Inputs:
    """Variables that take the rows of `points`, with weights that are not negative."""
    weights = weights / weights.max()
    weights = weights / weights.sum()
    points, weights = points[weights > 0], weights[weights > 0]
    with np.errstate(all="ignore"):
        origin = points[weights.argmax()]
        mean = origin + weights @ (points - origin)
        centred = points - mean
        reach = np.abs(centred).max(axis=0)
        varies = reach != 0
        unit = centred[:, varies] / reach[varies]
        sd = np.sqrt(weights @ unit**2)
    if not np.isfinite(reach).all():
        raise ModelError("The values are too far apart for double precision. Change the units.")
    mixing = np.diag(reach)[:, varies] * sd
    return Inputs(mean, mixing, (Atoms(unit / sd, weights, finite_moments),) if sd.size else ())


def _shape(value: object, what: str) -> float:
    shape = positive_number(value, what)
    if not _SHAPES[0] <= shape <= _SHAPES[1]:
        raise ModelError(f"{what} must lie in [{_SHAPES[0]:g}, {_SHAPES[1]:g}], but is {shape:g}.")
    return shape


class InputLaw:
    """What the laws share: each is checked and reduced to `Inputs` when it is made."""

    _inputs: Inputs

    def _settle(self, inputs: Inputs, **fields: object) -> None:
        vars(self).update(fields, _inputs=inputs)


@dataclass(frozen=True)
class Normal(InputLaw):
    """The normal law with this mean and standard deviation."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        mean = finite_number(self.mean, "The mean of Normal")
        sd = positive_number(self.sd, "The standard deviation of Normal", or_zero=True)
        self._settle(scaled(mean, sd, NormalSource()), mean=mean, sd=sd)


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


@dataclass(frozen=True, eq=False, repr=False)
class Samples(InputLaw):
    """The law that takes each row of `data`, with equal or given `weights`.

    Data of shape (count, variables) is a joint law, whose key is a tuple of names.
    """

    data: ArrayLike
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        data = finite_array(self.data, "The data of Samples")
        if data.ndim not in (1, 2) or not data.size:
            raise ModelError(
                f"The data of Samples has shape {data.shape}. Give one row for each sample."
            )
        weights = np.ones(len(data))
        if self.weights is not None:
            weights = finite_array(self.weights, "The weights of Samples")
            if weights.shape != (len(data),):
                raise ModelError(
                    f"Samples has {len(data)} rows, but weights of shape {weights.shape}."
                )
            if weights.min() < 0 or weights.max() == 0:
                raise ModelError(
                    "The weights of Samples must not be negative or all zero, but the least is "
                    f"{weights.min():g}."
                )
        inputs = from_atoms(data.reshape(len(data), -1), weights)
        self._settle(inputs, data=data, weights=None if self.weights is None else weights)

    def __repr__(self) -> str:
        weights = "" if self.weights is None else ", weighted"
        return f"Samples(<shape {np.shape(self.data)}{weights}>)"


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateNormal(InputLaw):
    """The joint normal law, whose key is a tuple of names. `cov` may be singular."""

    mean: ArrayLike
    cov: ArrayLike

    def __post_init__(self) -> None:
        what = "The covariance of MultivariateNormal"
        mean = finite_array(self.mean, "The mean of MultivariateNormal")
        cov = finite_array(self.cov, what)
        if mean.ndim != 1 or not mean.size or cov.shape != mean.shape * 2:
            raise ModelError(
                "MultivariateNormal needs n means and an n by n covariance, but their shapes are "
                f"{mean.shape} and {cov.shape}."
            )
        factor = triangular_factor(cov, what)
        mixing = factor[:, factor.any(axis=0)]
        self._settle(Inputs(mean, mixing, (NormalSource(),) * mixing.shape[1]), mean=mean, cov=cov)

    def __repr__(self) -> str:
        mean, cov = (brief(np.asarray(field).tolist()) for field in (self.mean, self.cov))
        return f"MultivariateNormal(mean={mean}, cov={cov})"
