"""Cubature that recombines on an even lattice, for additive noise and up to three states.

The points follow the drift, and then hand their weights to the nodes through a quintic B-spline. A
short filter undoes the spline's blur and adds the Gaussian noise of the step, so that moments to
degree five are exact. The weights can be slightly negative, and the nodes are not true paths.

The remeshing is that of particle methods: G.-H. Cottet and P. Koumoutsakos, Vortex Methods: Theory
and Practice (2000), chapter 7.
"""

from __future__ import annotations

import dataclasses

from .. import _core
from .cubature import Cubature, CubatureEngine, cell_rungs
from .ladder import LONG, Axis, Family, least_for, substeps
from .seam import Problem
from .settings import Method

_RANK = 10
_SHORT = 300
"""With more steps than this, the grid's long implicit steps win."""
_SPACINGS = (0.8, 0.7, 0.6, 0.5, 0.41, 0.33, 0.26, 0.2, 0.15, 0.11, 0.08)
_PARAMETER_RULES = (
    (5, 1),
    (7, 1),
    (9, 1),
    (13, 1),
    (17, 1),
    (17, 2),
    (17, 4),
    (17, 8),
    *((17, 20 * 2**k) for k in range(5)),
)
_LATTICE_BYTES = 4e8


class LatticeEngine(CubatureEngine):
    title = "cubature on a lattice"
    follows_paths = False
    shares_steps = False  # Its steps are too short.
    retries = 0  # Shorter steps do not help it.
    may_leave_domain = False  # Its nodes lie beyond the true law.

    def runs(self, method: Method) -> bool:
        return isinstance(method, Cubature) and method.spacing is not None

    def families(self, problem: Problem) -> list[Family]:
        survey, parameters = problem.survey, problem.parameters
        is_suited = survey.random_variables and _suits_lattice(survey, parameters)
        if not is_suited:
            return []
        # On one state the grid is the more general engine, and this one is up to twice as quick.
        is_plain = survey.random_variables == 1 and survey.polynomial and len(survey.times) < _SHORT
        return [dataclasses.replace(_lattice(survey, problem, parameters), goes_alone=is_plain)]

    def continued(self, law: _core.Law) -> _core.Law:
        return law


def _suits_lattice(survey: _core.Survey, parameters: int) -> bool:
    is_small = max(survey.random_variables - parameters, parameters) <= 3
    is_plain = bool(survey.noises) and survey.additive and survey.smooth
    return is_small and is_plain and not survey.linear


def _lattice(survey: _core.Survey, problem: Problem, parameters: int) -> Family:
    rank = survey.random_variables - parameters

    def cost(method: Cubature) -> float:
        assert method.spacing is not None
        sheets: int = (method.cells * (method.degree // 2 + 1)) ** parameters
        nodes: float = (28 * (0.6 / method.spacing) ** 1.3) ** rank
        return sheets * (3e-6 + 2.5e-8 * rank * nodes)

    first = sum(problem.rtol < limit for limit in (5e-3, 2e-4, 3e-6, 3e-7))
    if len(survey.times) > LONG:  # The lattice's error adds up over the steps.
        first = max(first, 3)
    axes = [Axis("spacing", [{"spacing": spacing} for spacing in _SPACINGS[first:]], 1.0)]
    if parameters:
        axes.append(Axis("parameters", cell_rungs(_PARAMETER_RULES), 1.0))
    # The substeps' error varies with the nodes, and must not drown that of the spacing, which is
    # first measured at level 1.
    courant = min(problem.rtol / 1e-4, 1.0) ** 0.25
    method = Cubature(1.0, 1, 1, spacing=1.0, courant=courant, memory_limit=_LATTICE_BYTES)
    pace, steepest = (1.1, 1 / 80) if survey.polynomial else (0.9, 1 / 40)
    least = least_for(survey, 0.3)
    return Family(
        method,
        (2, 4, 5),
        least,
        tuple(axes),
        cost,
        _RANK,
        coarser=1,
        pace=pace,
        steepest=steepest,
        is_steady=True,
        per_level=substeps(courant, courant, courant / 2),
    )
