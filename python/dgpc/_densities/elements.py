"""Reads the density of a state from the law of a run on the Fokker-Planck grid.

Such a law has, for each node of the rule in the parameters, the Gauss-Legendre points of adjoining
elements and then up to two point masses. An element's weights w_i at the local points s_i give the
Legendre series of its density, whose coefficients are (k + 1/2) sum(w_i P_k(s_i)).

Where noise dies at an edge, the density can be infinite, like d^(a - 1) at the distance d. No
polynomial follows that, so the outermost element is then read as d^(a - 1) (1 + c d), with a and c
from its first two moments.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from .. import _core
from .._base.system import Array
from .table import at_ends
from .whole import POINTS

_ROUGH = 1e-3
"""An outermost element is singular if its last coefficients are above this share of its mass."""
_GRADED = 0.9 ** np.arange(1, 2000)
"""The points that close in on a singular edge, in widths of its element. They end near 1e-90."""


class Elements:
    """The sum over the grids of one run."""

    def __init__(self, sheets: list[_Sheet]) -> None:
        self._sheets = sheets

    @classmethod
    def of(cls, law: _core.Law, variable: int, resolution: int) -> Elements | None:
        """None if this variable is not the one on the grid."""
        arrays = law.arrays()
        x, weights = arrays["points"][variable], arrays["weights"] / arrays["weights"].sum()
        others = np.delete(arrays["points"], variable, axis=0)
        starts = np.flatnonzero((np.diff(others, axis=1) != 0).any(axis=0)) + 1
        nodes, sheets = legendre.leggauss(resolution)[0], []
        for own, masses in zip(np.split(x, starts), np.split(weights, starts), strict=True):
            count = len(own) // resolution
            rows = own[: count * resolution].reshape(count, resolution)
            middles, halves = (rows[:, -1] + rows[:, 0]) / 2, (rows[:, -1] - rows[:, 0]) / 2
            halves = halves / nodes[-1]
            gaps = np.abs(middles[:, None] + halves[:, None] * nodes - rows).max(axis=1)
            slack = 1e-8 * halves + 1e-14 * np.abs(middles)
            is_grid = (halves > 0).all() and (gaps <= slack).all() and (np.diff(middles) > 0).all()
            if not count or len(own) % resolution > 2 or not is_grid:
                return None
            edges = np.append(middles - halves, middles[-1] + halves[-1])
            edges[np.abs(edges) < np.append(slack, slack[-1])] = 0.0
            sheets.append(_Sheet(edges, nodes, masses, own[count * resolution :]))
        return cls(sheets)

    @property
    def points(self) -> Array:
        each = max(POINTS // len(self._sheets), 500)
        x = np.unique(np.concatenate([sheet.points(each) for sheet in self._sheets]))
        x = np.append(x[: -1 : max(len(x) // POINTS, 1)], x[-1])
        atoms = np.unique(np.concatenate([sheet.places for sheet in self._sheets]))
        return np.sort(np.append(np.union1d(x, atoms), atoms))

    def cells(self, x: Array) -> tuple[Array, Array, Array]:
        levels, density, doubts = np.sum([sheet.at(x) for sheet in self._sheets], axis=0)
        masses = np.diff(levels)
        for sheet in self._sheets:
            np.add.at(masses, np.searchsorted(x, sheet.places), sheet.atoms)
        # At a singular edge itself, the density is that of the cell beside it.
        with np.errstate(all="ignore"):
            means = at_ends(np.where(np.diff(x) > 0, masses / np.diff(x), 0.0))
        return masses, np.where(np.isfinite(density), density, means), doubts


class _Sheet:
    """One grid."""

    def __init__(self, edges: Array, nodes: Array, weights: Array, places: Array) -> None:
        count, size = len(edges) - 1, len(nodes)
        self.places, self.atoms = places, weights[count * size :]
        for place in places:
            edges[0 if place < edges[1] and place - edges[0] < edges[-1] - place else -1] = place
        self._edges = edges
        rows = weights[: count * size].reshape(count, size)
        self._masses = rows.sum(axis=1)
        self._series = (rows @ legendre.legvander(nodes, size - 1) * (np.arange(size) + 0.5)).T
        self._roughness = np.abs(self._series[-2:]).sum(axis=0) / size
        self._powers: dict[int, tuple[float, float, float]] = {}
        for end, distances in ((0, (1 + nodes) / 2), (-1, (1 - nodes) / 2)):
            if count > 1 and self._roughness[end] > _ROUGH * self._masses[end] > 1e-10:
                moments = [rows[end] @ distances**k / self._masses[end] for k in (1, 2, 3)]
                if (power := _power_law(*moments)) is not None:
                    self._powers[end] = power

    def points(self, about: int) -> Array:
        edges, count = self._edges, len(self._masses)
        each = min(max(about // count, 8), 256)
        parts = [np.interp(np.arange(count * each + 1) / each, np.arange(count + 1), edges)]
        for end in self._powers:
            inner = edges[1] if end == 0 else edges[-2]
            parts.append(edges[end] + (inner - edges[end]) * _GRADED)
        return np.concatenate(parts)

    def at(self, x: Array) -> Array:
        """Without the point masses: the cdf, the density, and what is in doubt of the cdf."""
        edges = self._edges
        element = np.clip(np.searchsorted(edges, x, side="right") - 1, 0, len(edges) - 2)
        widths = np.diff(edges)[element]
        s = np.clip(2 * (x - edges[element]) / widths - 1, -1, 1)
        within = legendre.legval(s, legendre.legint(self._series, lbnd=-1)[:, element], False)
        density = 2 * legendre.legval(s, self._series[:, element], False) / widths
        doubts = self._roughness[element]
        for end, (a, c, misfit) in self._powers.items():
            own, mass = element == end % len(self._masses), self._masses[end]
            d = np.clip(np.abs(x[own] - edges[end]) / widths[own], 0, 1)
            scale = mass / (1 / a + c / (a + 1))
            near = scale * d**a * (1 / a + c * d / (a + 1))
            within[own] = near if end == 0 else mass - near
            with np.errstate(all="ignore"):
                density[own] = scale * d ** (a - 1) * (1 + c * d) / widths[own]
            doubts[own] = near * np.minimum(misfit * (1 - a * np.log(np.maximum(d, 1e-300))), 1)
        is_inside = (x >= edges[0]) & (x <= edges[-1])
        below = np.cumsum(np.append(0.0, self._masses))[element]
        return np.array([below + within, np.where(is_inside, density, 0.0), doubts * is_inside])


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
