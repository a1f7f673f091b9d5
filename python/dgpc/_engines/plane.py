"""When the Fokker-Planck grid suits two random states, and at what cost.

Two states take high-order differences on a mapped rectangle, and exponential steps. The resolution
sets the number of nodes along each axis, the order, and the tolerances.
"""

from __future__ import annotations

from dataclasses import replace

from .. import _core
from .grid_ladders import RANK, grid_family, resolutions
from .ladder import Family
from .seam import Problem

_LATE_RANK = 45
"""For two states over a short time. The lattice is faster there, unless it stalls."""
_MANY_SCALES = 300.0
"""From this many of the model's fastest time scales on, a grid in two states is tried first."""
_ENDLESS_SCALES = 1e4
"""From this many on, merely planning the other engines takes longer than the grid's answer."""
_RAREST = 1e-12
"""Rounding in the steps leaves a probability of absorption this uncertain."""
_LEAST_ON_A_PLANE = 2.5
"""Each resolution has a box of its own, so the errors fall less smoothly than on a line."""
_STEEPEST_ON_A_PLANE = 0.4
"""Two resolutions can even share their error, which is then about the change before them."""


def on_a_plane(problem: Problem, fit: _core.GridFit) -> list[Family]:
    """For moments alone, the lattice does better with forcing and with kinks in the equations."""
    is_alone = bool(problem.questions & {"boundaries", "expectations"})
    # Without reflection, the search for a stationary law looks harder for other wells.
    is_left = problem.question == "limit" and "boundaries" not in problem.questions
    if is_left or not (fit.plain or is_alone):
        return []
    seconds = (1e-3 + 0.03 / len(problem.times)) * (1 if fit.plain else 10)
    axis = resolutions(problem, 1.0, 4, _LEAST_ON_A_PLANE)
    axis = replace(axis, steepest=_STEEPEST_ON_A_PLANE)
    family = grid_family(problem, fit, axis, lambda r: 1.9 ** (r - 8) * seconds, RANK)
    if is_alone:  # Only sampling could stand in for it.
        return [replace(family, goes_alone=True, rarest=_RAREST)]
    span = problem.times[-1] - problem.compiled.start
    scales = fit.rate * span
    if scales <= _ENDLESS_SCALES:  # Otherwise the survey alone would cost more than the answer.
        scales = max(problem.survey.rates, default=0.0) * span
    rank = RANK if scales > _MANY_SCALES else _LATE_RANK
    return [replace(family, rank=rank, goes_alone=bool(scales > _ENDLESS_SCALES))]
