"""Ever finer quadrature rules for the random starts and parameters that a first passage reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.system import Array, Source
from .._inputs.sources import Atoms, Table
from .._model.model import Model

Rule = tuple[Array, Array]
"""What is added to the variables, with a row for each point, and the weights of the points."""

_GAUSS = (2, 3, 5, 8, 12, 18, 27)
"""Odd and even rules alternate at first, so that symmetry cannot make two of them agree."""
_CLOUDS = (64, 160, 384, 928, 2208, 5280, 12640, 30304, 72736, 174560)
"""No two are nested or in one ratio, so a kink falls differently between the points of each."""
_FEW_ATOMS = 200
_FAINTEST = 1e-40
"""Points of a smaller weight are left out."""
_INSIDE = 1e-12
"""In standard deviations. Rounding must not take a point to the end of its range."""


class Ladder:
    """The rules of one source. One that moves only the start has cheap points, so it takes many."""

    def __init__(self, source: Source, direction: Array, *, is_start: bool, is_cheap: bool) -> None:
        self.direction, self.is_start = direction, is_start
        self._source = source
        self._rules: dict[int, Rule] = {}
        self.is_continuous = isinstance(source, Table) or not isinstance(source, Atoms)
        self.is_known = source.known_moments == math.inf
        count = math.inf if self.is_continuous else len(source.cloud(_CLOUDS[-1])[1])
        is_few = self.is_known and (is_cheap or count <= _FEW_ATOMS or direction.shape[1] > 1)
        gauss = [n for n in (_GAUSS if self.is_known else range(1, 28)) if n < count]
        if self.is_continuous:
            self.sizes = [*([32] if is_cheap else gauss), *_CLOUDS]
        else:
            self.sizes = [*([] if is_few else gauss), _CLOUDS[-1]]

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
        kept = np.flatnonzero(weights > _FAINTEST)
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


def ladders(model: Model, passage: _core.Passage) -> list[Ladder]:
    inputs, found, first = model.inputs, [], 0
    is_read = np.isin(np.arange(len(inputs.offset)), passage.read)
    for source in inputs.sources:
        width = source.cloud(32)[0].shape[1]
        direction = inputs.mixing[:, first : first + width] * is_read[:, None]
        first += width
        if direction.any():
            found.append((source, direction, not np.delete(direction, passage.states, 0).any()))
    is_alone = sum(is_start for _, _, is_start in found) == 1
    return [Ladder(s, d, is_start=start, is_cheap=start and is_alone) for s, d, start in found]


def product(rules: Sequence[Rule], offset: Array) -> Rule:
    points, weights = offset[None], np.ones(1)
    for more, shares in rules:
        points = (points[:, None] + more).reshape(-1, len(offset))
        weights = np.outer(weights, shares).ravel()
    return points, weights
