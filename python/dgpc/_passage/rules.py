"""Ever finer quadrature rules for the random starts and parameters that a first passage reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.system import Array, Source
from .._inputs.fine_rule import FineRule
from .._inputs.sources import Atoms, Table
from .._model.model import Model
from .solvers import Rule, Solver, Surface

_GAUSS = (2, 3, 5, 8, 12, 18, 27)
"""Odd and even rules alternate at first, so that symmetry cannot make two of them agree."""
_CLOUDS = (64, 160, 384, 928, 2208, 5280, 12640, 30304, 72736, 174560)
"""No two are nested or in one ratio, so a kink falls differently between the points of each."""
_FEW_ATOMS = 200
_FAINTEST, _FAINT = 1e-40, 1e-14
"""Points of a smaller weight are left out, at first and after `shorten`."""
_INSIDE = 1e-12
"""In standard deviations. Rounding must not take a point to the end of its range."""


class Ladder:
    """The rules of one source: Gauss rules, unless its points are cheap, and then dense clouds."""

    def __init__(self, source: Source, direction: Array, *, is_start: bool, is_cheap: bool) -> None:
        self.direction, self.is_start = direction, is_start
        self._source, self._faintest = source, _FAINTEST
        self._rules: dict[int, Rule] = {}
        self.is_continuous = isinstance(source, Table) or not isinstance(source, Atoms)
        self.is_known = source.known_moments == math.inf
        self.sizes = [*([32] if is_cheap else _GAUSS), *_CLOUDS]
        if self.is_continuous:
            return
        points, weights = source.cloud(_CLOUDS[-1])
        count = len(weights)
        if not self.is_known:  # The points are a Gauss rule, which only smaller ones can judge.
            self.sizes = [*range(1, min(count, _GAUSS[-1])), _CLOUDS[-1]]
        elif is_cheap or count <= _FEW_ATOMS or direction.shape[1] > 1:
            self.sizes = [_CLOUDS[-1]]
        else:
            order = np.argsort(points[:, 0], kind="stable")
            self._source = FineRule(points[order], weights[order])
            self.sizes = [*(size for size in self.sizes if size < count), count]

    def shorten(self) -> None:
        """Leaves out the far tails, where a parameter may take values that make no sense."""
        self._faintest = _FAINT
        self._rules.clear()

    def is_exact(self, rung: int) -> bool:
        return self.is_known and not self.is_continuous and rung + 1 == len(self.sizes)

    @property
    def first_cloud(self) -> int:
        return sum(size <= _GAUSS[-1] for size in self.sizes)

    def at(self, rung: int) -> Rule:
        if rung not in self._rules:
            if (size := self.sizes[rung]) > _GAUSS[-1]:
                points, weights = self.cloud(size)
            else:
                nodes, weights = self._law.rule([("variable", 0, 0, 0.0)], 0.0, size)
                points = nodes[:, None]
            self._rules[rung] = points @ self.direction.T, weights
        return self._rules[rung]

    def cloud(self, size: int) -> tuple[Array, Array]:
        """In the source's own coordinates, and in increasing order of the first."""
        points, weights = self._source.cloud(size)
        if self.is_continuous:
            points = points.clip(points.min() + _INSIDE, points.max() - _INSIDE)
        kept = np.flatnonzero(weights > self._faintest)
        kept = kept[np.argsort(points[kept, 0], kind="stable")]
        return points[kept], weights[kept]

    @cached_property
    def typical(self) -> Array:
        """A little above the median, where a symmetric law is often zero."""
        points, weights = self.cloud(512)
        return np.asarray(self.direction @ points[np.searchsorted(weights.cumsum(), 0.55)])

    @cached_property
    def _law(self) -> _core.Law:
        points, weights = self._source.cloud(1024)
        return _core.Law.from_points(points.T, weights)


def ladders(model: Model, solver: Solver) -> list[Ladder]:
    """Of the sources that the exits depend on."""
    inputs, passage, found, first = model.inputs, solver.passage, [], 0
    is_read = np.isin(np.arange(len(inputs.offset)), passage.read)
    for source in inputs.sources:
        width = source.cloud(32)[0].shape[1]
        direction = inputs.mixing[:, first : first + width] * is_read[:, None]
        first += width
        if direction.any():
            is_start = solver.shares_starts and not np.delete(direction, passage.states, 0).any()
            found.append((source, direction, is_start))
    # Many starts add little to one solve or to a grid, but much to thousands of quick solves.
    is_free = all(is_start for _, _, is_start in found) or isinstance(solver, Surface)
    return [Ladder(s, d, is_start=start, is_cheap=start and is_free) for s, d, start in found]


def product(rules: Sequence[Rule], offset: Array) -> Rule:
    points, weights = offset[None], np.ones(1)
    for more, shares in rules:
        points = (points[:, None] + more).reshape(-1, len(offset))
        weights = np.outer(weights, shares).ravel()
    return points, weights
