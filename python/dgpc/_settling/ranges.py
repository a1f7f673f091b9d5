"""The values of the random parameters at which a model is tried, however rare they are.

A stationary law needs one for almost every value of the parameters, and the rules that engines use
have no nodes far out. So each source of randomness is moved in turn across its whole range, and
then all go to corners together. Values are left out where a term of the equations that depends on
parameters alone is so far from its usual size that time scales would drown in rounding.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._base.system import Array, Source
from .._expressions.evaluation import evaluate
from .._expressions.tape import operands
from .._inputs.sources import (
    Atoms,
    GammaSource,
    LogNormalSource,
    NormalSource,
    Table,
    TruncatedNormalSource,
    UniformSource,
)
from .._model.model import Model

_POINTS = 4096
_SHARES = np.array([1e-15, 1e-3, 0.16, 0.4, 0.6, 0.84, 1 - 1e-3, 1 - 1e-15])
"""The quantiles that are tried, besides the ends."""
_TYPICAL = 0.55
"""A little above the median, where a symmetric law is often zero."""
_BEYOND = 3.0 ** np.arange(1, 24)
"""An unbounded side goes on in these multiples of its last point, past any change of sign."""
_MODERATE = 1e4
"""With a term further than this from its usual size, a slow decay could pass for none."""
_MOST_CORNERS, _MOST_ATOMS, _MOST_ZEROS = 16, 16, 4
_DISTANCES = np.array([1e-3, 1e-5, 1e-7, 1e-9, 1e-11])
"""In standard deviations, on the way to a value at which a moment may diverge."""
_CUTS = ("min", "max", "abs", "step", "sign", "floor", "gate")


class _Axis:
    """One source, in its own standardised coordinates. `direction` maps them to the variables."""

    def __init__(self, source: Source, direction: Array) -> None:
        points, weights = source.cloud(_POINTS)
        order = np.argsort(points[:, 0])
        self.direction, self.points, weights = direction, points[order], weights[order]
        self.is_continuous = isinstance(source, Table) or not isinstance(source, Atoms)
        self.bounded = [True, True]
        self.below = np.cumsum(weights) - weights / 2
        self.above = np.cumsum(weights[::-1])[::-1] - weights / 2
        self.typical = self.points[np.searchsorted(self.below, _TYPICAL).clip(0, len(weights) - 1)]
        picks = np.searchsorted(self.below, _SHARES).clip(0, len(weights) - 1)
        if not self.is_continuous:
            picks = np.linspace(0, len(weights) - 1, _MOST_ATOMS).astype(int)
        ends = [*self.points.argmin(axis=0), *self.points.argmax(axis=0)]
        self.tried = self.points[sorted({*picks.tolist(), *ends})]
        z = self.points[:, 0]
        if (exact := _ends(source)) is not None:
            self.points = np.concatenate([exact[:1], z, exact[1:]])[:, None]
            self.below = np.concatenate([[0.0], self.below, [1.0]])
            self.above = np.concatenate([[1.0], self.above, [0.0]])
        elif isinstance(source, NormalSource | LogNormalSource | GammaSource):
            self.bounded = [not isinstance(source, NormalSource), False]
            low = [] if self.bounded[0] else z[0] * _BEYOND[::-1]
            high = [] if self.bounded[1] else z[-1] * _BEYOND
            self.tried = np.concatenate([low, self.tried[:, 0], high])[:, None]


def _ends(source: Source) -> Array | None:
    """Of a density that stops abruptly, whose points keep some way inside."""
    if isinstance(source, UniformSource):
        return np.array([-math.sqrt(3), math.sqrt(3)])
    if isinstance(source, TruncatedNormalSource):
        mean, sd = source.moments
        return np.array([-mean / sd, (source.high - source.low - mean) / sd])
    return None


class Ranges:
    """Values are columns with a row for each variable. A state without an equation counts too."""

    def __init__(self, model: Model) -> None:
        system = self._system = model.system
        moving = {state for state, _, _ in system.diffusion}
        moving |= {i for i, n in enumerate(system.drift) if system.tape[n] != ("constant", 0, 0, 0)}
        self._held = [i for i in range(len(system.variables)) if i not in moving]
        root = model
        while root.start is not None:
            root = root.start.model
        rows = [root.system.variables.index(name) for name in system.variables]
        is_input = np.array([i in self._held for i in range(len(rows))])
        self.typical = root.inputs.offset[rows]
        if model.start is not None:  # Only parameters have kept the laws that they were given.
            is_input &= np.array(rows) >= len(root.names)
            means = dict(zip(model.start.variables, model.start.law.means(), strict=True))
            self.typical = np.where(is_input, self.typical, [means[n] for n in system.variables])
        self._axes, first = [], 0
        for source in root.inputs.sources if is_input.any() else ():
            width = source.cloud(32)[0].shape[1]
            direction = root.inputs.mixing[rows, first : first + width]
            first += width
            if direction[is_input].any():
                self._axes.append(_Axis(source, direction * is_input[:, None]))
                self.typical = self.typical + self._axes[-1].direction @ self._axes[-1].typical
        self._terms: list[int] = []
        may_vanish: list[bool] = []
        is_term: list[bool] = []
        for k, node in enumerate(system.tape):
            reads = operands(node)
            is_held = node[0] != "variable" or node[1] in self._held
            is_term.append(is_held and all(is_term[i] for i in reads))
            may_vanish.append(node[0] in _CUTS or any(may_vanish[i] for i in reads))
            self._terms += [k] * is_term[-1]
        self._may_vanish = np.array(may_vanish)[self._terms, None]

    def __bool__(self) -> bool:
        return bool(self._axes)

    def describe(self, values: Array) -> str:
        """The parameters that differ from their typical values, as in "k = -0.5"."""
        moved = [i for i in self._held if values[i] != self.typical[i]] or self._held
        return " and ".join(f"{self._system.variables[i]} = {values[i]:.3g}" for i in moved[:4])

    def trials(self, *, only_outer: bool = False) -> list[Array]:
        """With `only_outer`, a few on each side of each source, for when trying one is costly."""
        found, sides = [], []
        for axis in self._axes:
            values = self._at(axis, axis.tried)
            values = values[:, self._is_moderate(values, axis)]
            if count := values.shape[1]:
                outer = sorted({0, count // 4, count - 1 - count // 4, count - 1})
                found += list((values[:, outer] if only_outer else values).T)
                sides.append(values[:, [0, -1]].T - self.typical)
        if len(sides) > 1:
            every = np.array(list(itertools.product((0, 1), repeat=min(len(sides), 4))))
            drawn = np.random.default_rng(0).integers(2, size=(_MOST_CORNERS, len(sides)))
            for corner in every if len(sides) <= 4 else drawn:
                values = self.typical + sum(s[k] for s, k in zip(sides, corner, strict=True))
                found += [values] * bool(self._is_moderate(values[:, None], *self._axes)[0])
        return sorted(found, key=lambda values: int((values != self.typical).sum()))

    def approaches(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each end or inner point at which a term vanishes or has a pole, with values ever nearer
        to it, and the probability of being nearer still, up to a factor.
        """
        for axis in self._axes:
            if not axis.is_continuous:
                continue
            z, usual = axis.points[:, 0], self._usual(axis)
            for side, way, masses in ((0, 1, axis.below), (-1, -1, axis.above)):
                end = self._at(axis, axis.points[[side]])
                ratios = np.abs(self._evaluate(end)) / (usual + 1e-300)
                if (
                    axis.bounded[side]
                    and not ((ratios > 1e-6) & (ratios < 1e6) | (usual == 0)).all()
                ):
                    near = z[side] + way * _DISTANCES
                    yield (
                        self._rounded(end[:, 0]),
                        self._at(axis, near[:, None]),
                        np.interp(near, z, masses),
                    )
            for zero in self._zeros(axis):
                way = 1 if axis.typical[0] > zero else -1
                values = self._at(axis, (zero + way * np.append(0.0, _DISTANCES))[:, None])
                yield self._rounded(values[:, 0]), values[:, 1:], _DISTANCES

    def _rounded(self, values: Array) -> Array:
        return np.where(np.abs(values) < 1e-9 * np.abs(self.typical), 0.0, values)

    def _zeros(self, axis: _Axis) -> list[float]:
        """Where a term changes its sign, by bisection. The likeliest come first."""
        z, zeros = axis.tried[:, 0], set()
        signs = np.sign(self._evaluate(self._at(axis, axis.tried)))
        for term, k in np.argwhere(signs[:, 1:] * signs[:, :-1] < 0)[: 4 * _MOST_ZEROS]:
            low, high = z[k], z[k + 1]
            for _ in range(12):  # Each round gains six bits.
                grid = np.linspace(low, high, 65)
                same = (
                    np.sign(self._evaluate(self._at(axis, grid[:, None]))[term]) == signs[term, k]
                )
                cut = min(max(int(same.argmin()), 1), 64)
                low, high = grid[cut - 1], grid[cut]
            zeros.add(float(high))
        return sorted(zeros, key=abs)[:_MOST_ZEROS]

    def _at(self, axis: _Axis, points: Array) -> Array:
        return np.asarray(self.typical[:, None] + axis.direction @ (points - axis.typical).T)

    def _evaluate(self, values: Array) -> Array:
        return evaluate(self._system.tape, values, 0.0, self._terms, self._system.tables)

    def _usual(self, *axes: _Axis) -> Array:
        """The size of each term, as the middle half of the sources' values gives it."""
        middles = [a.points[np.searchsorted(a.below[:-1], [0.3, _TYPICAL, 0.7])] for a in axes]
        values = np.hstack([self._at(a, z) for a, z in zip(axes, middles, strict=True)])
        return np.asarray(np.fmax.reduce(np.abs(self._evaluate(values)), axis=1)[:, None])

    def _is_moderate(self, values: Array, *axes: _Axis) -> np.ndarray:
        sizes, usual = np.abs(self._evaluate(values)), self._usual(*axes)
        within = (sizes >= usual / _MODERATE) & (sizes <= usual * _MODERATE)
        # An atom may be exactly zero, and so may what a kink cuts off. Any other zero is rounding.
        is_cut = self._may_vanish | (not any(axis.is_continuous for axis in axes))
        return np.asarray((within | is_cut & ((sizes == 0) | (usual == 0))).all(axis=0))
