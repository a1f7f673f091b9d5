"""Reasons in the laws themselves to take the change between two rungs for more than it is."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .methods import Cubature, Galerkin

_MOST = 30.0
_MARGIN = 6.0
"""Weak directions matter more than their share of the variance, and more so at small steps."""


def for_tails(laws: Sequence[_core.Law]) -> float:
    """Two clouds can agree by missing the same far tail, which a large kurtosis warns of."""
    kurtosis = max(
        (
            law.cumulant((i,) * 4) / variance**2
            for law in laws[:: -max(len(laws) // 8, 1)]
            for i, variance in enumerate(law.variances().tolist())
            if 1e-100 < variance < 1e100
        ),
        default=0.0,
    )
    return min(math.sqrt(max(kurtosis / 100, 1.0)), 10.0)


def for_width(law: _core.Law, narrow: int, wide: int) -> list[float]:
    """The factors for the degree and for the width, when few directions have nonlinear terms.

    If the leading directions hold a share s of the variance, they hold about s² of the quadratic
    terms and s³ of the cubic ones. The changes show only that part.
    """
    covariance = law.covariance()
    sds = np.sqrt(np.diag(covariance))
    random = np.flatnonzero(sds > 1e-150)
    if len(random) <= narrow:
        return [1.0, 1.0]
    correlation = covariance[np.ix_(random, random)] / np.outer(sds[random], sds[random])
    shares = np.cumsum(np.linalg.eigvalsh(correlation)[::-1]) / len(random)
    before, after = shares[narrow - 1], shares[min(wide, len(shares)) - 1]
    left = (1 - after**2) / max(after**2 - before**2, 1e-9)
    return [min(before**-3, _MOST), min(max(_MARGIN * left, 1.0), _MOST)]


def cautions(
    laws: Sequence[_core.Law], centre: Galerkin | Cubature, top: Galerkin | Cubature, noisy: bool
) -> list[float] | float:
    """For each axis. `laws` are those of the method `centre`, and `top` has the finest rungs."""
    if isinstance(centre, Cubature) or isinstance(top, Cubature):
        return for_tails(laws) if noisy else 1.0
    if not centre.direction_degrees:
        return 1.0
    return for_width(laws[-1], len(centre.direction_degrees) - 1, len(top.direction_degrees) - 1)
