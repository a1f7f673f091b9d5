"""The Fokker-Planck equation on a grid, for models in which the noise reaches one or two states.

The density p of dx = a dt + b dW obeys p_t = -(a p)_x + (b² p / 2)_xx. The compiled core solves
this with discontinuous spectral elements and implicit steps, and fits the box, the elements and the
steps to the law as it goes. One number, the resolution, sets the degree of the elements and all of
those tolerances, so error control has no step to halve. Each node of a rule in the random
parameters has a grid of its own, and each parameter has an axis. The mass that leaves the box is
reported as the run's blind error, relative to each answer's own size however small that is.
`plane` has the ladder for two states, and `apart` solves a race of more, one state at a time.

Source: H. Risken, The Fokker-Planck Equation (1989).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np

from .. import _core
from .apart import FokkerPlanckRace, Race, RaceFamily, is_race, race_families
from .compiled import Compiled
from .grid_ladders import NODES, RANK, FokkerPlanck, grid_family, node_counts, resolutions
from .ladder import Family
from .plane import on_a_plane
from .seam import ANY_ORDER, Engine, Launch, Problem
from .settings import Method

__all__ = ["FokkerPlanck", "FokkerPlanckEngine"]

_MOST_GRIDS = 3000
"""In one run of the first estimate. A model that needs more is left to the other engines."""


class FokkerPlanckEngine(Engine):
    name = "fokker_planck"
    title = "the Fokker-Planck equation on a grid"
    settings: ClassVar[type[Method]] = FokkerPlanck
    questions = ("moments", "limit", "boundaries", "expectations")
    shares_steps = False  # Its steps are too short.
    retries = 0  # A run refines itself, so a finer one would fail in the same way.
    may_leave_domain = False  # Its box ends where the noise dies.

    def families(self, problem: Problem) -> list[Family]:
        if is_race(problem.compiled.model):
            return race_families(problem)
        fit = _earliest_fit(problem)
        if fit is None or fit.groups * NODES[2] ** len(fit.ruled) > _MOST_GRIDS:
            return []
        if fit.second < 0:
            return [_on_a_line(problem, fit)]
        return on_a_plane(problem, fit)

    def shows_fault(self, failure: Exception) -> bool:
        """The grid sees explosions that are too rare for any set of paths to show."""
        signs = ("the law reaches beyond", "paths escape", "the law keeps spreading")
        return any(sign in str(failure) for sign in signs)

    def highest_order(self, methods: Sequence[Any], family: Family) -> int:
        return family.order if isinstance(family, RaceFamily) else ANY_ORDER

    def continued(self, law: _core.Law) -> _core.Law:
        return law

    def start(self, method: Any, launch: Launch) -> _core.Engine:
        if isinstance(method, FokkerPlanckRace):
            return cast("_core.Engine", Race(method, launch))
        # The points of a start law are read as a density, so they are refined with the grid.
        size = min(2 ** (9 + method.resolution // 2), 2**15)
        nodes = node_counts(method.nodes, "nodes")
        setup, times = launch.setup(size), launch.mesh.tolist()
        return _core.fokker_planck(
            setup,
            method.resolution,
            nodes,
            method.moments,
            times,
            launch.compiled.model.system.faint,
        )


def _on_a_line(problem: Problem, fit: _core.GridFit) -> Family:
    is_plain = problem.questions <= {"moments", "limit"}
    # Small answers take further passes and longer rules, and a run must not be cut off for that.
    seconds = 1e-4 + (1e-3 if is_plain or not fit.ruled else 3e-2) / len(problem.times)
    # A flux or a tail is read at one place, and its error falls less evenly than that of a moment.
    axis = resolutions(problem, 0.75, 5, 1.0 if is_plain else 2.0)
    family = grid_family(problem, fit, axis, lambda r: (r / 8) ** 3 * seconds, RANK)
    # Kinks can need long rules in the parameters, and sampling may then be quicker.
    return replace(family, goes_alone=is_plain or not fit.ruled)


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
