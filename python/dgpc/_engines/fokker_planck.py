"""The Fokker-Planck equation on a grid, for models in which the noise reaches one or two states.

The density p of dx = a dt + b dW obeys p_t = -(a p)_x + (b² p / 2)_xx. The compiled core solves
this with discontinuous spectral elements and implicit steps, and fits the box, the elements and the
steps to the law as it goes. One number, the resolution, sets the degree of the elements and all of
those tolerances, so error control has no step to halve. Each node of a rule in the random
parameters has a grid of its own, and each parameter has an axis. The mass that leaves the box is
reported as the run's blind error.

Two states take high-order differences on a mapped rectangle, and exponential steps. There the
resolution sets the number of nodes along each axis, the order, and the tolerances.

Source: H. Risken, The Fokker-Planck Equation (1989).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._base.checks import whole_number
from .._base.errors import ModelError
from .._base.system import Array
from .compiled import Compiled
from .ladder import Axis, Family, Rungs
from .seam import Engine, Launch, Problem
from .settings import Method, changed, whole

_RANK = 5
"""After exact moments, and before the engines whose steps follow the fastest scale."""
_LATE_RANK = 45
"""For two states over a short time. The lattice is faster there, unless it stalls."""
_MANY_SCALES = 300.0
"""From this many of the model's fastest time scales on, a grid in two states is tried first."""
_ENDLESS_SCALES = 1e4
"""From this many on, merely planning the other engines takes longer than the grid's answer."""
_LEAST_ON_A_PLANE = 2.5
"""Each resolution has a box of its own, so the errors fall less smoothly than on a line."""
_USUAL_RTOL = 1e-3
"""Sets the first resolution when only an absolute tolerance is given."""
_FINEST = 16
_NODES = (2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
"""Odd and even rules alternate at first, so that symmetry cannot make two of them agree."""
_MOST_GRIDS = 3000
"""In one run of the first estimate. A model that needs more is left to the other engines."""


def _node_counts(value: Any, name: str) -> tuple[int, ...]:
    is_list = hasattr(value, "__iter__") and not isinstance(value, str)
    counts = tuple(whole_number(n, name, 1, 10**5) for n in (value if is_list else [value]))
    if not counts:
        raise ModelError(f"{name} is empty. Give a number, or one for each random parameter.")
    return counts


@dataclass(frozen=True, repr=False)
class FokkerPlanck(Method):
    """The law of one or two random states on a grid that chooses its own box and steps."""

    resolution: int = 8
    """How fine the grid is, from 4 to 16. It sets the tolerances in space and time too."""
    _: KW_ONLY
    nodes: int | Sequence[int] = (8,)
    """In the rule for each random parameter. The last entry of a list repeats."""
    moments: int = 2
    """The highest moment whose tails the box must hold."""

    _checks: ClassVar = {
        "resolution": whole(4, _FINEST),
        "nodes": _node_counts,
        "moments": whole(2, 12),
    }


class _GridFamily(Family):
    """The first axis sets the resolution, and each other one its own entry of `nodes`."""

    def at(self, level: int, rungs: Rungs, mesh: Array) -> Method:
        first, *rest = (axis.settings[rung] for axis, rung in zip(self.axes, rungs, strict=True))
        nodes = {"nodes": tuple(each["nodes"] for each in rest)} if rest else {}
        return changed(self.method, {**first, **nodes})


class FokkerPlanckEngine(Engine):
    name = "fokker_planck"
    title = "the Fokker-Planck equation on a grid"
    settings: ClassVar[type[Method]] = FokkerPlanck
    questions = ("moments", "limit")
    shares_steps = False  # Its steps are too short.
    retries = 0  # A run refines itself, so a finer one would fail in the same way.
    may_leave_domain = False  # Its box ends where the noise dies.

    def families(self, problem: Problem) -> list[Family]:
        fit = _earliest_fit(problem)
        if fit is None or fit.groups * _NODES[2] ** len(fit.ruled) > _MOST_GRIDS:
            return []
        return [_on_a_line(problem, fit)] if fit.second < 0 else _on_a_plane(problem, fit)

    def shows_fault(self, failure: Exception) -> bool:
        """The grid sees explosions that are too rare for any set of paths to show."""
        signs = ("the law reaches beyond", "paths escape", "the law keeps spreading")
        return any(sign in str(failure) for sign in signs)

    def continued(self, law: _core.Law) -> _core.Law:
        return law

    def start(self, method: Any, launch: Launch) -> _core.Engine:
        # The points of a start law are read as a density, so they are refined with the grid.
        size = min(2 ** (9 + method.resolution // 2), 2**15)
        nodes = _node_counts(method.nodes, "nodes")
        setup, times = launch.setup(size), launch.mesh.tolist()
        return _core.fokker_planck(setup, method.resolution, nodes, method.moments, times)


def _family(
    problem: Problem, fit: _core.GridFit, resolution: Axis, each: Callable[[int], float], rank: int
) -> Family:
    """`each` gives the seconds of one grid from one output time to the next, at a resolution."""
    axes = [Axis("parameters", [{"nodes": n} for n in _NODES], 1.0) for _ in fit.ruled]

    def cost(method: Any) -> float:
        rules = zip(method.nodes, fit.ruled, strict=False)
        grids: int = fit.groups * math.prod(min(nodes, points) for nodes, points in rules)
        return grids * each(method.resolution)

    method = FokkerPlanck(moments=min(max(problem.order, 2), 12))
    return _GridFamily(method, (), 0.0, (resolution, *axes), cost, rank)


def _resolutions(problem: Problem, gain: float, lowest: int, least: float) -> Axis:
    """Each resolution gains `gain` digits, and the estimate rests on the middle of three."""
    digits = -math.log10(problem.rtol or _USUAL_RTOL)
    first = min(max(math.ceil(digits / gain), lowest), _FINEST - 4)
    return Axis("resolution", [{"resolution": r} for r in range(first, _FINEST + 1)], least)


def _on_a_line(problem: Problem, fit: _core.GridFit) -> Family:
    seconds = 1e-4 + 1e-3 / len(problem.times)
    axis = _resolutions(problem, 0.75, 5, 1.0)
    family = _family(problem, fit, axis, lambda r: (r / 8) ** 3 * seconds, _RANK)
    return replace(family, goes_alone=True)


def _on_a_plane(problem: Problem, fit: _core.GridFit) -> list[Family]:
    """Forcing takes explicit steps, which the lattice does better, and kinks spoil the order."""
    if not fit.plain or problem.question != "moments":
        return []
    span, seconds = problem.times[-1] - problem.compiled.start, 2e-3 + 0.08 / len(problem.times)
    scales = fit.rate * span
    if scales <= _ENDLESS_SCALES:  # Otherwise the survey alone would cost more than the answer.
        scales = max(problem.survey.rates, default=0.0) * span
    rank = _RANK if scales > _MANY_SCALES else _LATE_RANK
    axis = _resolutions(problem, 0.7, 4, _LEAST_ON_A_PLANE)
    family = _family(problem, fit, axis, lambda r: 1.8 ** (r - 8) * seconds, rank)
    return [replace(family, goes_alone=bool(scales > _ENDLESS_SCALES))]


def _earliest_fit(problem: Problem) -> _core.GridFit | None:
    """Of the first stretch that a run computes, which lays down the rule in the parameters.

    There is none unless the grid suits that stretch and all those that continue it.
    """
    compiled, states = problem.compiled, set()
    while True:
        start = compiled.model.start
        is_first = start is None or start.law is problem.given
        law = problem.given if is_first else _origin(len(start.variables))
        fit = _core.GridFit(compiled.setup(law, 512, compiled.clock.check))
        names = compiled.model.system.variables
        states.add(frozenset(names[i] for i in (fit.state, fit.second) if i >= 0))
        if fit.state < 0 or len(states) > 1:
            return None
        if is_first:
            return fit
        compiled = Compiled(start.model, compiled.clock, 1)


def _origin(variables: int) -> _core.Law:
    """Stands in for a law that is yet to be computed."""
    return _core.Law.from_points(np.zeros((variables, 1)), np.ones(1))
