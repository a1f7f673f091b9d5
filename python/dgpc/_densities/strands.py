"""The law of a run on a grid, as densities along one state while the other variables stand still.

A strand is the grid of one state for one value of the random parameters, or one row of a grid in
two states. The distribution of any expression follows by mapping each strand through it.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .cells import Cells, merged, quantiles

_STEP = 1e-2
"""Of the differences that give the slope of an expression, in widths of a cell."""
_FEW = 32
"""More strands or turning points than this would take too long to refine one by one."""
_CUTS = 7
_GRADED = np.append(20 * 0.95 ** np.arange(300), 0.0)
"""Distances from a turning point, in widths of the two cells around it."""


@record
class Strands:
    axis: int
    """The variable along the strands."""
    cells: Cells
    """Strand after strand, each in increasing order. They have no lumps."""
    owners: np.ndarray
    """The number of the strand of each place."""
    anchors: Array
    """The values of the variables, with a column for each strand."""
    all_lumps: tuple[Array, Array]
    """The points of the law that belong to no strand, a column for each, and their weights."""
    counts: np.ndarray
    """Whether each of those is part of the law that is asked about, as absorbed ones may not be."""

    @property
    def masses(self) -> Array:
        return np.bincount(self.owners, np.nan_to_num(self.cells.masses)).astype(np.float64)

    def image(self, nodes: Nodes, t: float) -> Cells:
        """The distribution of an expression."""
        if nodes == (("variable", self.axis, 0, 0.0),):
            return dataclasses.replace(self.cells, lumps=self.lumps_of(nodes, t))
        return self._graded(nodes, t)._mapped(nodes, t)

    def _graded(self, nodes: Nodes, t: float) -> Strands:
        """With cells that close in on each place where the expression turns back.

        Its density has a pole there, like that of x² at zero.
        """
        cells, x = self.cells, self.cells.places
        if self.owners[-1] >= _FEW:
            return self
        tables = []
        for own in np.split(np.arange(len(x)), np.flatnonzero(np.diff(self.owners)) + 1):
            strand = Cells(x[own], cells.masses[own], cells.densities[own], cells.doubts[:, own])
            places = np.unique(strand.places)
            owner = np.full(len(places), self.owners[own[0]])
            with np.errstate(all="ignore"):
                slopes = np.diff(self._values(nodes, t, owner, places)) / np.diff(places)
            turns = np.flatnonzero(slopes[1:] * slopes[:-1] < 0)
            if not 0 < len(turns) <= _FEW:
                tables.append(np.vstack([x[own], strand.masses, strand.densities, strand.doubts]))
                continue
            low, high = places[turns], places[turns + 2]
            for _ in range(_CUTS):  # Each keeps the two of 16 parts around the extreme value.
                trials = np.linspace(low, high, 17)
                values = self._values(nodes, t, np.resize(owner, trials.size), trials.ravel())
                best = (values.reshape(trials.shape) * np.sign(slopes[turns]))[1:-1].argmax(axis=0)
                low, high = trials[np.array([best, best + 2]), np.arange(len(turns))]
            reach = np.outer(places[turns + 2] - places[turns], _GRADED)
            more = ((low + high) / 2)[:, None] + np.hstack([reach, -reach])
            places = np.union1d(places, more.clip(places[0], places[-1]))
            masses, densities, doubts = strand.summed(places)
            tables.append(np.vstack([places, np.append(masses, math.nan), densities, doubts]))
        owners = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
        return dataclasses.replace(self, cells=Cells.of_table(np.hstack(tables)), owners=owners)

    def _mapped(self, nodes: Nodes, t: float) -> Cells:
        cells, x = self.cells, self.cells.places
        places, masses = self.lumps_of(nodes, t)
        is_cell = ~np.isnan(cells.masses)
        widths = np.where(is_cell, np.append(np.diff(x), 0.0), 0.0)
        step = _STEP * np.maximum(widths, np.roll(widths, 1))
        y, before, after = (self._values(nodes, t, self.owners, x + k * step) for k in (0, -1, 1))
        with np.errstate(all="ignore"):
            stretch = 2 * step / np.abs(after - before)
            densities, wobbles = cells.densities * stretch, cells.doubts[1] * stretch
            rises = np.append(np.diff(y), math.nan)
            # Where the expression turns, jumps or has a kink, no cubic follows its distribution.
            gaps = np.abs(np.abs(rises) * (densities + np.roll(densities, -1)) / 2 - cells.masses)
            gaps -= np.abs(
                widths * (cells.densities + np.roll(cells.densities, -1)) / 2 - cells.masses
            )
            is_rough = ~(gaps < np.abs(cells.masses) / 10) & (rises != 0)
        is_flat, is_lost = is_cell & (rises == 0) & (widths > 0), is_cell & ~np.isfinite(rises)
        rough = np.nan_to_num(np.abs(cells.masses)) * is_rough
        return Cells(
            y,
            np.where(is_flat | is_lost, math.nan, cells.masses),
            densities,
            np.array(
                [
                    cells.doubts[0] + np.maximum(rough, np.roll(rough, 1)),
                    np.nan_to_num(wobbles, posinf=0.0),
                ]
            ),
            merged(np.append(places, y[is_flat]), np.append(masses, cells.masses[is_flat])),
            float(np.abs(cells.masses[is_lost]).sum()),
        )

    def lumps_of(self, nodes: Nodes, t: float) -> tuple[Array, Array]:
        points, weights = (each[..., self.counts] for each in self.all_lumps)
        if not len(weights):
            return weights, weights
        return merged(evaluate(nodes, points, t, [-1])[0], weights)

    def at_levels(self, nodes: Nodes, t: float, levels: Array) -> Array:
        """An expression at the quantiles of each strand, with a row for each."""
        cells = self.cells
        x = quantiles(cells.places, cells.masses, cells.densities, self.owners, levels)
        owners = np.repeat(np.arange(len(x)), len(levels))
        return self._values(nodes, t, owners, x.ravel()).reshape(x.shape)

    def _values(self, nodes: Nodes, t: float, owners: np.ndarray, x: Array) -> Array:
        points = self.anchors[:, owners]
        points[self.axis] = x
        return np.asarray(evaluate(nodes, points, t, [-1])[0])


def parts_of(arrays: dict[str, Array]) -> tuple[Array, Array, np.ndarray]:
    """The points of a law, their weights, and whether each is alive."""
    weights, fates = arrays["weights"], arrays.get("fates", ())
    is_alive = np.ravel(fates) < 0 if len(fates) else np.ones(len(weights), bool)
    return arrays["points"], weights / weights.sum(), is_alive
