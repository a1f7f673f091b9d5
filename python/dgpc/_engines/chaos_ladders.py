"""The ladders along which error control refines a polynomial chaos, and what their rungs cost."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .. import _core
from .._base.system import Array
from .ladder import LONG, Axis, Family, least_for, substeps
from .seam import Problem

if TYPE_CHECKING:
    from .galerkin import Galerkin

_RANK = 30
_UNCOMPRESSED = 10
"""Beyond this many random variables, the chaos works in principal components."""
_WIDTHS = (2, 4, 6, 9, 13, 18, 25, 35, 50)
"""How many of the components get terms above degree one."""
_MOST_FOR_SHAPES = 6
"""Up to this many, a linear model gets higher degrees too, which hold the shape of its law."""
_DEGREES = {
    1: (4, 6, 8, 11, 14, 18, 22, 27, 33, 40),
    2: (3, 4, 5, 6, 8, 10, 12, 14, 16),
    3: (2, 3, 4, 5, 6, 7, 8, 9),
    4: (1, 2, 3, 4, 5, 6, 7),
}
"""By the number of random variables. Each rung costs about twice the one before."""


def _orders(survey: _core.Survey) -> tuple[int, ...]:
    return (4, 5) if not survey.noises else (2, 3, 4) if survey.commuting else (1, 2, 3, 4)


def _chaos_cost(survey: _core.Survey, method: Galerkin) -> float:
    size, degree = survey.random_variables, method.state_degree
    wide = min(size, len(method.direction_degrees) - 1) if method.direction_degrees else size
    terms = math.comb(wide + degree, degree) + min(size - wide, 8)
    noise = 1 + 0.3 * survey.noises if method.total_degree else math.comb(survey.noises + 2, 2)
    functions = 1 if survey.polynomial else 3
    return functions * (1e-5 * (2 + size) + 6e-9 * noise * terms**3) + 5e-11 * terms**4


def full_chaos(base: Galerkin, survey: _core.Survey) -> Family:
    """For a few variables: every product of a noise term and a state term is kept."""
    size = survey.random_variables
    method = dataclasses.replace(
        base, noise_degree=3 if size == survey.noises == 1 else 2, courant=1.0
    )
    degrees: Sequence[int] = _DEGREES[size]
    coarser, lag = 1, 0
    if survey.linear and size > 1:  # The moments close, so a low degree is exact or nearly so.
        degrees, coarser, lag = range(1 if len(survey.times) > LONG else 2, 9), 2, 1
    axis = Axis("degree", [{"state_degree": degree} for degree in degrees], 1.0)
    cost = partial(_chaos_cost, survey)
    # Halved with the step, they keep the number of substeps. If that changed within the first three
    # levels, the error of Runge-Kutta could pass for one of second order.
    per_level = substeps(1.0, 2.0, 1.0)
    least = least_for(survey, 0.5)
    return Family(
        method,
        _orders(survey),
        least,
        (axis,),
        cost,
        _RANK,
        coarser=coarser,
        lag=lag,
        per_level=per_level,
    )


def sparse_chaos(base: Galerkin, problem: Problem) -> Family:
    """For many variables. Each degree costs tens of times the last, and gains about ten times."""
    survey, parameters = problem.survey, problem.parameters
    size, axes = survey.random_variables, []
    needs_degree = not survey.linear or problem.order > 2 or size <= _MOST_FOR_SHAPES
    # Terms linear in an additive noise are far cheaper. They get its fourth moment wrong, which a
    # nonlinear drift turns into a small error of first order.
    is_lean = survey.additive and (problem.rtol >= 1e-2 or not needs_degree)
    method = dataclasses.replace(
        base, noise_degree=1 if is_lean else 2, state_degree=1, courant=2.4
    )
    if is_lean and not needs_degree:
        method = dataclasses.replace(method, total_degree=1)
    if size > _UNCOMPRESSED:
        method = dataclasses.replace(method, compression_tol=max(problem.rtol, 1e-8) / 30)
    if needs_degree:  # Otherwise the first two moments close, and degree one is exact for them.
        degrees = [{"state_degree": d, "total_degree": max(d, 2)} for d in range(1, 9)]
        axes.append(Axis("degree", degrees, least_for(survey, 0.5 if is_lean else 0.15)))
    if axes and size > _UNCOMPRESSED:
        widths = [{"direction_degrees": (100,) * (parameters + w) + (1,)} for w in _WIDTHS]
        axes.append(Axis("width", widths, 0.5))

    def per_level(level: int, mesh: Array) -> dict[str, Any]:
        settings = substeps(method.courant, tightening=0.25)(level, mesh)
        if method.compression_tol is not None:  # What compression drops is lost at each restart.
            settings["compression_tol"] = method.compression_tol / len(mesh) / 3**level
        return settings

    return Family(
        method,
        (2, 1, 3) if is_lean and needs_degree and survey.noises else _orders(survey),
        least_for(survey, 0.5),
        tuple(axes),
        partial(_chaos_cost, survey),
        _RANK,
        coarser=3,
        lag=1,
        pace=1.0 if is_lean else 0.75,
        per_level=per_level,
    )
