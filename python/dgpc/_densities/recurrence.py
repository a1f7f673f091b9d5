"""The moments of one variable, held as the recurrence of its orthonormal polynomials."""

from __future__ import annotations

import math

import numpy as np

from .._base.record import record
from .._base.system import Array
from .._statistics.estimates import ROUNDING

_EXHAUSTED = 1e-12
"""A squared norm below this means that the variable takes no further values."""


@record
class Recurrence:
    """For z = (x - mean)/sd: ``b[k+1] P[k+1] = (z - a[k]) P[k] - b[k] P[k-1]``, with b[0] = 0.

    With n coefficients of each kind, it holds the moments up to order 2n - 1.
    """

    mean: float
    sd: float
    a: Array
    b: Array

    @classmethod
    def of(cls, points: Array, weights: Array, size: int) -> Recurrence:
        """Of weighted points. Weights may be negative: it ends where no law has their moments."""
        origin = points[weights.argmax()]
        mean = float(origin + weights @ (points - origin))
        reach = float(np.abs(points - mean).max()) or 1.0
        sd = reach * math.sqrt(max(float(weights @ ((points - mean) / reach) ** 2), 0.0))
        if sd <= ROUNDING * abs(mean):
            return cls(mean, 0.0, np.zeros(1), np.zeros(1))
        z = (points - mean) / sd
        a, b = [float(weights @ z)], [0.0]
        before, present = np.zeros_like(z), np.ones_like(z)
        while len(a) < size:
            following = (z - a[-1]) * present - b[-1] * before
            square = weights @ following**2
            if not square > max(_EXHAUSTED, 1e-3 * float(np.abs(weights) @ following**2)):
                break
            b.append(math.sqrt(square))
            before, present = present, following / b[-1]
            a.append(float(weights @ (z * present**2)))
        return cls(mean, sd, np.array(a), np.array(b))

    @property
    def size(self) -> int:
        return len(self.a)

    def first(self, size: int) -> Recurrence:
        return Recurrence(self.mean, self.sd, self.a[:size], self.b[:size])

    def rule(self) -> tuple[Array, Array]:
        """The Gauss rule of z."""
        nodes = np.linalg.eigvalsh(np.diag(self.a) + np.diag(self.b[1:], -1)).astype(np.float64)
        return nodes, 1 / (self.polynomials(nodes)[0] ** 2).sum(axis=0)

    def polynomials(self, z: Array) -> tuple[Array, Array]:
        """Their values and their slopes, with a row for each degree."""
        values = np.zeros((self.size, len(z)), z.dtype)
        slopes = np.zeros_like(values)
        values[0] = 1
        for k in range(self.size - 1):
            shifted, b = z - self.a[k], self.b[k]
            values[k + 1] = (shifted * values[k] - b * values[k - 1]) / self.b[k + 1]
            slopes[k + 1] = (shifted * slopes[k] + values[k] - b * slopes[k - 1]) / self.b[k + 1]
        return values, slopes

    def features(self, z: Array) -> Array:
        """Polynomials of degree 1, 2, ..., 2 size - 2 whose means are zero under the law."""
        values = self.polynomials(z)[0]
        rows = np.empty((2 * self.size - 2, len(z)))
        rows[0::2] = values[1:] * values[:-1]
        rows[1::2] = values[1:] ** 2 - 1
        return rows
