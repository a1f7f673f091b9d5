"""Mixtures of product laws, held as their joint moments and written as few weighted points.

The points are those of Newton interpolation on the multi-indices of bounded total degree. They are
as many as the moments, and their signed weights are the means of the Lagrange polynomials. So they
hold those moments to rounding, and say nothing of the shape of the law.

Source: N. Dyn and M. Floater, Multivariate polynomial interpolation on lower sets (2014).
"""

from __future__ import annotations

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .._base.system import Array

_STEPS = np.array([0.0, 1.0, -1.0, 2.0, -2.0])
"""The nodes of one variable, in standard deviations from its mean."""
_SHORTEST = 0.05
"""Closer nodes would make the weights large enough to cancel digits."""


@cache
def _indices(size: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """The multi-indices, and where each goes if one entry is replaced: -1 if out of the set."""
    choices = combinations_with_replacement(range(size + 1), order)
    rows = [tuple(choice.count(i + 1) for i in range(size)) for choice in choices]
    place = {row: j for j, row in enumerate(rows)}
    moved = [
        [[place.get((*row[:i], k, *row[i + 1 :]), -1) for k in range(order + 1)] for row in rows]
        for i in range(size)
    ]
    return np.array(rows), np.array(moved)


def _shifts(by: Array, order: int) -> Array:
    """The matrices that turn the moments of x into those of x + by."""
    k = np.arange(order + 1)
    binomials = np.array([[math.comb(a, b) for b in k] for a in k])
    powers = by[..., None] ** k
    return np.asarray(binomials * powers[..., np.maximum(k[:, None] - k, 0)])


class Mixtures:
    """Several mixtures in the same variables. Each has its moments about its own mean."""

    def __init__(self, count: int, size: int, order: int) -> None:
        self._order = order
        self._powers, self._moved = _indices(size, order)
        self._means = np.zeros((count, size))
        self._moments = np.zeros((count, len(self._powers)))

    def empty(self, which: int) -> None:
        self._moments[which] = 0.0

    def add(self, weights: Array, means: Array, central: Array) -> None:
        """More products. The axes are the mixture, the product, the variable and the power."""
        masses = self._moments[:, 0]
        old = np.where(masses[:, None] > 0, self._means, means[:, 0])
        total = np.maximum(masses + weights.sum(axis=1), 1e-300)
        new = old + np.einsum("mp,mpv->mv", weights / total[:, None], means - old[:, None])
        own = np.einsum("mpvab,mpvb->mpva", _shifts(means - new[:, None], self._order), central)
        products = own[:, :, np.arange(new.shape[1]), self._powers].prod(axis=-1)
        self._moments = self._along(_shifts(old - new, self._order), self._moments)
        self._moments += np.einsum("mp,mpk->mk", weights, products)
        self._means = new

    def points(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Of shapes (mixture, point, variable) and (mixture, point). They keep to the range."""
        order, k = self._order, np.arange(self._order + 1)
        masses = self._moments[:, :1]
        moments = self._moments / np.maximum(masses, 1e-300)
        sds = np.sqrt(np.maximum(moments[:, self._moved[:, 0, 2]], 0.0))
        sds[sds < 1e-60] = 0.0
        unit, steps = np.where(sds > 0, sds, 1.0)[..., None], _STEPS[k]
        room = np.where(steps > 0, (high - self._means)[..., None], (self._means - low)[..., None])
        nodes = steps * np.clip(room / (2 * unit), _SHORTEST, 1.0)
        # Row j has the coefficients of the Newton polynomial j, in the standardised variable.
        newton = np.zeros((*nodes.shape, order + 1))
        newton[..., 0, 0] = 1.0
        for j in range(order):
            newton[..., j + 1, 1:] = newton[..., j, :-1]
            newton[..., j + 1, :] -= nodes[..., j, None] * newton[..., j, :]
        gaps = nodes[..., :, None] - nodes[..., None, :] + np.eye(order + 1)
        divided = np.triu(1 / np.cumprod(gaps, axis=-1))
        weights = self._along(divided, self._along(newton / unit[..., None, :] ** k, moments))
        places = self._means[..., None] + sds[..., None] * nodes
        return places[:, np.arange(len(low)), self._powers], masses * weights

    def _along(self, matrices: Array, values: Array) -> Array:
        """Apply a triangular matrix along each variable."""
        for i, moved in enumerate(self._moved):
            others = values[:, moved] * (moved >= 0)
            values = np.einsum("mkj,mkj->mk", matrices[:, i, self._powers[:, i]], others)
        return values
