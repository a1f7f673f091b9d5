"""What the far values of random inputs do to a first passage, which no short rule would show.

The mean time given the parameters can be finite for each value and still have no average: it is
b / m for Brownian motion with the drift m, and a normal m comes as near zero as one likes. If P is
the probability of being nearer to such a place, the average diverges when the moment grows as a
power of 1/P that is one or more. That power is measured at the ends of each source, where a term of
the equations vanishes, and at each sharp peak of a scan across the source.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .._base.errors import SolverError
from .._base.system import Array
from .._model.model import Model
from .._settling.ranges import Ranges
from .finding import mixed, with_any
from .rules import Ladder
from .solvers import Solver

_POWER = 0.98
"""A measured power counts as one from here. So must its ratio to the power measured before, which
keeps falling where the average is finite."""
_CLIPPED = 1e-11
"""The relative effect of keeping the points of a rule inside the ends of their range."""
_ZOOMS = 14
"""Each one narrows the place of a peak fourfold."""


class Tails:
    def __init__(self, model: Model, solver: Solver, typical: Array) -> None:
        self._model, self._solver = model, solver
        self._starts = np.zeros((1, len(typical))), np.ones(1)
        self._typical = typical
        self.infinite = np.zeros((1 + len(model.system.exits), 3), bool)
        """For each figure."""
        self.beyond = np.full(self.infinite.shape, _CLIPPED)
        """A bound on the share of each moment that lies beyond the last points of the clouds."""
        self.is_suspect = False
        """Whether there may be a pole that could not be measured."""
        self.place = ""
        """Values of the inputs that make one infinite."""

    def scan(self, ladder: Ladder, rung: int) -> Array:
        """The tables at the points of one rule, with the other sources at their typical values."""
        points = self._typical - ladder.typical + ladder.at(rung)[0]
        return self._solver.tables(points, self._starts, 0)

    def missed(self, ladder: Ladder, rung: int, scan: Array) -> Array:
        """The relative error of a Gauss rule, which does not see beyond its outer nodes."""
        wide = with_any(mixed(scan, ladder.at(ladder.first_cloud)[1]))
        logs = with_any(mixed(self.scan(ladder, rung), ladder.at(rung)[1]))
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(np.abs(np.expm1(wide - logs)), nan=math.inf, posinf=math.inf)
        return np.where((logs == wide) | self.infinite, 0.0, gaps)

    def search(self, ladders: list[Ladder], scans: list[Array]) -> None:
        """`scans` are those of the first clouds."""
        corner, count = [], 33
        for ladder, tables in zip(ladders, scans, strict=True):
            shifts, weights = ladder.at(ladder.first_cloud)
            points, moments = self._typical - ladder.typical + shifts, _moments(tables)
            for point, each in zip(points, moments, strict=True):
                self._mark(each == math.inf, point)
            self._peaks(points, moments)
            for way in (1, -1):
                masses = weights[::way].cumsum()
                if masses[0] < 1e-20:  # The cloud goes far enough for the power to settle.
                    with np.errstate(all="ignore"):
                        whole = np.logaddexp.reduce(moments + np.log(weights)[:, None, None])
                        share = np.nan_to_num(masses[0] * np.exp(moments[::way][0] - whole))
                    self.beyond += share / (1 - _POWER)
                    picks = np.searchsorted(masses, [1e-10, 1e-15, 1e-20])
                    self._powers(moments[::way][picks], masses[picks], points[::way][picks[-1]])
            way = 1 if moments[-1, 0, 1] > moments[0, 0, 1] else -1
            corner.append(
                shifts[::way][np.linspace(0, len(shifts) - 1, count).astype(int)] - ladder.typical
            )
        if len(corner) > 1:  # All the sources move together, each the way that takes longer.
            points = self._typical + np.sum(corner, axis=0)
            self._peaks(points, self._at(points))

    def suspect_poles(self, scans: list[Array]) -> None:
        """For a grid, which would not resolve the neighbourhood of a pole."""
        for tables in scans:
            chances = np.exp(with_any(tables)[:, 0, 0])
            runs = np.lib.stride_tricks.sliding_window_view(chances, 3)
            self.is_suspect |= bool(((runs.max(1) > 1 - 1e-7) & (runs.min(1) < 0.98)).any())

    def approach_zeros(self) -> None:
        for place, values, masses in Ranges(self._model).approaches():
            if len(picks := np.flatnonzero(masses > 0)[-3:]) == 3:
                points = np.where(self._is_parameter, values.T[picks], self._typical)
                with contextlib.suppress(SolverError):  # The rules then fail or do not converge.
                    self._powers(self._at(points), masses[picks], place)

    @property
    def _is_parameter(self) -> np.ndarray:
        return ~np.isin(np.arange(len(self._typical)), self._solver.passage.states)

    def _at(self, points: Array) -> Array:
        """The coarsest level would blur the place of a pole."""
        return _moments(self._solver.tables(points, self._starts, 1))

    def _mark(self, found: np.ndarray, point: Array) -> None:
        if found.any() and not self.infinite.any():
            names, moved = self._model.system.variables, point != self._typical
            chosen = np.flatnonzero(moved)[:4]
            shown = np.where(np.abs(point) < 1e-7 * np.abs(self._typical), 0.0, point)
            self.place = " and ".join(f"{names[i]} = {shown[i]:.3g}" for i in chosen)
        self.infinite |= found
        self.infinite[:, 2] |= self.infinite[:, 1]
        self.infinite[0] |= self.infinite.any(axis=0)

    def _powers(self, moments: Array, masses: Array, point: Array) -> None:
        with np.errstate(all="ignore"):
            powers = -np.diff(moments, axis=0) / np.diff(np.log(masses))[:, None, None]
            diverges = powers[1] >= _POWER * np.maximum(powers[0], 1)
        self._mark(diverges & np.isfinite(moments).all(axis=0), point)

    def _peaks(self, points: Array, moments: Array) -> None:
        """The second moment has a pole wherever the mean has one."""
        heights = moments[:, 0, 2]
        inner = heights[1:-1]
        found = np.flatnonzero(
            (inner > heights[:-2] + 1e-6) & (inner >= heights[2:]) & (inner < math.inf)
        )
        for k in found[np.argsort(-inner[found])][:3]:
            with contextlib.suppress(SolverError):
                self._zoom(points[k], points[k + 2])

    def _zoom(self, low: Array, high: Array) -> None:
        step = high - low
        for _ in range(_ZOOMS):
            points = np.linspace(low, high, 9)
            heights = self._at(points)[:, 0, 2]
            top = int(heights.argmax())
            if not heights[top] - heights.min() > 0.5:
                return
            low, high = points[max(top - 1, 0)], points[min(top + 1, 8)]
        distances = np.array([1e-2, 1e-4, 1e-6])
        for way in (1, -1):
            self._powers(self._at(low + way * np.outer(distances, step)), distances, low)


def _moments(tables: Array) -> Array:
    """The logarithms of E[T^k; exit] for k from 0 to 2."""
    probability, mean, variance = np.moveaxis(with_any(tables), -1, 0)
    with np.errstate(invalid="ignore"):
        square = np.logaddexp(2 * mean, variance)
        moments = np.stack([probability, probability + mean, probability + square], axis=-1)
    return np.where(np.isnan(moments), -math.inf, moments)
