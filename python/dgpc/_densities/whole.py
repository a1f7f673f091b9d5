"""The distribution of a quantity from runs that hold its whole density.

Such a run is a mixture of Gaussians, or a grid. Each run is turned into masses in the same cells.
The value is the runs' weighted sum, and its error is what the last refinements changed.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .._base.system import Array
from .cells import Cells
from .marginal import Marginal
from .table import Table, nearby

MARGIN = 2.0
"""On the last change, which is about the error of the coarser run."""
_MOST_MARGIN = 12.0
"""For changes that hardly shrink."""
_BEYOND = 1e-30
"""About the density 12 sds out, as a share of the peak. No table knows a smaller one."""
_NEAR = 500
"""Points share an error with one part in this many of a table, which is a part of an element."""
_WIDER = 8
NODES_LUCK, GRID_LUCK = 0.03, 0.25
"""A change below this share of the one before it is taken for luck. A rule in the parameters can
gain much from one rung to the next, and a grid about five times, but with plateaus."""
_MOST_ATOMS = 256
"""A single run with more lumps than this holds a rule, and not point masses."""
_SAME = 1e-11
"""Places that differ by less than this share of their size are one."""


def combined(
    runs: Sequence[Cells],
    weights: Array,
    changes: Array,
    *,
    bias: float,
    count: int,
    margin: float = MARGIN,
    before: Array | None = None,
    luck: float = GRID_LUCK,
) -> Marginal | None:
    """Each row of `changes` combines the runs into a last change. `bias` is a relative error.

    `before` gives the change before those, which shows how fast they shrink. The table has about
    `count` points. It is None if the runs have no mass, or only lumps that are not finite.
    """
    if not all(run.mass > 0 and np.isfinite(run.lumps[0]).all() for run in runs):
        return None
    runs = [run.scaled(1 / run.mass) for run in runs]
    runs = [run.spreading(~kept) for run, kept in zip(runs, _atoms(runs), strict=True)]
    x = _pooled(runs, count)
    sure = [dataclasses.replace(run, doubts=0 * run.doubts) for run in runs[1:]]
    masses, densities, doubts = map(
        np.array, zip(*(_on(r, x) for r in (runs[0], *sure)), strict=True)
    )
    signed, density = weights @ masses, weights @ densities
    # Clipping the levels, and not the masses, keeps a rough element from moving all that follows.
    raw = np.cumsum(np.append(0.0, signed))
    kept = np.diff(np.maximum.accumulate(np.clip(raw, 0, raw[-1])))
    kept = np.where((np.abs(kept - signed) < 1e-15) & (signed > 0), signed, kept)
    table = Table(x, kept / kept.sum(), np.maximum(density, 0), is_curved=True)

    def summed(cells: Array) -> Array:
        """From the nearer end, so that a tail keeps its digits."""
        below = np.cumsum(np.append(0.0, cells))
        return np.abs(np.where(raw < 0.5, below, np.cumsum(np.append(0.0, cells[::-1]))[::-1]))

    envelope, near = np.sqrt(table.tails), max(len(x) // _NEAR, 4)
    cdf = sum((summed(row) for row in changes @ masses), np.zeros(len(x)))
    pdf = np.abs(changes @ densities).sum(axis=0)
    bulk = np.searchsorted(table.levels, np.linspace(0.02, 0.98, 49))
    if before is not None:
        ratio = table.average(cdf) / (table.average(summed(before @ masses)) + bias + 1e-12)
        margin = float(np.clip(MARGIN * ratio / max(1 - ratio, 1e-3), margin, _MOST_MARGIN))
        cdf = np.maximum(cdf, luck * summed(before @ masses))
        pdf = np.maximum(pdf, luck * np.abs(before @ densities))
    # Two runs can have much the same error over a whole element, but not over those around it.
    # A tail shares in that only as far as its own size allows.
    cdf, pdf = (
        np.maximum(
            part, np.minimum(nearby(part, _WIDER * near) / 2, size * _relative(part, size, bulk))
        )
        for part, size in ((cdf, table.tails), (pdf, table.density))
    )
    usual = bias + float(np.median(cdf[bulk] / np.maximum(envelope[bulk], 0.1)))
    cdf = margin * nearby(cdf, near) + MARGIN * usual * envelope + summed(table.masses - signed)
    cdf += doubts[0, 0] + runs[0].lost + table.coarseness[0] + 1e-4 * bias + _BEYOND / 100
    pdf = margin * nearby(pdf, near) + doubts[0, 1] + table.coarseness[1]
    pdf += np.abs(density - table.density) + (10 * usual + 1e-9) * table.density
    return Marginal(table, cdf + 1e-12 * table.tails, pdf + _BEYOND * table.density[bulk].max())


def _relative(errors: Array, sizes: Array, bulk: np.ndarray) -> float:
    """A large ratio of the two in the bulk of a law."""
    return float(np.sort(np.minimum(errors[bulk] / (sizes[bulk] + 1e-100), 1.0))[-3])


def _atoms(runs: Sequence[Cells]) -> list[np.ndarray]:
    """Which lumps of each run are point masses: those that every other run has too.

    The rest are the nodes of a rule, such as the places at which a moving boundary absorbed.
    """
    found = []
    for run in runs:
        places, masses = run.lumps
        is_atom = np.full(len(places), len(runs) > 1 or len(places) <= _MOST_ATOMS)
        ours = _lumped_at(run, places)
        for theirs in (_lumped_at(other, places) for other in runs):
            is_atom &= np.abs(theirs - ours) <= np.abs(theirs) / 10 + 1e-6 * (theirs != 0)
        found.append(is_atom | (np.abs(masses[~is_atom]).sum() < 1e-12))
    return found


def _lumped_at(run: Cells, x: Array) -> Array:
    places, below = run.lumps[0], np.append(0.0, run.lumps[1].cumsum())
    low, high = x - _SAME * np.abs(x), x + _SAME * np.abs(x)
    return np.asarray(below[places.searchsorted(high, "right")] - below[places.searchsorted(low)])


def _pooled(runs: Sequence[Cells], count: int) -> Array:
    """The first run's points, some of the others' that lie beyond them, and each atom twice."""
    x, atoms = runs[0].points(count), np.unique(np.concatenate([run.lumps[0] for run in runs]))
    if not len(x):
        return np.repeat(atoms, 2)
    for run in runs[1:]:
        low, high = x[0] - _SAME * abs(x[0]), x[-1] + _SAME * abs(x[-1])
        if len(ends := run.ends) and (ends[0] < low or ends[1] > high):
            more = run.points(count // 8)
            x = np.concatenate([more[more < low], x, more[more > high]])
    beside = []
    for end, way in ((0, -1.0), (-1, 1.0)) if len(atoms) else ():
        nearest = atoms[np.abs(atoms - x[end]).argmin()]
        if abs(nearest - x[end]) <= _SAME * abs(nearest):
            x[end] = nearest  # An edge that holds a point mass is known best from that.
        if way * (atoms[end] - x[end]) > 0:  # The density ends with the cells, short of this atom.
            beside.append(x[end] + way * _SAME * (abs(x[end]) + x[-1] - x[0]))
    return np.sort(np.append(np.unique(np.concatenate([x, beside, atoms])), atoms))


def _on(run: Cells, x: Array) -> tuple[Array, Array, Array]:
    """With the point masses, each in the cell of no width at its place."""
    masses, density, doubts = run.summed(x)
    np.add.at(masses, np.searchsorted(x, run.lumps[0]), run.lumps[1])
    return masses, density, doubts
