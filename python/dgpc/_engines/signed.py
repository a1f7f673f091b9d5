"""Positive weights for the laws of a lattice, since no other engine starts from negative ones.

The points of positive weight w get the new weights w * max(p(x), 0), where the polynomial p is
chosen by Newton's method so that the moments are those of the signed law.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from .. import _core
from .._base.system import Array

_MOST_MONOMIALS = 250


def positive_part(law: _core.Law) -> _core.Law:
    """Roughly the law: near a sharp edge, its variances can be a percent too large."""
    if law.degree is not None or (arrays := law.arrays())["weights"].min() >= 0:
        return law
    return _reweighted(arrays, arrays["weights"])


def _reweighted(arrays: dict[str, Array], weights: Array) -> _core.Law:
    """The points that these weights make positive, with their fates."""
    kept = weights > 0
    new = {"points": arrays["points"][:, kept], "weights": weights[kept]}
    if "fates" in arrays:
        new |= {"fates": arrays["fates"][kept], "fluxes": arrays["fluxes"]}
    return _core.Law.from_arrays(new)


def with_positive_weights(law: _core.Law) -> _core.Law:
    """The positive part, reweighted to have the law's moments to as high a degree as it can."""
    if (rough := positive_part(law)) is law:
        return law
    arrays = law.arrays()
    points, weights = arrays["points"], arrays["weights"] / arrays["weights"].sum()
    kept, white = weights > 0, _whitened(points, rough)
    for degree in (6, 4, 2, 1):
        if math.comb(len(white) + degree, degree) > _MOST_MONOMIALS:
            continue
        monomials = _monomials(white, degree)
        if "fates" in arrays:  # Each boundary keeps what it has absorbed.
            fates = arrays["fates"]
            exits = np.unique(fates[kept & (fates >= 0)])
            monomials = np.vstack([monomials, fates == exits[:, None]])
        tilted = _tilted(monomials[:, kept], weights[kept], monomials @ weights)
        if tilted is not None:
            weights[kept] = tilted
            return _reweighted(arrays, weights)
    return rough


def correlations(law: _core.Law) -> tuple[np.ndarray, Array, Array]:
    """The variables that are random, their standard deviations, and their correlation matrix."""
    covariance = law.covariance()
    random = np.flatnonzero(np.diag(covariance) > 1e-300)
    sds = np.sqrt(np.diag(covariance)[random])
    return random, sds, covariance[np.ix_(random, random)] / np.outer(sds, sds)


def _whitened(points: Array, law: _core.Law) -> Array:
    random, sds, correlation = correlations(law)
    variances, axes = np.linalg.eigh(correlation)
    to_axes = (axes[:, variances > 1e-12] / np.sqrt(variances[variances > 1e-12])).T
    return np.asarray(to_axes @ ((points - law.means()[:, None])[random] / sds[:, None]))


def _monomials(points: Array, degree: int) -> Array:
    rows: dict[tuple[int, ...], Array] = {(): np.ones(points.shape[1])}
    for order in range(1, degree + 1):
        for factors in itertools.combinations_with_replacement(range(len(points)), order):
            rows[factors] = rows[factors[1:]] * points[factors[0]]
    return np.array(list(rows.values()))


def _tilted(monomials: Array, weights: Array, moments: Array) -> Array | None:
    """The weights times a polynomial, cut off at zero, that have the moments: Newton's method."""
    sizes = np.sqrt(monomials**2 @ weights)
    monomials, moments = monomials / sizes[:, None], moments / sizes
    factors = np.ones(len(weights))
    for _ in range(20):
        tilted = weights * np.maximum(factors, 0.0)
        residual = moments - monomials @ tilted
        if np.abs(residual).max() < 1e-11:
            return np.asarray(tilted)
        gram = (monomials * (weights * (factors > 0))) @ monomials.T
        factors += np.linalg.lstsq(gram, residual, rcond=1e-13)[0] @ monomials
    return None
