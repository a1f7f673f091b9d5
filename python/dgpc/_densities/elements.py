"""Reads the law of a run on the Fokker-Planck grid of one state.

Such a law has, for each node of the rule in the parameters, the Gauss-Legendre points of adjoining
elements, and its other points are lumps of mass. An element's weights w_i at the local points s_i
give the Legendre series of its density, whose coefficients are (k + 1/2) sum(w_i P_k(s_i)).

Where noise dies at an edge, the density can be infinite, like d^(a - 1) at the distance d. No
polynomial follows that, so the outermost element is then read as d^(a - 1) (1 + c d), with a and c
from its first two moments.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .cells import Cells
from .strands import Strands, parts_of

_ROUGH = 1e-3
"""An outermost element is singular if its last coefficients are above this share of its mass."""
_GRADED = np.append(0.0, 0.9 ** np.arange(2000.0)[::-1])
"""The points that close in on a singular edge, in widths of its element. They end near 1e-90."""
_WOBBLE = 0.5
"""The density of an element is in doubt by this share of its last two terms. Runs of different
degrees can share their elements, and then much of their error."""
_DIGITS = 0.45
"""Of a density, for each node of an element. The grid keeps 0.75 of a moment, but what it drops
when it changes its elements can stay in the density, and be the same in the next run."""
_FEWEST_CELLS, _MOST_CELLS = 2, 32
"""For each node of an element."""


@record
class Elements:
    axis: int
    edges: Array
    """A row for each element, with its two ends."""
    weights: Array
    """Likewise, with a column for each node."""
    owners: np.ndarray
    """The number of each element's sheet."""
    anchors: Array
    """The variables of each sheet."""
    lumps: tuple[Array, Array]
    fates: Array
    """For each of the lumps: the boundary that absorbed it, or -1."""

    @classmethod
    def of(cls, arrays: dict[str, Array], resolution: int) -> Elements | None:
        """None if the law is not laid out in elements, like that of a start."""
        points, weights, is_alive = parts_of(arrays)
        alive = points[:, is_alive]
        if alive.shape[1] < resolution:
            return None
        moving = np.flatnonzero(np.ptp(alive[:, :resolution], axis=1))
        if len(moving) != 1:
            return None
        axis, nodes = int(moving[0]), _gauss(resolution)
        others = np.delete(points, axis, axis=0)
        groups = np.append(0, (np.diff(others, axis=1) != 0).any(axis=0).cumsum())
        rows = np.lib.stride_tricks.sliding_window_view(points[axis], resolution)
        middles = (rows[:, -1] + rows[:, 0]) / 2
        halves = (rows[:, -1] - rows[:, 0]) / (2 * nodes[-1])
        slack = 1e-8 * halves + 1e-14 * np.abs(middles)
        gaps = np.abs(middles[:, None] + halves[:, None] * nodes - rows).max(axis=1)
        is_element = (halves > 0) & (gaps <= slack) & is_alive[: len(rows)]
        firsts = np.flatnonzero(is_element & (groups[: len(rows)] == groups[resolution - 1 :]))
        if not len(firsts) or (np.diff(firsts) < resolution).any():
            return None
        members = firsts[:, None] + np.arange(resolution)
        edges = middles[firsts, None] + halves[firsts, None] * np.array([-1.0, 1.0])
        slack = slack[firsts]
        adjoins = np.abs(edges[1:, 0] - edges[:-1, 1]) <= slack[1:] + slack[:-1]
        adjoins &= np.diff(groups[firsts]) == 0
        # The narrower element knows the common edge better.
        common = np.where(np.diff(halves[firsts]) > 0, edges[:-1, 1], edges[1:, 0])[adjoins]
        edges[1:, 0][adjoins] = edges[:-1, 1][adjoins] = common
        edges[np.abs(edges) < slack[:, None]] = 0.0
        owners = np.append(0, (~adjoins).cumsum())
        is_lump = np.ones(len(weights), bool)
        is_lump[members] = False
        if (is_lump & is_alive).sum() > 2 * (owners[-1] + 1):
            return None
        fates = np.ravel(arrays.get("fates", -np.ones(len(weights))))
        anchors = points[:, firsts[np.append(True, ~adjoins)]]
        lumps = points[:, is_lump], weights[is_lump]
        return cls(axis, edges, weights[members], owners, anchors, lumps, fates[is_lump])

    def strands(self, count: int, counts: np.ndarray) -> Strands:
        """With about `count` cells in all, unless there are many elements, and with these lumps."""
        elements, size = self.weights.shape
        each = size * min(max(count // (elements * size), _FEWEST_CELLS), _MOST_CELLS)
        to_masses, to_densities, to_tail = _readings(size, each)
        low, high = self.edges[:, :1], self.edges[:, 1:]
        roughness = np.abs(self.weights @ to_tail).sum(axis=1) / size
        table = np.empty((5, elements, each + 1))
        table[0] = low + (high - low) * np.linspace(0, 1, each + 1)
        table[0, :, -1:] = high
        table[1, :, :-1], table[1, :, -1] = self.weights @ to_masses, math.nan
        table[2], table[3] = self.weights @ to_densities / (high - low), roughness[:, None]
        table[4] = _WOBBLE * 2 * size * roughness[:, None] / (high - low)
        table[4] += 10 ** (-_DIGITS * size) * np.abs(table[2])
        singular = self._singular(roughness)
        sizes = np.full(elements, each + 1)
        sizes[list(singular)] = [piece.shape[1] for piece in singular.values()]
        if singular:
            table = np.hstack([singular.get(i, table[:, i]) for i in range(elements)])
        cells, owners = Cells.of_table(table.reshape(5, -1)), np.repeat(self.owners, sizes)
        return Strands(self.axis, cells, owners, self.anchors, self.lumps, counts)

    def trails(self, nodes: Nodes, t: float, states: int) -> tuple[Cells, np.ndarray]:
        """The density of an expression over paths that stopped at different places, and which of
        the lumps that stands for.

        Such paths come as elements in the time of their absorption, at whose Gauss points the
        expression is known. Its polynomial through them gives the places of the cells.
        """
        (points, weights), size = self.lumps, self.weights.shape[1]
        own = [np.flatnonzero(self.fates == k) for k in np.unique(self.fates[self.fates >= 0])]
        whole = [each for each in own if len(each) % size == 0]
        members = np.concatenate([np.zeros(0, int), *whole]).reshape(-1, size)
        values = (
            evaluate(nodes, points[:, members.ravel()], t, [-1]).reshape(members.shape)
            if whole
            else np.zeros((0, size))
        )
        series = values @ np.linalg.inv(legendre.legvander(_gauss(size), size - 1)).T
        is_trail = np.abs(series[:, -1]) < _ROUGH * np.abs(series[:, 1:3]).sum(axis=1)
        is_trail &= np.ptp(values, axis=1) > 1e-12 * np.abs(series[:, 0])
        is_trail &= ~np.ptp(points[states:, members], axis=2).any(axis=0)
        members, series = members[is_trail], series[is_trail].T
        to_masses, to_densities, to_tail = _readings(size, 4 * size)
        s, rows = np.linspace(-1, 1, 4 * size + 1), weights[members]
        table = np.zeros((5, len(members), len(s)))
        table[0] = legendre.legval(s, series)
        table[1, :, :-1], table[1, :, -1] = rows @ to_masses, math.nan
        with np.errstate(all="ignore"):
            table[2] = rows @ to_densities / np.abs(2 * legendre.legval(s, legendre.legder(series)))
        table[3] = np.abs(rows @ to_tail).sum(axis=1, keepdims=True) / size
        return Cells.of_table(table.reshape(5, -1)), np.isin(np.arange(len(weights)), members)

    def _singular(self, roughness: Array) -> dict[int, Array]:
        """The cells of the outermost elements that follow a power."""
        masses, nodes, found = self.weights.sum(axis=1), _gauss(self.weights.shape[1]), {}
        is_first = np.append(True, np.diff(self.owners) > 0)
        is_last = np.roll(is_first, -1)
        totals = np.bincount(self.owners, masses)[self.owners]
        is_rough = (roughness > _ROUGH * masses) & (_ROUGH * masses > 1e-10 * totals)
        # Many sheets share the work, so each gets fewer cells near its edge.
        graded = np.append(0.0, _GRADED[:0:-1][: 2000 if is_first.sum() < 30 else 300][::-1])
        for i in np.flatnonzero(is_rough & (is_first != is_last)).tolist():
            way = 1 if is_first[i] else -1
            moments = [
                self.weights[i] @ ((1 + way * nodes) / 2) ** k / masses[i] for k in (1, 2, 3)
            ]
            if (power := _power_law(*moments)) is not None:
                found[i] = _power_cells(self.edges[i, ::way], masses[i], graded, power)
        return found


@cache
def _gauss(size: int) -> Array:
    return np.asarray(legendre.leggauss(size)[0])


@cache
def _readings(size: int, cells: int) -> tuple[Array, Array, Array]:
    """From the weights of an element of width one: the masses of equal cells, the densities at
    their ends, and the last two Legendre coefficients.
    """
    series = legendre.legvander(_gauss(size), size - 1) * (np.arange(size) + 0.5)
    s = np.linspace(-1, 1, cells + 1)
    below = legendre.legval(s, legendre.legint(series.T, lbnd=-1))
    return np.diff(below), 2 * np.asarray(legendre.legval(s, series.T), float), series[:, -2:]


def _power_cells(ends: Array, mass: float, d: Array, power: tuple[float, float, float]) -> Array:
    """The rows of `Cells` for an element with this power law, at the relative distances `d`."""
    (edge, inner), (a, c, misfit) = ends, power
    x = edge + (inner - edge) * d
    is_new = np.append(True, np.diff(x) != 0)  # Away from zero, rounding merges the nearest.
    x = np.append(x[is_new][:-1], inner)
    d = (x - edge) / (inner - edge)
    scale = mass / (1 / a + c / (a + 1))
    near = scale * d**a * (1 / a + c * d / (a + 1))
    with np.errstate(all="ignore"):
        densities = scale * d ** (a - 1) * (1 + c * d) / abs(inner - edge)
    doubts = near * np.minimum(misfit * (1 - a * np.log(np.maximum(d, 1e-300))), 1)
    doubts[:2] = near[1]  # The first cell is read as flat.
    way = 1 if inner > edge else -1
    masses = np.append(np.diff(near)[::way], math.nan)
    return np.array([x[::way], masses, densities[::way], doubts[::way], 0 * x])


def _power_law(first: float, second: float, third: float) -> tuple[float, float, float] | None:
    """The a and c that give these two moments on (0, 1), and a relative error from the third."""
    if not 0 < third < second < first < 1:
        return None

    def moment(k: int, a: float, c: float) -> float:
        return (1 / (a + k) + c / (a + k + 1)) / (1 / a + c / (a + 1))

    def slope(a: float) -> float:
        return -(1 / (a + 1) - first / a) / (1 / (a + 2) - first / (a + 1))

    # The secant method starts from the pure power with the right mean.
    a = first / (1 - first)
    before = 1.01 * a
    with np.errstate(all="ignore"):
        for _ in range(20):
            now, then = (moment(2, each, slope(each)) - second for each in (a, before))
            if abs(now) < 1e-13 * second or now == then:
                break
            a, before = a - now * (a - before) / (now - then), a
    if not (0 < a < 4 and abs(slope(a)) < 0.9):
        return None
    # The third moment is only about a hundredth as sensitive to the shape as the cdf is.
    return a, slope(a), 300 * abs(moment(3, a, slope(a)) / third - 1)
