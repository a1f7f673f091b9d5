"""Cubature: the law as weighted true paths, recombined so that their number stays fixed.

At each step every point branches along the nodes of a Gauss-Hermite rule in the noise. The cloud is
then cut into cells, and each cell keeps a few points with the same moments up to a degree. Without
noise the points only move, and their rule in the random inputs is what is refined.

Source: C. Litterer and T. Lyons, High order recombination and an application to cubature on Wiener
space, Annals of Applied Probability 22 (2012).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._base.checks import positive_number
from .._base.errors import ModelError
from .._base.margins import LUCKY_CHANGE
from .ladder import LONG, SMALL, Axis, Family, least_for, substeps
from .seam import ANY_ORDER, Engine, Launch, Problem
from .settings import Method, whole

_MOST_VARIABLES = 6
"""A cell keeps C(variables + degree, degree) points, which is too many beyond this."""
_RULES = {
    1: ((9, 2), (11, 3), (13, 4), (15, 6), (15, 12), (15, 30)),
    2: ((4, 4), (5, 8), (6, 14), (7, 24), (7, 56), (8, 96), (9, 160), (10, 280), (11, 500)),
    3: ((3, 6), (3, 20), (4, 24), (4, 64), (4, 170), (5, 220), (5, 560), (6, 640), (7, 800)),
    4: ((2, 8), (3, 8), (4, 8), (4, 28), (5, 32), (5, 100), (6, 120), (6, 400)),
    5: ((2, 4), (3, 4), (4, 4), (4, 16), (5, 16), (5, 64), (5, 256)),
}
"""Degree and cells, by the number of random variables."""
_KINKED_RULES = ((5, 4), (7, 8), (7, 20), (7, 50))
"""For one variable and a kink or the edge of a domain, where degree gains little."""
_FOLLOWED_RULES = ((4, 24), (4, 48), (4, 100), (5, 200))
"""The same with followers, which are states that no cell is cut across. See the core's header."""
_FOLLOWED = "cells of the leaders"
_FORGETFUL = 0.3
"""With more renewal than this, noise shapes a point's future as much as the drift does."""
_FIRST_ACCURACY = 1e-4
"""The tolerance of a path without noise at courant = 1. Level 0 takes rtol, or ten times this."""


def _spacing(value: object, name: str) -> float:
    number = positive_number(value, name)
    if not 0.01 <= number <= 1:
        raise ModelError(f"{name} must be from 0.01 to 1 standard deviation, but is {number:g}.")
    return number


@dataclass(frozen=True, repr=False)
class Cubature(Method):
    """Weighted trajectories, recombined so that each cell keeps its moments up to `degree`."""

    dt: float
    degree: int = 5
    cells: int = 16
    _: KW_ONLY
    spacing: float | None = None
    """Recombine on a lattice with this spacing, in standard deviations, instead of cell by cell."""
    lookahead: float | None = None
    """Keep the moments of where the drift takes the points in this much time."""
    noise_nodes: int = 3
    """Gauss-Hermite nodes for each Wiener process and step."""
    courant: float = 1.0
    memory_limit: float = 4e9

    _checks: ClassVar = {
        "degree": whole(1, 63),
        "cells": whole(1, 10**7),
        "spacing": _spacing,
        "noise_nodes": whole(2, 32),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spacing and self.lookahead:
            raise ModelError(
                f"spacing = {self.spacing:g} asks for a lattice, but lookahead = "
                f"{self.lookahead:g} is for cells. Give one of them."
            )


class CubatureEngine(Engine):
    name = "cubature"
    title: ClassVar[str] = "cubature"
    settings = Cubature
    questions = ("moments", "expectations")
    follows_paths: ClassVar[bool] = True
    follows_kinks = False

    def runs(self, method: Method) -> bool:
        return isinstance(method, Cubature) and method.spacing is None

    def families(self, problem: Problem) -> list[Family]:
        survey = problem.survey
        size = survey.random_variables
        if size == 0:
            return [_quadrature(problem, 20)]
        if size > _MOST_VARIABLES and survey.noises:
            return []
        # It goes before a chaos where polynomials converge slowly, or a few paths are enough.
        is_awkward = (survey.guarded or not survey.smooth) and size < SMALL
        is_few_paths = not survey.noises and survey.random_inputs <= SMALL
        rank = 20 if is_awkward or is_few_paths else 40
        return [_cubature(survey, problem, rank) if survey.noises else _quadrature(problem, rank)]

    def start(self, method: Cubature, launch: Launch) -> _core.Engine:
        # Each refinement of a method refines its inputs too, so that their error shows.
        model = launch.compiled.model
        size = 512 + 8 * method.cells + round(256 / (method.spacing or math.inf))
        if not model.system.noises:  # The cells home in on a few narrow places.
            along = method.cells ** (1 / max(len(model.inputs.sources), 1))
            size = int(min(1024 + 192 * along * min(along, 5), 2**22))
        return _core.cubature(launch.setup(size), method, launch.mesh[1:].tolist())

    def caution(
        self, laws: Sequence[_core.Law], centre: Cubature, top: Cubature, problem: Problem
    ) -> list[float] | float:
        return _for_tails(laws) if problem.compiled.model.system.noises else 1.0

    def highest_order(self, methods: Sequence[Any], family: Family) -> int:
        """More cells do nothing for a follower's moments above the degree."""
        if family.axes and family.axes[0].name == _FOLLOWED:
            return int(max(min(method.degree for method in methods), 4))
        return ANY_ORDER


def _for_tails(laws: Sequence[_core.Law]) -> float:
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


def _cubature(survey: _core.Survey, problem: Problem, rank: int) -> Family:
    size = survey.random_variables
    kicks = survey.noises if survey.commuting else 2 * survey.noises - 1

    def cost(method: Cubature) -> float:
        points = math.comb(size + method.degree, size) if size > 1 else 0
        each = 4e-6 + 3e-8 * points**2 + 3e-10 * points**3
        return 1e-5 + kicks * method.cells * each * (2 if method.lookahead else 1)

    is_rough = size - survey.followers == 1 and (survey.guarded or not survey.smooth)
    rough_rules = _FOLLOWED_RULES if survey.followers else _KINKED_RULES
    rules = list(rough_rules if is_rough else _RULES[min(size, 5)])
    rules += [(rules[-1][0], rules[-1][1] * 3**k) for k in range(1, 6)]
    starts_low = size == 2 and not is_rough and (problem.rtol > 5e-4 or len(survey.times) > LONG)
    if starts_low:
        rules.insert(0, (3, 3))
    if survey.followers and problem.order > 4:
        rules = [(max(degree, problem.order), cells) for degree, cells in rules]
    # Subsets of points err at random, so two rungs agree by luck more often than Gauss rules do.
    luck = LUCKY_CHANGE if size == 1 else 1 / 7
    axis = Axis(
        _FOLLOWED if survey.followers else "cells",
        cell_rungs(rules),
        1.0 if size == 1 or is_rough or starts_low else 0.5,
        luck,
    )
    # A follower may add up a far tail, in which four nodes leave a large error in the step cubed.
    nodes = 6 if is_rough and survey.followers else 4 if size <= 2 else 3
    method = Cubature(1.0, lookahead=_lookahead(survey), noise_nodes=nodes)
    # The splitting is symmetric, so odd powers of the step come from the noise rule alone.
    if size <= 2:
        # The survey cannot see features of a function that one kick of the noise jumps over.
        pace, steepest = (1.1, 1 / 80) if survey.polynomial else (0.9, 1 / 40)
        least = least_for(survey, 0.3)
        return Family(
            method,
            (2, 4, 5),
            least,
            (axis,),
            cost,
            rank,
            pace=pace,
            steepest=steepest,
            per_level=substeps(1.0),
        )
    return Family(
        method,
        (2, 4, 3),
        least_for(survey, 0.3),
        (axis,),
        cost,
        rank,
        steepest=1 / 16,
        per_level=substeps(1.0),
    )


def _lookahead(survey: _core.Survey) -> float | None:
    """A few time scales. Over more, a flow in the plane squeezes the law onto a curve."""
    times, rates = survey.times, survey.rates
    if survey.linear_drift or survey.random_variables - survey.followers == 1 or len(times) < 2:
        return None
    if survey.renewal > _FORGETFUL:
        return None
    span = times[-1] - times[0]
    scales = float(np.diff(times) @ rates[1:])
    wanted = 4 if survey.random_variables == 2 else 8
    return span * wanted / max(scales, 0.5)


def cell_rungs(rules: Sequence[tuple[int, int]]) -> list[dict[str, int]]:
    return [{"degree": degree, "cells": cells} for degree, cells in rules]


def _quadrature(problem: Problem, rank: int) -> Family:
    """Without noise the points only move, and the rule in the random inputs is refined."""
    survey = problem.survey
    inputs = survey.random_inputs if survey.random_variables else 0

    def cost(method: Cubature) -> float:
        points: int = method.cells * (method.degree // 2 + 1) ** min(inputs, 30)
        return (2e-5 + 1e-7 * survey.random_variables * points) / method.courant

    if inputs <= 1:
        rules = [(min(7 + 2 * k, 15), round(4 * 2.5**k)) for k in range(9)]
    elif inputs == 3:
        rules = [(5, 4), (7, 10), (7, 30), (9, 60)] + [(11, 120 * 3**k) for k in range(8)]
    elif inputs == 2:
        rules = [(5, 2), (7, 4), (9, 8)] + [(11, 20 * 3**k) for k in range(10)]
    else:
        rules = [(3, 1), (5, 1), (7, 1), (9, 2)] + [(11, 4**k) for k in range(1, 8)]
    axes = (Axis("cells", cell_rungs(rules), 1.0),) if inputs else ()
    # Each path picks its own steps, so the mesh can be as coarse as any. Their tolerance goes with
    # courant**4, and so falls with the level as the error of Runge-Kutta would.
    courant = min(problem.rtol / _FIRST_ACCURACY, 10.0) ** 0.25
    return Family(
        Cubature(1.0, 1, 1),
        (4,),
        1.0,
        axes,
        cost,
        rank,
        pace=math.inf,
        per_level=substeps(courant, tightening=1.0),
    )
