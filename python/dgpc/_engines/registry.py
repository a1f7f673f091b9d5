"""The series of ever finer methods that suit a model, in order of preference."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from .. import _core
from .._control.request import Request
from .ladder import STEEPEST, Axis, Family
from .methods import Cubature, Galerkin

_SMALL = 4
"""Up to this many random variables, Galerkin keeps the full product of noise and state terms."""
_UNCOMPRESSED = 10
"""Beyond this many, it works in principal components."""
_WIDTHS = (2, 4, 6, 9, 13, 18, 25, 35, 50)
"""How many of the components get terms above degree one."""
_MOST_FOR_POINTS = 6
_LONG = 1000
"""With more steps than this, the first estimate starts from a lower rung to come in time."""

_DEGREES = {
    1: (4, 6, 8, 11, 14, 18, 22, 27, 33, 40),
    2: (3, 4, 5, 6, 8, 10, 12, 14, 16),
    3: (2, 3, 4, 5, 6, 7, 8, 9),
    4: (1, 2, 3, 4, 5, 6, 7),
}
_RULES = {
    1: ((9, 2), (11, 3), (13, 4), (15, 6), (15, 12), (15, 30)),
    2: ((4, 4), (5, 8), (6, 14), (7, 24), (7, 56), (8, 96), (9, 160), (10, 280), (11, 500)),
    3: ((3, 6), (3, 20), (4, 24), (4, 64), (4, 170), (5, 220), (5, 560), (6, 640), (7, 800)),
    4: ((2, 8), (3, 8), (4, 8), (4, 28), (5, 32), (5, 100), (6, 120), (6, 400)),
    5: ((2, 4), (3, 4), (4, 4), (4, 16), (5, 16), (5, 64), (5, 256)),
}
"""Degree and cells, by the number of random variables."""
_KINKED_RULES = ((5, 4), (7, 8), (7, 20), (7, 50))
"""For one variable and a kink, where degree gains little."""
_SPACINGS = (0.7, 0.6, 0.5, 0.41, 0.33, 0.26, 0.2, 0.15, 0.11, 0.08)
_PARAMETER_RULES = ((5, 1), (7, 1), (9, 1), (13, 1), (17, 1), (17, 2), (17, 4), (17, 8), (17, 20))
_LATTICE_BYTES = 4e8
_FORGETFUL = 0.3
"""With more renewal than this, noise shapes a point's future as much as the drift does."""


def families(survey: _core.Survey, request: Request, parameters: int) -> list[Family]:
    size = survey.random_variables
    if size == 0:
        return [Family(Cubature(1.0, 1, 1), (4, 5), _least(survey, 0.5), (), lambda _: 1e-5)]
    chaos = _galerkin(survey) if size <= _SMALL else _sparse_galerkin(survey, request, parameters)
    lattice = [_lattice(survey, request, parameters)] if _suits_lattice(survey, parameters) else []
    if size > _MOST_FOR_POINTS and survey.noises:
        return [chaos]
    points = _cubature(survey, request) if survey.noises else _quadrature(survey)
    is_awkward = (survey.guarded or not survey.smooth) and size < _SMALL
    is_few_paths = not survey.noises and survey.random_inputs <= _SMALL
    return lattice + ([points, chaos] if is_awkward or is_few_paths else [chaos, points])


def _least(survey: _core.Survey, usual: float) -> float:
    """Kinks and the edges of domains bring low powers of the step, which the others can hide."""
    return usual if survey.smooth and not survey.guarded else max(usual, 1.5)


def _orders(survey: _core.Survey) -> tuple[int, ...]:
    return (4, 5) if not survey.noises else (2, 3, 4) if survey.commuting else (1, 2, 3, 4)


def _chaos_cost(survey: _core.Survey, method: Galerkin) -> float:
    size, degree = survey.random_variables, method.state_degree
    wide = min(size, len(method.direction_degrees) - 1) if method.direction_degrees else size
    terms = math.comb(wide + degree, degree) + min(size - wide, 8)
    noise = 1 + 0.3 * survey.noises if method.total_degree else math.comb(survey.noises + 2, 2)
    functions = 1 if survey.polynomial else 3
    return functions * (1e-5 * (2 + size) + 6e-9 * noise * terms**3) + 5e-11 * terms**4


def _galerkin(survey: _core.Survey) -> Family:
    size = survey.random_variables
    method = Galerkin(1.0, 1, 3 if size == survey.noises == 1 else 2, courant=1.0)
    degrees: Sequence[int] = _DEGREES[size]
    coarser, lag = 1, 0
    if survey.linear and size > 1:  # The moments close, so a low degree is exact or nearly so.
        degrees, coarser, lag = range(1 if len(survey.times) > _LONG else 2, 9), 2, 1
    axis = Axis("degree", [{"state_degree": degree} for degree in degrees], 1.0)
    cost = partial(_chaos_cost, survey)
    # Halved with the step, they keep the number of substeps. If that changed within the first three
    # levels, the error of Runge-Kutta could pass for one of second order.
    courants = (2.0, 1.0)
    least = _least(survey, 0.5)
    return Family(method, _orders(survey), least, (axis,), cost, coarser, lag, courants=courants)


def _sparse_galerkin(survey: _core.Survey, request: Request, parameters: int) -> Family:
    """Each degree costs tens of times the last, and gains about ten times."""
    size, axes = survey.random_variables, []
    needs_degree = not survey.linear or request.order > 2 or size <= _MOST_FOR_POINTS
    # Terms linear in an additive noise are far cheaper. They get its fourth moment wrong, which a
    # nonlinear drift turns into a small error of first order.
    is_lean = survey.additive and (request.rtol >= 1e-2 or not needs_degree)
    method = Galerkin(1.0, 1, 1 if is_lean else 2, 1, courant=2.4)
    if is_lean and not needs_degree:
        method = dataclasses.replace(method, total_degree=1)
    if size > _UNCOMPRESSED:
        method = dataclasses.replace(method, compression_tol=max(request.rtol, 1e-8) / 30)
    if needs_degree:  # Otherwise the first two moments close, and degree one is exact for them.
        degrees = [{"state_degree": d, "total_degree": max(d, 2)} for d in range(1, 9)]
        axes.append(Axis("degree", degrees, _least(survey, 0.5 if is_lean else 0.15)))
    if axes and size > _UNCOMPRESSED:
        widths = [{"direction_degrees": (100,) * (parameters + w) + (1,)} for w in _WIDTHS]
        axes.append(Axis("width", widths, 0.5))
    return Family(
        method,
        (2, 1, 3) if is_lean and needs_degree and survey.noises else _orders(survey),
        _least(survey, 0.5),
        tuple(axes),
        partial(_chaos_cost, survey),
        coarser=3,
        lag=1,
        pace=1.0 if is_lean else 0.75,
        tightening=0.25,
    )


def _cubature(survey: _core.Survey, request: Request) -> Family:
    size = survey.random_variables
    kicks = survey.noises if survey.commuting else 2 * survey.noises - 1

    def cost(method: Cubature) -> float:
        points = math.comb(size + method.degree, size) if size > 1 else 0
        each = 4e-6 + 3e-8 * points**2 + 3e-10 * points**3
        return 1e-5 + kicks * method.cells * each * (2 if method.lookahead else 1)

    rules = list(_RULES[min(size, 5)] if survey.smooth or size > 1 else _KINKED_RULES)
    rules += [(rules[-1][0], rules[-1][1] * 3**k) for k in range(1, 6)]
    starts_low = size == 2 and (request.rtol > 5e-4 or len(survey.times) > _LONG)
    if starts_low:
        rules.insert(0, (3, 3))
    # Subsets of points err at random, so two rungs agree by luck more often than Gauss rules do.
    luck = STEEPEST if size == 1 else 1 / 7
    axis = Axis("cells", _rungs(rules), 1.0 if size == 1 or starts_low else 0.5, luck)
    method = Cubature(1.0, lookahead=_lookahead(survey), noise_nodes=4 if size <= 2 else 3)
    # The splitting is symmetric, so odd powers of the step come from the noise rule alone.
    if size <= 2:
        # The survey cannot see features of a function that one kick of the noise jumps over.
        pace, steepest = (1.1, 1 / 80) if survey.polynomial else (0.9, 1 / 40)
        least = _least(survey, 0.3)
        return Family(method, (2, 4, 5), least, (axis,), cost, pace=pace, steepest=steepest)
    return Family(method, (2, 4, 3), _least(survey, 0.3), (axis,), cost, steepest=1 / 16)


def _lookahead(survey: _core.Survey) -> float | None:
    """A few time scales. Over more, a flow in the plane squeezes the law onto a curve."""
    times, rates = survey.times, survey.rates
    if survey.linear_drift or survey.random_variables == 1 or len(times) < 2:
        return None
    if survey.renewal > _FORGETFUL:
        return None
    span = times[-1] - times[0]
    scales = float(np.diff(times) @ rates[1:])
    wanted = 4 if survey.random_variables == 2 else 8
    return span * wanted / max(scales, 0.5)


def _suits_lattice(survey: _core.Survey, parameters: int) -> bool:
    is_small = max(survey.random_variables - parameters, parameters) <= 3
    is_plain = bool(survey.noises) and survey.additive and survey.smooth
    return is_small and is_plain and not survey.linear


def _lattice(survey: _core.Survey, request: Request, parameters: int) -> Family:
    rank = survey.random_variables - parameters

    def cost(method: Cubature) -> float:
        assert method.spacing is not None
        sheets: int = (method.cells * (method.degree // 2 + 1)) ** parameters
        nodes: float = (28 * (0.6 / method.spacing) ** 1.3) ** rank
        return sheets * (3e-6 + 2.5e-8 * rank * nodes)

    first = sum(request.rtol < limit for limit in (2e-4, 3e-6, 3e-7))
    if len(survey.times) > _LONG:  # Each step adds its ripples.
        first = max(first, 2)
    axes = [Axis("spacing", [{"spacing": spacing} for spacing in _SPACINGS[first:]], 1.0)]
    if parameters:
        axes.append(Axis("parameters", _rungs(_PARAMETER_RULES), 1.0))
    # The substeps' error varies with the nodes, and must not drown that of the spacing, which is
    # first measured at level 1.
    courant = min(request.rtol / 1e-4, 1.0) ** 0.25
    method = Cubature(1.0, 1, 1, spacing=1.0, courant=courant, memory_limit=_LATTICE_BYTES)
    pace, steepest = (1.1, 1 / 80) if survey.polynomial else (0.9, 1 / 40)
    least = _least(survey, 0.3)
    return Family(
        method,
        (2, 4, 5),
        least,
        tuple(axes),
        cost,
        coarser=1,
        pace=pace,
        steepest=steepest,
        courants=(courant, courant / 2),
    )


def _rungs(rules: Sequence[tuple[int, int]]) -> list[dict[str, int]]:
    return [{"degree": degree, "cells": cells} for degree, cells in rules]


def _quadrature(survey: _core.Survey) -> Family:
    """Without noise the points only move, and the rule in the random inputs is refined."""

    def cost(method: Cubature) -> float:
        nodes: int = (method.degree // 2 + 1) ** min(survey.random_inputs, 30)
        return 1e-5 + 1e-7 * survey.random_variables * method.cells * nodes

    if survey.random_inputs <= 1:
        rules = [(min(7 + 2 * k, 15), round(2 * 2.7**k)) for k in range(8)]
    elif survey.random_inputs <= 3:
        rules = [(min(5 + 2 * k, 11), 2 * 3**k) for k in range(12)]
    else:
        rules = [(3, 1), (5, 1), (7, 1), (9, 2)] + [(11, 4**k) for k in range(1, 8)]
    axis = Axis("cells", _rungs(rules), 1.0)
    return Family(Cubature(1.0), (4, 5), _least(survey, 0.5), (axis,), cost, pace=0.5)
