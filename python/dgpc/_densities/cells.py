"""One run's law of one quantity, as cells that may overlap and lumps of mass at single places.

The compiled core adds the cells up. cpp/src/numerics/cells.hpp has the cubic within each.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array

_PARTS = 4
"""Pooled points are spaced unevenly, so each gap between them is cut into this many cells."""
_FEWEST = 1500
_NUDGE = 1e-7
"""A density is read this share of a cell inside it, since runs place an edge only to rounding."""
NONE = np.zeros(0)

Scores = tuple[Array, Array, Array, Array]


@record
class Cells:
    """Cell i runs from place i to place i + 1, either way. A mass of NaN means no cell."""

    places: Array
    masses: Array
    densities: Array
    doubts: Array
    """Two rows: what is in doubt of the cdf and of the density at each place, beyond what other
    runs would show."""
    lumps: tuple[Array, Array] = (NONE, NONE)
    """Places and masses: either point masses, or a quadrature rule of a further density."""
    lost: float = 0.0
    """Mass that was left out, and could be anywhere."""

    @classmethod
    def sure(cls, places: Array, masses: Array, densities: Array) -> Cells:
        """Without doubts."""
        return cls(places, masses, densities, np.zeros((2, len(places))))

    @classmethod
    def of_table(cls, table: Array) -> Cells:
        """From five rows, in the order of the fields."""
        return cls(table[0], table[1], table[2], table[3:])

    @property
    def mass(self) -> float:
        return float(np.nansum(self.masses) + self.lumps[1].sum())

    def scaled(self, factor: float) -> Cells:
        masses, densities, doubts = (x * factor for x in (self.masses, self.densities, self.doubts))
        lumps = self.lumps[0], self.lumps[1] * factor
        return Cells(self.places, masses, densities, doubts, lumps, self.lost * factor)

    def losing(self, mass: float) -> Cells:
        return dataclasses.replace(self, lost=self.lost + mass)

    @property
    def ends(self) -> Array:
        finite = self.places[np.isfinite(self.places)]
        return np.array([finite.min(), finite.max()]) if len(finite) else NONE

    def points(self, count: int) -> Array:
        """About this many increasing places, which resolve the sum of the cells."""
        kept = np.isfinite(self.places)
        places, masses = self.places[kept], np.abs(np.nan_to_num(self.masses[kept]))
        steps = np.diff(places)
        if len(places) <= 2 * count and ((steps >= 0).all() or (steps <= 0).all()):
            return np.unique(places)
        count = min(count, max(count // _PARTS, _FEWEST))  # Every cell that overlaps adds work.
        if len(places) > 8 * count:  # No period of the cells fits the golden ratio.
            some = (np.arange(8 * count) * 0.6180339887 % 1 * len(places)).astype(int)
            places, masses = places[some], masses[some]
        order = places.argsort()
        places, levels = places[order], masses[order].cumsum()
        # Half of the points follow the cells, which know the fine features, and half the mass.
        half = max(count // (2 * _PARTS), 2)
        heavy = np.searchsorted(levels, levels[-1] * scores(half, 4.5)[1])
        even = np.linspace(0, len(places) - 1, half).astype(int)
        x = np.unique(np.concatenate([places[heavy], places[even], self.ends]))
        return np.unique(np.interp(np.arange(_PARTS * len(x)) / _PARTS, np.arange(len(x)), x))

    def summed(self, x: Array) -> tuple[Array, Array, Array]:
        """Without the lumps: the masses between the points, and the density and doubts at them.

        A point that is there twice has the density on its left first.
        """
        gaps = np.diff(x)
        above, below = np.append(gaps, 0.0), np.append(0.0, gaps)
        room = np.where(above > 0, above, -below)
        nudges = np.minimum(np.abs(room) / 2, _NUDGE * np.abs(room) + 64 * np.spacing(np.abs(x)))
        probes = x + np.sign(room) * nudges
        masses, densities, *doubts = _core.summed_cells(
            self.places, self.masses, self.densities, self.doubts[0], x, probes
        )
        if self.doubts[1].any():
            parts = self.places, self.masses, self.densities, self.doubts[1]
            doubts.append(_core.summed_cells(*parts, x, probes)[2])
        return masses, densities, np.array([*doubts, np.zeros(len(x))][:2])

    def spreading(self, chosen: np.ndarray) -> Cells:
        """With these lumps read as a rule, in which half of each weight lies on either side."""
        x, weights = (each[chosen] for each in self.lumps)
        if len(x) < 2:
            return self
        masses = (weights[1:] + weights[:-1]) / 2
        masses[0] += weights[0] / 2
        masses[-1] += weights[-1] / 2
        doubts = np.abs(np.gradient(weights)) / 4
        doubts[[0, -1]] += np.abs(weights[[0, -1]]) / 2
        return dataclasses.replace(
            self,
            places=np.concatenate([x, self.places]),
            masses=np.concatenate([masses, [math.nan], self.masses]),
            densities=np.concatenate([weights / np.gradient(x), self.densities]),
            doubts=np.hstack([[doubts, 0 * doubts], self.doubts]),
            lumps=(self.lumps[0][~chosen], self.lumps[1][~chosen]),
            lost=self.lost + float(np.abs(weights[[0, -1]]).sum()) / 2,
        )


def joined(parts: Sequence[Cells]) -> Cells:
    columns = zip(
        *((c.places, c.masses, c.densities, c.doubts, *c.lumps) for c in parts), strict=True
    )
    places, masses, densities, doubts, *lumps = map(np.hstack, columns)
    return Cells(places, masses, densities, doubts, merged(*lumps), sum(c.lost for c in parts))


def merged(places: Array, masses: Array) -> tuple[Array, Array]:
    """Lumps in increasing order, with one for each place."""
    kept = masses != 0
    distinct, which = np.unique(places[kept], return_inverse=True)
    return distinct, np.bincount(which, masses[kept], len(distinct)).astype(np.float64)


@cache
def scores(count: int, reach: float) -> Scores:
    """Even steps z of a standard normal variable, its cdf, its density, and the masses between.

    The masses end with NaN, and keep their digits in both tails.
    """
    z = np.linspace(-reach, reach, count)
    tails = np.array([math.erfc(abs(each) / math.sqrt(2)) / 2 for each in z.tolist()])
    levels = np.where(z < 0, tails, 1 - tails)
    masses = np.where(z[:-1] > 0, -np.diff(tails), np.diff(levels))
    return z, levels, np.exp(-z * z / 2) / math.sqrt(2 * math.pi), np.append(masses, math.nan)


def quantiles(
    places: Array, masses: Array, densities: Array, owners: np.ndarray, q: Array
) -> Array:
    """A row for each run of increasing places. `owners` numbers the runs from 0, place by place."""
    own = np.nan_to_num(masses)
    totals = np.bincount(owners, own)
    shares = own / totals[owners]
    levels = np.maximum.accumulate(np.append(0.0, shares.cumsum()))
    numbers = np.arange(len(totals))
    wanted = numbers[:, None] + q
    firsts, lasts = (np.searchsorted(owners, numbers, side)[:, None] for side in ("left", "right"))
    cell = np.clip(np.searchsorted(levels, wanted) - 1, firsts, lasts - 2)
    width, share = places[cell + 1] - places[cell], levels[cell + 1] - levels[cell]
    with np.errstate(all="ignore"):
        goal = np.clip(np.nan_to_num((wanted - levels[cell]) / share), 0, 1)
        a, b = (densities[cell + end] * width / own[cell] for end in (0, 1))
        is_cubic = (a > 0.1) & (a < 2.5) & (b > 0.1) & (b < 2.5)
    a, b, f = np.where(is_cubic, a, 1.0), np.where(is_cubic, b, 1.0), goal
    for _ in range(3):  # Newton's method, on a cubic that is nearly straight.
        below = f * f * (3 - 2 * f) + f * (1 - f) * (a * (1 - f) - b * f)
        slope = 6 * f * (1 - f) + a * (1 - f) * (1 - 3 * f) + b * f * (3 * f - 2)
        f = np.clip(f - (below - goal) / slope, 0, 1)
    return np.asarray(places[cell] + f * width)
