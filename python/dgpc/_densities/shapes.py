"""Guesses at a density's support and tails, made from its moments.

A polynomial in the exponent supplies the rest, so a shape needs to hold only what no polynomial
can: where the density ends, how it meets those ends, and how slowly it decays.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from numpy.polynomial import Polynomial

from .._base.record import record
from .._base.system import Array
from .recurrence import Recurrence

_MAX_DEGREE = 9
_FAR = 40.0
"""An end of the support further away than this, in standard deviations, has no effect."""


@record
class Shape:
    """A function of the standardised variable z, positive between `low` and `high`."""

    logarithm: Callable[[Array], Array]
    order: int = 2
    """The highest order of the moments that it was fitted to."""
    low: float = -math.inf
    high: float = math.inf


def families(moments: Recurrence, ends: Sequence[float]) -> Iterator[list[Shape]]:
    """Sequences of shapes that use more and more moments, the simplest family first.

    `ends` are values of the variable at which its support is likely to end, if it does.
    """
    yield [Shape(lambda z: -z * z / 2)]
    likely = [(end - moments.mean) / moments.sd for end in ends]
    likely = [end for end in likely if 0 < abs(end) < _FAR]
    below, above = [end for end in likely if end < 0], [end for end in likely if end > 0]
    degrees = range(1, min(moments.size, _MAX_DEGREE + 1))
    for end in likely[:1]:
        yield [_lognormal(end, 2)]
    for roots in [likely[:1], below[:1] + above[:1] if below and above else []]:
        if roots:
            q = Polynomial.fromroots(roots)
            yield _present(_pearson(moments, q, degree, 2 * degree) for degree in degrees[:5])
    for poles in (2, 4):
        yield _present(
            _pearson(moments, _denominator(moments, degree, poles), degree, 2 * degree + poles)
            for degree in degrees
            if poles - 1 <= degree < moments.size - poles
        )
    yield _present([_exponential_tails(moments)])
    skewness = moments.a[1]
    if abs(skewness) > 3 / _FAR:
        yield [_lognormal(-0.5 / math.sinh(math.asinh(skewness / 2) / 3), 4)]


def _present(shapes: Iterable[Shape | None]) -> list[Shape]:
    return [shape for shape in shapes if shape is not None]


def _lognormal(end: float, order: int) -> Shape:
    """The lognormal law of mean 0 and variance 1 whose support ends at `end`."""
    variance = math.log1p(1 / end**2)

    def logarithm(z: Array) -> Array:
        y = np.log1p(-z / end)
        return -y - (y + variance / 2) ** 2 / (2 * variance)

    support = (end, math.inf) if end < 0 else (-math.inf, end)
    return Shape(logarithm, order, *support)


def _exponential_tails(moments: Recurrence) -> Shape | None:
    """The normal inverse Gaussian law with the same skewness and kurtosis, if there is one."""
    if moments.size < 3:
        return None
    skewness = moments.a[1]
    kurtosis = moments.b[2] ** 2 + skewness**2 - 2
    if not kurtosis > max(5 * skewness**2 / 3, 1e-3):
        return None
    zeta = 3 / (kurtosis - 4 * skewness**2 / 3)
    rho = skewness * math.sqrt(zeta) / 3
    delta, alpha = math.sqrt(zeta * (1 - rho**2)), math.sqrt(zeta) / (1 - rho**2)

    def logarithm(z: Array) -> Array:
        x = z + rho * math.sqrt(zeta)
        r = alpha * np.hypot(delta, x)
        bessel = np.log1p((np.pi * r / 2) ** 1.2) / 2.4 - r - np.log(r)  # K1, to about 2%
        return np.asarray(bessel - np.log(r) + rho * alpha * x)

    return Shape(logarithm, 4)


def _projections(moments: Recurrence, q: Polynomial) -> Array:
    """E[(q P_k)'] for every degree k. By parts, that is -E[P_k q p'/p] if q p is 0 at the ends."""
    nodes, weights = moments.rule()
    values, slopes = moments.polynomials(nodes)
    return np.asarray((q.deriv()(nodes) * values + q(nodes) * slopes) @ weights)


def _denominator(moments: Recurrence, degree: int, poles: int) -> Polynomial:
    """The q with `poles` roots for which q p'/p has no part of the next degrees after `degree`."""
    columns = np.array([_projections(moments, Polynomial.basis(k)) for k in range(poles + 1)])
    q = np.linalg.svd(columns[:, degree + 1 : degree + 1 + poles].T)[2][-1]
    return Polynomial(q).trim(1e-9)


def _pearson(moments: Recurrence, q: Polynomial, degree: int, order: int) -> Shape | None:
    """The singular part of the density with p'/p = r/q, where r is a polynomial of `degree`.

    At degree 1, these are Pearson's laws: beta, gamma, Student and their kin.
    """
    roots = q.roots().astype(complex)
    roots = roots[np.abs(roots) < _FAR]
    if not len(roots) or not np.abs(roots).min() > 0 or not q.deriv()(roots).all():
        return None
    r = -_projections(moments, q)[: degree + 1] @ moments.first(degree + 1).polynomials(roots)[0]
    powers = r / q.deriv()(roots)
    ends = roots.real[roots.imag == 0]
    low, high = max(ends[ends < 0], default=-math.inf), min(ends[ends > 0], default=math.inf)
    if (powers.real[(roots == low) | (roots == high)] <= -1).any():
        return None

    def logarithm(z: Array) -> Array:
        return np.asarray((powers @ np.log(1 - z / roots[:, None])).real)

    return Shape(logarithm, order, low, high)
