"""Statistics of diffusions with affine drift and quadratic covariance, whose moments close."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from .laws import Array, Start, Statistics, start_cloud

_DEGREE = 4


def closed_statistics(
    drift: Array, covariance: Array, starts: Sequence[Start], times: Sequence[float], fine: bool
) -> list[Statistics]:
    """Solve the linear equations of all moments to degree four.

    With z = (1, x), the Itô drift of state i is ``drift[i] @ z`` and the covariance rate of states
    i and j is ``z @ covariance[i, j] @ z``. A moment is a sorted tuple of four indices into z.
    ``fine`` changes the rounding errors, which are the only ones.
    """
    size = len(starts) + 1
    terms = list(itertools.combinations_with_replacement(range(size), _DEGREE))
    position = {term: index for index, term in enumerate(terms)}

    def index(*factors: int) -> int:
        return position[tuple(sorted(factors))]

    generator = np.zeros((len(terms), len(terms)))
    for row, term in enumerate(terms):
        slots = [slot for slot in range(_DEGREE) if term[slot]]
        for slot, k in itertools.product(slots, range(size)):
            generator[row, index(k, *term[:slot], *term[slot + 1 :])] += drift[term[slot] - 1, k]
        for first, second in itertools.combinations(slots, 2):
            rest = [factor for slot, factor in enumerate(term) if slot not in (first, second)]
            for (k, m), rate in np.ndenumerate(covariance[term[first] - 1, term[second] - 1]):
                generator[row, index(k, m, *rest)] += rate

    points, weights = start_cloud(starts, 4 if fine else 3)
    z = np.vstack([np.ones_like(weights), points])
    initial = np.array([z[list(term)].prod(axis=0) @ weights for term in terms])
    pieces = 3 if fine else 1
    states = range(1, size)
    results = []
    for t in times:
        moments = np.linalg.matrix_power(expm(generator * (t / pieces)), pieces) @ initial
        moments /= moments[0]
        m1, m2, m3, m4 = (
            moments[[index(*[0] * (_DEGREE - power), *[i] * power) for i in states]]
            for power in (1, 2, 3, 4)
        )
        cov = moments[[[index(0, 0, i, j) for j in states] for i in states]] - np.outer(m1, m1)
        third = m3 - 3 * m2 * m1 + 2 * m1**3
        fourth = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
        results.append(Statistics(m1, cov, third, fourth))
    return results
