"""The error of sampling, from the spread between independent groups of paths.

With G groups, a statistic's standard error is the standard deviation of its value in the groups
over the root of G. For an error that covers K statistics at once, that is multiplied by the
quantile of Student's law with G - 1 degrees of freedom at the level MISSED / K, which is
Bonferroni's bound.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.margins import MISSED
from .._base.system import Array


def standard_error(values: Array) -> Array:
    """Of the mean over the first axis."""
    return np.asarray(np.std(values, axis=0, ddof=1) / math.sqrt(len(values)))


def coverage(statistics: int, groups: int) -> float:
    """How many standard errors cover this many statistics at once.

    Student's quantile follows from the normal one by formula 26.7.5 of Abramowitz and Stegun.
    """
    z, n = -normal_quantile(MISSED / 2 / max(statistics, 1)), groups - 1
    second = (5 * z**5 + 16 * z**3 + 3 * z) / 96
    third = (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384
    return z + (z**3 + z) / 4 / n + second / n**2 + third / n**3


def normal_quantile(p: float) -> float:
    """To three digits, by formula 26.2.23 of Abramowitz and Stegun."""
    t = math.sqrt(-2 * math.log(min(p, 1 - p)))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    below = 1 + t * (1.432788 + t * (0.189269 + t * 0.001308))
    return math.copysign(t - above / below, p - 0.5)


def normal_tail(z: float) -> float:
    """The probability beyond z."""
    return math.erfc(z / math.sqrt(2)) / 2
