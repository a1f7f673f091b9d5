"""The density beside a wall of a grid in two states, where the weights are not values of it.

Away from a wall, a weight is the density p in the number s of its node. The first few weights only
integrate smooth functions f. So there, p is taken to be the polynomial that has the values of the
next weights, and gives the first powers f their sums. By the formula of Euler and Maclaurin, the
integral of g = f p from the wall exceeds its sum over the nodes by

    -g(0) / 2 + sum(B(k) g[k - 1] / k),

with the Bernoulli numbers B(k) for even k, and the coefficients g[k] of the powers of s.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from .._base.system import Array

_LAYER = 10
"""After this many nodes, what a wall does to the weights has fallen to about 1e-6."""
_FITS = ((4, 4), (3, 5))
"""The powers and the further weights of the fit, and of another that shows its error."""
_READ = _LAYER + 5
FEWEST_NODES = 2 * _LAYER
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


def unbent(rows: Array) -> tuple[Array, Array]:
    """From rows of weights: the values of the density in s, and how far each is in doubt."""
    samples, doubts = rows.copy(), np.zeros_like(rows)
    for way in (1, -1):
        near = rows[:, ::way][:, :_READ]
        fit, other = (near @ _layer(*each).T for each in _FITS)
        doubt = 2 * np.abs(fit - other).max(axis=1, keepdims=True)
        # Weights that are smoother than the fits are good are not those of a wall.
        if np.abs(np.diff(near[:, :8], 6)).max(axis=1).sum() / 10 > doubt.sum():
            samples[:, ::way][:, :_LAYER] = fit
            doubts[:, ::way][:, : _LAYER + 1] += doubt
    return samples, doubts


@cache
def _layer(moments: int, beyond: int) -> Array:
    """From the first weights, the values of p in the layer."""
    size, nodes = moments + beyond, np.arange(_READ)
    excess = np.zeros(2 * len(_BERNOULLI))
    excess[0], excess[1::2] = -0.5, np.divide(_BERNOULLI, range(2, len(excess) + 1, 2))
    powers = polynomial.polyvander(nodes / _READ, len(excess) - 1)
    sums = powers[:_LAYER].sum(axis=0) + excess / float(_READ) ** np.arange(len(excess))
    outside = slice(_LAYER, _LAYER + beyond)
    conditions = np.vstack([*(sums[k : k + size] for k in range(moments)), powers[outside, :size]])
    data = np.vstack([powers[:, :moments].T * (nodes < _LAYER), np.eye(_READ)[outside]])
    return np.asarray(powers[:_LAYER, :size] @ np.linalg.solve(conditions, data))
