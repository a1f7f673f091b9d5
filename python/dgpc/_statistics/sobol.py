"""First-order Sobol indices: Var E[variable | given] / Var variable.

A law of exact moments has the conditional means themselves. Any other projects the variable on ever
richer functions of the given one, and the level that is known best is taken. Projections only grow
towards the truth, so a level that looks settled is still in doubt by what a later one finds.

Source: I. M. Sobol', Global sensitivity indices for nonlinear mathematical models and their Monte
Carlo estimates, Mathematics and Computers in Simulation 55 (2001).
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from .result import Estimate

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import Array
    from .result import Result

_POLYNOMIAL_LEVELS = 6
"""The first levels are polynomials, and the later ones are piecewise polynomials."""
_MOST_NOISE = 0.05
"""What a level finds beyond this share counts, however much the coarser runs disagree with it."""
_MOST_CHANCE = 0.9
"""A level with nearly as many functions as the law has heavy points would fit anything."""


def first_order(result: Result, variable: int, given: int) -> Estimate:
    """At each time. It is zero where the variable is not random."""

    @cache
    def levels(law: _core.Law) -> tuple[Array, Array]:
        explained, chance = law.explained_variances(variable, given)
        variance = law.cumulant((variable, variable))
        return (explained / variance if variance > 0 else 0 * chance), chance

    value, error = result.estimate(lambda law: levels(law)[0], 1.0, 2)
    noise = np.where(np.isnan(error), 0.0, error)
    finest, chance = np.array([levels(law) for law in result.runs[0].laws]).transpose(1, 0, 2)
    # As in the adjusted R² of a regression, a level gets no credit for what chance would explain.
    by_chance = (1 - finest) * chance / (1 - chance.clip(0, _MOST_CHANCE))
    by_chance[chance >= _MOST_CHANCE] = np.inf
    by_chance[:, :_POLYNOMIAL_LEVELS] = 0.0
    truncation = np.abs(np.diff(value, axis=1, prepend=np.inf))
    # A law repeats its last level where it has no richer one, and that confirms nothing.
    is_repeat = np.diff(chance, axis=1, prepend=np.inf) == 0
    is_repeat[:, :_POLYNOMIAL_LEVELS] = False
    truncation[is_repeat] = np.inf
    for low in range(value.shape[1] - 1):
        found = np.maximum(
            np.abs(value - value[:, [low]]) - noise, finest - finest[:, [low]] - _MOST_NOISE
        )
        later = (found - by_chance)[:, low + 1 :].max(axis=1)
        truncation[:, low] = np.maximum(truncation[:, low], later)
    best = np.arange(len(value)), 1 + (noise + truncation)[:, 1:].argmin(axis=1)
    return Estimate(value[best], error[best] + truncation[best])
