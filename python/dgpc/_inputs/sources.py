"""Sources of randomness with mean 0 and variance 1, as weighted points.

The trapezoid rule converges geometrically for a smooth density that decays at both ends. Each
continuous law is therefore written in a variable where it does so.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array

NORMAL_REACH = 14.0
"""Standard deviations that hold the normal moments up to degree 48 to rounding."""

_DEGREE = 48
_PANEL = 32
_TAIL = 130.0
"""The e-folds of an exponential tail that hold its moments up to `_DEGREE` to rounding."""
INSIDE = 1 - 2e-15
"""Keeps points inside an end of the support when the mean is added back with rounding."""


def normalised(points: Array, weights: Array) -> tuple[Array, Array]:
    """A one-dimensional cloud, without points of no weight."""
    weights = weights / weights.sum()
    kept = weights > 0
    return points[kept, None], weights[kept]


def normal_grid(size: int, high: float = NORMAL_REACH) -> tuple[Array, Array]:
    z = np.linspace(-NORMAL_REACH, high, size)
    return z, np.exp(-0.5 * z * z)


class _Analytic:
    finite_moments = math.inf
    known_moments = math.inf


@record
class NormalSource(_Analytic):
    def cloud(self, size: int) -> tuple[Array, Array]:
        return normalised(*normal_grid(size))


@cache
def _legendre_rule() -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(_PANEL)
    return points, weights


def _panel_rule(size: int, half_width: float) -> tuple[Array, Array]:
    """Gauss-Legendre rules on equal panels around 0, for a density that stops at its ends."""
    points, weights = _legendre_rule()
    panels = max(size // _PANEL, 1)
    centres = np.arange(1 - panels, panels, 2)
    return (centres[:, None] + points).ravel() * (half_width / panels), np.tile(weights, panels)


@record
class UniformSource(_Analytic):
    def cloud(self, size: int) -> tuple[Array, Array]:
        return normalised(*_panel_rule(size, math.sqrt(3)))


@record
class TruncatedNormalSource(_Analytic):
    """The standard normal law between two finite ends."""

    low: float
    high: float

    @classmethod
    def between(cls, low: float, high: float) -> TruncatedNormalSource:
        """With each end drawn in to where the density has fallen by exp(-_TAIL)."""
        reach = math.hypot(min(max(0.0, low), high), math.sqrt(2 * _TAIL))
        return cls(max(low, -reach), min(high, reach))

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean, as its distance from `low`, and the standard deviation."""
        x, weights = self._rule(512)
        mean = float(weights @ x)
        return mean, math.sqrt(weights @ (x - mean) ** 2)

    def cloud(self, size: int) -> tuple[Array, Array]:
        x, weights = self._rule(size)
        mean, sd = self.moments
        return normalised((x - mean) / sd, weights)

    def _rule(self, size: int) -> tuple[Array, Array]:
        """Distances from `low`, which keep their accuracy however narrow or far out the law is."""
        half = (self.high - self.low) / 2
        x, weights = _panel_rule(size, half)
        x = x + half
        exponent = -x * (self.low + x / 2)
        weights = weights * np.exp(exponent - exponent.max())
        return x, weights / weights.sum()


@record
class LogNormalSource(_Analytic):
    sigma: float

    def cloud(self, size: int) -> tuple[Array, Array]:
        # The moment of degree n sits near z = n sigma. Past z = 30 weights near underflow.
        z, weights = normal_grid(size, min(NORMAL_REACH + 36 * self.sigma, 30.0))
        relative = np.maximum(np.expm1(self.sigma * (z - self.sigma / 2)), -INSIDE)
        return normalised(relative / math.sqrt(math.expm1(self.sigma**2)), weights)


class _Mapped(_Analytic):
    """A law in a variable s in which its density decays doubly exponentially."""

    @property
    def _shape(self) -> float:
        """The smallest shape parameter, which sets the width of the density in s."""
        raise NotImplementedError

    def _at(self, s: Array) -> tuple[Array, Array]:
        """The points, and the logarithm of the density in s up to a constant."""
        raise NotImplementedError

    @cached_property
    def _range(self) -> tuple[float, float]:
        """Where the mass or the moment of the highest degree is above rounding."""
        width = 25 / math.sqrt(1 + self._shape / 4) + max(-math.log(self._shape), 0.0)
        s = np.linspace(-width, width, 1001)
        points, mass = self._at(s)
        moment = mass + _DEGREE * np.log(np.maximum(np.abs(points), 1.0))
        needed = s[(mass > mass.max() - 50) | (moment > moment.max() - 36)]
        return needed[0], needed[-1]

    def cloud(self, size: int) -> tuple[Array, Array]:
        points, mass = self._at(np.linspace(*self._range, size))
        return normalised(points, np.exp(mass - mass.max()))


@record
class GammaSource(_Mapped):
    shape: float

    @property
    def _shape(self) -> float:
        return self.shape

    def _at(self, s: Array) -> tuple[Array, Array]:
        # x = (1 + k) exp(y), with the long left tail of y compressed.
        k = self.shape
        squeeze = np.exp(-s) / (3 * (1 + k))
        y = s - squeeze
        centred = (1 + k) * np.expm1(y) + 1 if k > 1 else (1 + k) * np.exp(y) - k
        points = np.maximum(centred, -k * INSIDE) / math.sqrt(k)
        return points, k * y - centred + np.log1p(squeeze)


@record
class BetaSource(_Mapped):
    a: float
    b: float

    @property
    def _shape(self) -> float:
        return min(self.a, self.b)

    def _at(self, s: Array) -> tuple[Array, Array]:
        # x/(1 - x) = (p/q) exp(y), with both tails of y compressed.
        a, b = self.a, self.b
        total = a + b
        p, q = (1 + a) / (2 + total), (1 + b) / (2 + total)
        left, right = np.exp(-s) / (3 * (1 + a)), np.exp(s) / (3 * (1 + b))
        y = s - left + right
        log_x, log_rest = -_log_blend(p, q, -y), -_log_blend(q, p, y)  # of x/p and (1 - x)/q
        shift = p * np.expm1(log_x) if a <= b else -q * np.expm1(log_rest)
        centred = shift * total + (b - a) / (2 + total)
        points = np.clip(centred, -a * INSIDE, b * INSIDE) / math.sqrt(a * b / (total + 1))
        return points, a * log_x + b * log_rest + np.log1p(left + right)


def _log_blend(p: float, q: float, y: Array) -> Array:
    """log(p + q exp(y)) for p + q = 1, to full relative accuracy."""
    near = np.log1p(q * np.expm1(np.clip(y, -1.0, 1.0)))
    far = np.logaddexp(-math.log1p(q / p), y - math.log1p(p / q))
    return np.where(np.abs(y) < 1, near, far)


@record
class Atoms:
    """Finitely many points: samples, a discrete law, or the Gauss rule of given moments."""

    points: Array
    weights: Array
    finite_moments: float = math.inf
    known_moments: float = math.inf

    def cloud(self, size: int) -> tuple[Array, Array]:
        return self.points.copy(), self.weights.copy()


@record
class Table(Atoms):
    """A fine trapezoid rule of a continuous law. Every k-th point is a coarser one."""

    def cloud(self, size: int) -> tuple[Array, Array]:
        stride = max(len(self.weights) // size, 1)
        return normalised(self.points[::stride, 0], self.weights[::stride])
