"""The distribution of a variable from runs that hold its whole density.

Such a run is a mixture of Gaussians, or a grid. Each run is turned into masses in the same cells.
The value is the runs' weighted sum, and its error is what the last refinements changed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .. import _core
from .._base.system import Array
from .._engines.exact_moments import GAUSSIAN
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .marginal import Marginal
from .polynomials import degree
from .table import Table, nearby

POINTS = 12_000
"""About the most in a table. Interpolation between them is then good to about 1e-7."""
_REACH = 12.0
"""In standard deviations. A normal law has 2e-33 beyond it."""
_BEYOND = 1e-30
"""About the density there, as a share of the peak. No table knows a smaller one."""
_MOST_COMPONENTS = 1500
"""A sum over more Gaussians than this takes longer than a fit."""
_MARGIN = 2.0
"""On the last change, which is about the error of the coarser run."""
_NEAR = 24
"""How many points on either side share an error. That is a part of one element of a grid."""


class Density(Protocol):
    """One run's law of one variable."""

    @property
    def points(self) -> Array:
        """Enough of them to resolve it. A point mass is there twice."""

    def cells(self, x: Array) -> tuple[Array, Array, Array]:
        """The mass between the points, and at them the density and what the cdf leaves in doubt."""


def combined(runs: Sequence[Density], weights: Array, changes: Array, bias: float) -> Marginal:
    """Each row of `changes` combines the runs into a last change. `bias` is a relative error."""
    x = _pooled([run.points for run in runs])
    masses, densities, doubts = map(np.array, zip(*(run.cells(x) for run in runs), strict=True))
    signed, density = weights @ masses, weights @ densities
    # Clipping the levels, and not the masses, keeps a rough element from moving all that follows.
    raw = np.cumsum(np.append(0.0, signed))
    kept = np.diff(np.maximum.accumulate(np.clip(raw, 0, raw[-1])))
    kept = np.where((np.abs(kept - signed) < 1e-15) & (signed > 0), signed, kept)
    table = Table(x, kept / kept.sum(), np.maximum(density, 0))

    def summed(cells: Array) -> Array:
        """From the nearer end, so that a tail keeps its digits."""
        below = np.cumsum(np.append(0.0, cells))
        return np.abs(np.where(raw < 0.5, below, np.cumsum(np.append(0.0, cells[::-1]))[::-1]))

    envelope = np.sqrt(table.tails)
    cdf = sum((summed(row) for row in changes @ masses), np.zeros(len(x)))
    pdf = np.abs(changes @ densities).sum(axis=0)
    bulk = np.searchsorted(table.levels, np.linspace(0.02, 0.98, 49))
    usual = bias + float(np.median(cdf[bulk] / np.maximum(envelope[bulk], 0.1)))
    cdf = _MARGIN * (nearby(cdf, _NEAR) + usual * envelope) + summed(table.masses - signed)
    cdf += doubts[0] + table.coarseness[0] + 1e-4 * bias + _BEYOND / 100
    pdf = _MARGIN * nearby(pdf, _NEAR) + table.coarseness[1]
    pdf += np.abs(density - table.density) + (10 * usual + 1e-9) * table.density
    return Marginal(table, cdf + 1e-12 * table.tails, pdf + _BEYOND * table.density.max())


def _pooled(each: Sequence[Array]) -> Array:
    """The first run's points, those of the others that lie beyond them, and all point masses."""
    first = each[0]
    outer = [x[(x < first[0]) | (x > first[-1])][:: len(each)] for x in each[1:]]
    atoms = np.unique(np.concatenate([x[1:][np.diff(x) == 0] for x in each]))
    ends = [x[[0, -1]] for x in each]
    return np.sort(np.append(np.unique(np.concatenate([first, atoms, *outer, *ends])), atoms))


class Gaussians:
    """The sum of w N(mean, sd²) over the nodes of a rule in the random parameters."""

    def __init__(self, weights: Array, means: Array, sds: Array) -> None:
        self._parts = weights / weights.sum(), means, sds

    @classmethod
    def of(cls, law: _core.Law, nodes: Nodes, t: float) -> Gaussians | None:
        """None unless the law is such a mixture, and the expression is linear within each part."""
        if law.order != GAUSSIAN:
            return None
        arrays = law.arrays()
        varying, centres = np.flatnonzero(arrays["variables"][0]), arrays["means"]
        if centres.shape[1] > _MOST_COMPONENTS or degree(nodes, set(varying.tolist())) > 1:
            return None
        (means,) = evaluate(nodes, centres, t, [-1])
        read = {node[1] for node in nodes if node[0] == "variable"}
        slopes = {}
        for place, variable in enumerate(varying.tolist()):
            if variable in read:
                moved, step = centres.copy(), 1 + np.abs(centres[variable])
                moved[variable] += step
                slopes[place] = (evaluate(nodes, moved, t, [-1])[0] - means) / step
        variances = np.zeros_like(means)
        for a in slopes:
            for b in slopes:  # The covariances are packed as a lower triangle.
                row = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                variances += slopes[a] * slopes[b] * arrays["moments"][row]
        if not (np.isfinite(means + variances) & (variances > (1e-11 * means) ** 2)).all():
            return None
        return cls(arrays["components"][0], means, np.sqrt(variances))

    @property
    def is_single(self) -> bool:
        return len(self._parts[0]) == 1

    @property
    def points(self) -> Array:
        _, means, sds = self._parts
        z = np.linspace(-_REACH, _REACH, max(POINTS // len(means), 200))
        x = np.unique(means[:, None] + sds[:, None] * z)
        return np.append(x[: -1 : max(len(x) // POINTS, 1)], x[-1])

    def cells(self, x: Array) -> tuple[Array, Array, Array]:
        """By Simpson's rule, which unlike a difference of levels keeps the digits of a tail."""
        at = np.concatenate([x, (x[1:] + x[:-1]) / 2])
        values = np.zeros(len(at))
        for weight, mean, sd in zip(*self._parts, strict=True):
            values += weight / sd * np.exp(-np.minimum(((at - mean) / sd) ** 2 / 2, 600))
        density, middles = np.split(values / math.sqrt(2 * math.pi), [len(x)])
        masses = np.diff(x) * (density[1:] + 4 * middles + density[:-1]) / 6
        return masses, density, np.zeros(len(x))
