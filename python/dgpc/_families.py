"""The series of ever finer methods that suit a model, in order of preference."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from . import _core
from ._methods import Cubature, Galerkin

Rungs = tuple[int, ...]
"""A place on each axis."""

_SMALL = 4
"""Up to this many random variables, Galerkin keeps the full product of noise and state terms."""
_COMPRESSED = 12
"""Beyond this many, it keeps principal components only."""
_MOST_FOR_POINTS = 6

_DEGREES = {
    1: (4, 6, 8, 11, 14, 18, 22, 27, 33, 40),
    2: (3, 4, 5, 6, 8, 10, 12, 14, 16),
    3: (2, 3, 4, 5, 6, 7, 8, 9),
    4: (1, 2, 3, 4, 5, 6, 7),
}
_RULES = {
    1: ((5, 2), (7, 3), (7, 6), (9, 10), (9, 20), (11, 40), (11, 100), (11, 300), (11, 1000)),
    2: ((4, 4), (5, 8), (6, 14), (7, 24), (7, 56), (8, 96), (9, 160), (10, 280), (11, 500)),
    3: ((3, 4), (4, 6), (5, 8), (5, 24), (6, 32), (6, 90), (7, 120), (8, 180), (8, 500)),
    4: ((2, 8), (3, 8), (4, 8), (4, 28), (5, 32), (5, 100), (6, 120), (6, 400)),
    5: ((2, 4), (3, 4), (4, 4), (4, 16), (5, 16), (5, 64), (5, 256)),
}
"""Degree and cells by the number of random variables. Each costs about three times the last."""


@dataclass(frozen=True)
class Axis:
    """Ever finer values of some settings. The first estimate compares the first three."""

    name: str
    settings: Sequence[Mapping[str, Any]]
    least: float
    """The smallest error, in units of the last change."""


@dataclass(frozen=True)
class Family:
    method: Galerkin | Cubature
    orders: tuple[int, ...]
    """The powers of the step in the error, which extrapolation removes."""
    least: float
    """The smallest error from the step, in units of the last change."""
    axes: tuple[Axis, ...]
    cost: Callable[[Any], float]
    """Roughly the seconds that a method takes for one step."""
    coarser: int = 0
    """How many levels below the finest the axes are compared."""
    lag: int = 0
    """With 1, the finest rungs are too dear for small steps, and enter as a correction."""
    pace: float = 0.8
    """The step at level 0, in units of the model's time scale."""

    def at(self, level: int, rungs: Rungs, dt: float) -> Galerkin | Cubature:
        settings = {"dt": dt / 2**level, "courant": self.method.courant / 2 ** (level / 2)}
        for axis, rung in zip(self.axes, rungs, strict=True):
            settings |= axis.settings[rung]
        if "compression_tol" in settings:  # It is lost at each restart.
            settings["compression_tol"] /= 2**level
        return dataclasses.replace(self.method, **settings)  # type: ignore[arg-type]


def families(survey: _core.Survey, order: int) -> list[Family]:
    size = survey.random_variables
    if size == 0:
        return [Family(Cubature(1.0, 1, 1), (4, 5), 0.5, (), lambda _: 1e-5)]
    chaos = _galerkin(survey, order)
    if size > _MOST_FOR_POINTS and survey.noises:
        return [chaos]
    points = _cubature(survey) if survey.noises else _quadrature(survey)
    is_awkward = survey.guarded or not survey.smooth or not survey.noises
    return (
        [points, chaos] if is_awkward and size <= _SMALL - bool(survey.noises) else [chaos, points]
    )


def _least(survey: _core.Survey, usual: float) -> float:
    """Kinks and the edges of domains bring lower powers of the step, which hide behind the others."""
    return usual if survey.smooth and not survey.guarded else max(usual, 1.0)


def _galerkin(survey: _core.Survey, order: int) -> Family:
    size, noises = survey.random_variables, survey.noises
    orders = (4, 5) if not noises else (2, 3, 4) if survey.commuting else (1, 2, 3, 4)
    method, least = Galerkin(1.0), _least(survey, 0.5)

    def cost(method: Galerkin) -> float:
        directions = size
        if method.compression_tol is not None:
            directions = min(size, round(2 - 1.5 * math.log10(method.compression_tol)))
        terms = math.comb(directions + method.state_degree, directions)
        noise = 1 + 0.3 * noises if method.total_degree else math.comb(noises + 2, 2)
        return 3e-5 + 6e-9 * noise * terms**3 + 5e-11 * terms**4

    if size <= _SMALL:
        degrees = [{"state_degree": degree} for degree in _DEGREES[size]]
        return Family(method, orders, least, (Axis("degree", degrees, 1.0),), cost, coarser=1)
    axes = []
    if survey.linear and order <= 2 and size > _MOST_FOR_POINTS:  # The first two moments close.
        method = Galerkin(1.0, 1, 1 if survey.additive else 2, 1)
    else:
        degrees = [{"state_degree": d, "total_degree": max(d, 2)} for d in range(1, 8)]
        axes.append(Axis("degree", degrees, 0.3))
    if size > _COMPRESSED:
        shares = [{"compression_tol": 10.0**-k} for k in range(2, 14)]
        axes.append(Axis("compression", shares, 0.5))
    return Family(method, orders, least, tuple(axes), cost, coarser=2, lag=1)


def _cubature(survey: _core.Survey) -> Family:
    size = survey.random_variables
    kicks = survey.noises if survey.commuting else 2 * survey.noises - 1

    def cost(method: Cubature) -> float:
        points = math.comb(size + method.degree, size) if size > 1 else 0
        return 1e-5 + kicks * method.cells * (6e-6 + 5e-8 * points**2 + 5e-10 * points**3)

    rules = list(_RULES[min(size, 5)])
    rules += [(rules[-1][0], rules[-1][1] * 3**k) for k in range(1, 5)]
    axis = Axis("cells", [{"degree": degree, "cells": cells} for degree, cells in rules], 1.0)
    return Family(Cubature(1.0), (2, 4, 3), _least(survey, 0.15), (axis,), cost)


def _quadrature(survey: _core.Survey) -> Family:
    """Without noise the points only move, and the rule in the random inputs is all that is refined."""

    def cost(method: Cubature) -> float:
        nodes = (method.degree // 2 + 1) ** min(survey.random_inputs, 30)
        return 1e-5 + 1e-7 * survey.random_variables * method.cells * nodes

    if survey.random_inputs <= 3:
        rules = [(min(7 + 2 * k, 13), 2 * 3**k) for k in range(13)]
    else:
        rules = [(3, 1), (5, 1), (7, 1), (9, 2)] + [(11, 4**k) for k in range(1, 8)]
    axis = Axis("cells", [{"degree": degree, "cells": cells} for degree, cells in rules], 1.0)
    return Family(Cubature(1.0), (4, 5), _least(survey, 0.5), (axis,), cost, coarser=1)
