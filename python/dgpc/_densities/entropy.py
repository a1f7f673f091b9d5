"""The density nearest to a shape, in relative entropy, among those with given moments.

It is shape(z) * exp(c . features(z)). The coefficients c minimise the logarithm of its integral,
which is convex, and whose gradient is the mismatch of the moments.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array
from .recurrence import Recurrence
from .shapes import Shape

_POINTS = 501
_MAX_STEPS = 70
_MAX_FAILURES = 2
_LENGTHS = (1.0, 0.4, 0.1, 0.02, 0.003)
_SOLVED = 1e-5
"""Newton's decrement, which bounds the distance in L1 that is left to go."""
_REACH = 3.3
"""In the grid's own variable. It brings the grid to within 1e-12 of its ends."""


@record
class Fit:
    moments: Recurrence
    shape: Shape
    coefficients: Array
    stray: float
    """The share of the highest moment that comes from the far ends of the grid."""

    @property
    def order(self) -> int:
        return len(self.coefficients)

    def table(self, count: int) -> tuple[Array, Array, Array]:
        """Points z, the mass that each stands for, and the density there."""
        z, widths, _ = _grid(self.moments, self.shape, count)
        tilt = self.coefficients @ self.moments.features(z)[: self.order]
        masses = _normalised(self.shape.logarithm(z) + np.log(widths) + tilt)[0]
        return z, masses, masses / widths

    def distance(self, other: Fit) -> float:
        """In L1, which is twice the mass by which one density exceeds the other."""
        (z, masses, density), (other_z, _, other_density) = self._coarse, other._coarse
        ratio = np.interp(z, other_z, other_density, 0.0, 0.0) / density
        return float(2 * masses @ np.maximum(1 - ratio, 0))

    @cached_property
    def _coarse(self) -> tuple[Array, Array, Array]:
        return self.table(_POINTS)


def fits(moments: Recurrence, shape: Shape) -> Iterator[Fit]:
    """To the moments up to order 2, 4, ..., without the orders that cannot be met.

    A tail heavier than the shape's is mimicked by a speck of stray mass at the end of the grid.
    Such a fit is a poor place from which to start the next.
    """
    z, widths, outer = _grid(moments, shape, _POINTS)
    base = shape.logarithm(z) + np.log(widths)
    features = moments.features(z)
    start, failures = np.zeros(len(features)), 0
    for order in range(2, len(features) + 1, 2):
        found = _minimise(base, features[:order], start[:order])
        if found is None:
            failures += 1
            if failures == _MAX_FAILURES:
                return
            continue
        coefficients, masses = found
        stray = float((masses * (features[order - 1] + 1)) @ outer)
        if stray < 1e-3:
            start = np.pad(coefficients, (0, len(features) - order))
        yield Fit(moments, shape, coefficients, stray)


def _grid(moments: Recurrence, shape: Shape, count: int) -> tuple[Array, Array, Array]:
    """Points that crowd towards both ends, their widths, and 1 for those that are far out."""
    nodes = np.arcsinh(moments.rule()[0])
    below, above = (max(0.8, 2.5 * gap) for gap in np.diff(nodes)[[0, -1]])
    low = max(nodes[0] - below, math.asinh(shape.low))
    high = min(nodes[-1] + above, math.asinh(shape.high))
    s, step = np.linspace(-_REACH, _REACH, count, retstep=True)
    share = 1 / (1 + np.exp(-2 * np.sinh(s)))
    y = low + (high - low) * share
    widths = np.cosh(y) * (high - low) * share * share[::-1] * 2 * np.cosh(s) * step
    outer = (y < nodes[0] - 0.8 * below) | (y > nodes[-1] + 0.8 * above)
    return np.sinh(y), widths, outer.astype(float)


def _normalised(exponent: Array) -> tuple[Array, float]:
    """exp(exponent) over its sum, and the logarithm of the sum."""
    top = exponent.max()
    masses = np.exp(np.maximum(exponent - top, -300))
    total = masses.sum()
    return masses / total, top + math.log(total)


def _minimise(base: Array, features: Array, start: Array) -> tuple[Array, Array] | None:
    """Damped Newton steps. It returns the coefficients and the masses, or None."""
    coefficients = start
    exponent = base + coefficients @ features
    masses, objective = _normalised(exponent)
    size = np.log1p((features**2).sum(axis=0))
    damping = 1e-2 / len(base)
    for _ in range(_MAX_STEPS):
        gradient = features @ masses
        centred = features - gradient[:, None]
        decrement = abs(gradient @ _solve(centred, masses, gradient))
        if decrement < _SOLVED**2 and np.abs(gradient).max() < 1e-3:
            return coefficients, masses
        # The Hessian is blind to far points of no mass, which a full step could make dominant.
        # They get a weight that grows as they come closer to mattering.
        slack = np.maximum(objective - exponent - size, 1.0)
        step = -_solve(centred, masses + damping * decrement / slack**2, gradient)
        change, slope = step @ features, gradient @ step
        for length in _LENGTHS:
            trial, value = _normalised(exponent + length * change)
            if value <= objective + 1e-4 * length * slope + 1e-14:
                break
        else:
            damping *= 1e4
            continue
        damping *= 0.2 if length == 1 else 3 / length
        coefficients = coefficients + length * step
        exponent, masses, objective = exponent + length * change, trial, value
    return None


def _solve(centred: Array, weights: Array, gradient: Array) -> Array:
    hessian = (centred * weights) @ centred.T
    scale = np.sqrt(hessian.diagonal())
    hessian /= scale * scale[:, None]
    hessian.flat[:: len(scale) + 1] += 1e-14
    return np.asarray(np.linalg.solve(hessian, gradient / scale) / scale)
