"""The distribution of one variable, as masses in adjoining cells.

Within a cell the density is linear. With k = (p1 - p0) / (p1 + p0) for the densities at its ends,
the share of its mass below the fraction f of its width is f + k f (f - 1). A cell of no width is a
point mass, or a jump of the density.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array

Function = Callable[[Array], Array]


@record
class Table:
    x: Array
    """The ends of the cells, which never decrease."""
    masses: Array
    """One for each cell. They add up to one."""
    density: Array
    """At each of `x`, without the point masses."""
    is_curved: bool = False
    """Whether the masses are so exact that `pdf` may take the parabola which matches them."""

    @classmethod
    def of_atoms(cls, places: Array, masses: Array) -> Table:
        x = np.repeat(places, 2)
        cells = np.zeros(len(x) - 1)
        cells[::2] = masses / masses.sum()
        return cls(x, cells, np.zeros(len(x)))

    @cached_property
    def levels(self) -> Array:
        """The mass up to each of `x`."""
        levels = np.cumsum(np.append(0.0, self.masses))
        return np.asarray(levels / levels[-1])

    @cached_property
    def tails(self) -> Array:
        """The mass on the lighter side of each of `x`, which keeps its digits in both tails."""
        above = np.cumsum(np.append(0.0, self.masses[::-1]))[::-1]
        return np.asarray(np.minimum(self.levels, above))

    @cached_property
    def atoms(self) -> tuple[Array, Array]:
        """The places of the point masses, and their masses."""
        cells = np.flatnonzero((np.diff(self.x) == 0) & (self.masses > 0))
        places, which = np.unique(self.x[cells], return_inverse=True)
        return places, np.bincount(which, self.masses[cells], len(places)).astype(np.float64)

    @property
    def is_discrete(self) -> bool:
        return bool(self.atoms[1].sum() > 1 - 1e-9)

    @cached_property
    def coarseness(self) -> tuple[Array, Array]:
        """What interpolation loses of the cdf and of the density, near each of `x`.

        It shows in how far the mass of a cell is from that under a linear density.
        """
        widths = np.diff(self.x)
        bends = np.abs(self.masses - widths * (self.density[1:] + self.density[:-1]) / 2)
        bends = np.maximum(bends - 1e-14 * self.tails[1:], 0)  # That much is rounding.
        bends = np.where(widths > 1e3 * np.spacing(np.abs(self.x[1:])), bends, 0.0)
        rounding = 2 * np.spacing(np.abs(self.x)) * self.density
        cdf = nearby(at_ends(np.minimum(bends, self.masses)), 8) + np.minimum(rounding, self.tails)
        pdf = 2 * bends / np.maximum(widths, 1e-300)
        if self.is_curved:  # What a parabola loses shows in how the curvature changes.
            wide = np.flatnonzero(pdf)
            with np.errstate(all="ignore"):
                ratios = (widths[wide][1:] / widths[wide][:-1]) ** 2
                own = self._bulges[wide]
                after, before = (
                    np.abs(own[:-1] - own[1:] / ratios),
                    np.abs(own[1:] - own[:-1] * ratios),
                )
            if len(wide) > 1:
                changes = np.fmax(np.append(after, 0.0), np.append(0.0, before))
                pdf[wide] = np.where(own == 0, pdf[wide], 2 * np.fmin(pdf[wide], changes))
        return cdf, nearby(at_ends(pdf), 8)

    def pdf(self, x: Array) -> Array:
        if self.is_discrete:
            return np.where(np.isin(x, self.atoms[0]), np.inf, 0.0)
        density = np.interp(x, self.x, self.density)
        if self.is_curved:
            cell, fraction = self.locate(x)
            density = np.maximum(density + 4 * fraction * (1 - fraction) * self._bulges[cell], 0)
        return np.where(self.outside(x) > 0, 0.0, density)

    def outside(self, x: Array) -> Array:
        """Positive by how far each point lies beyond the ends, which are known only to rounding."""
        low, high = self.x[[0, -1]]
        return np.asarray(np.maximum(low - 1e-13 * abs(low) - x, x - high - 1e-13 * abs(high)))

    def cdf(self, x: Array) -> Array:
        cell, fraction = self.locate(x)
        below, above = self.levels[cell], self.levels[cell + 1]
        return np.asarray(below + (above - below) * self.share(cell, fraction))

    def quantile(self, q: Array) -> Array:
        cell = np.searchsorted(self.levels[1:], np.maximum(q, 1e-300))
        below, above, k = self.levels[cell], self.levels[cell + 1], self._tilts[cell]
        share = np.clip((q - below) / np.maximum(above - below, 1e-300), 0, 1)
        root = np.sqrt(np.maximum((1 - k) ** 2 + 4 * k * share, 0))
        fraction = np.minimum(2 * share / np.maximum(1 - k + root, 1e-300), 1)
        return np.asarray(self.x[cell] + fraction * np.diff(self.x)[cell])

    def locate(self, x: Array) -> tuple[np.ndarray, Array]:
        """The cell of each point, and the fraction of its width that lies below the point."""
        cell = np.clip(np.searchsorted(self.x, x, side="right") - 1, 0, len(self.masses) - 1)
        low, high = self.x[cell], self.x[cell + 1]
        with np.errstate(all="ignore"):
            return cell, np.where(x >= high, 1.0, np.clip((x - low) / (high - low), 0, 1))

    def share(self, cell: np.ndarray, fraction: Array) -> Array:
        return np.asarray(fraction + self._tilts[cell] * fraction * (fraction - 1))

    def rule(self) -> tuple[Array, Array]:
        """Two Gauss points in each cell, and their weights."""
        offsets = np.array([[-1.0], [1.0]]) / math.sqrt(3)
        points = self.x[:-1] + np.diff(self.x) * (1 + offsets) / 2
        return points.ravel(), (self.masses * (1 + offsets * self._tilts) / 2).ravel()

    def average(self, values: Array) -> float:
        """The mean of something that is given at each of `x`."""
        return float(self.masses @ (values[1:] + values[:-1]) / 2)

    def distance(self, other: Table) -> float:
        """In L1, which is twice the mass by which one density exceeds the other."""
        return 2 * self.average(np.maximum(1 - other.pdf(self.x) / self.density, 0))

    @cached_property
    def _bulges(self) -> Array:
        """How far the parabola with a cell's mass lies above the linear density, at its middle."""
        widths, means = np.diff(self.x), (self.density[1:] + self.density[:-1]) / 2
        is_real = widths > 1e6 * np.spacing(np.abs(self.x[1:]))
        bulges = 1.5 * (self.masses / np.where(is_real, widths, 1.0) - means)
        return np.where(is_real & (np.abs(bulges) < means / 2), bulges, 0.0)

    @cached_property
    def _tilts(self) -> Array:
        low, high = self.density[:-1], self.density[1:]
        return np.asarray((high - low) / np.maximum(high + low, 1e-300))


def nearby(sizes: Array, reach: int) -> Array:
    """The largest of the sizes within `reach` places of each. A difference has zeros by chance."""
    largest, span = np.concatenate([sizes[:1].repeat(reach), sizes, sizes[-1:].repeat(reach)]), 1
    while span <= 2 * reach:  # Each entry is the largest of `span`, which doubles.
        shift = min(span, 2 * reach + 1 - span)
        largest, span = np.maximum(largest[shift:], largest[:-shift]), span + shift
    return largest


def at_ends(sizes: Array) -> Array:
    """From a size for each cell, the larger of the two beside each end."""
    return np.asarray(np.maximum(np.append(sizes, 0.0), np.append(0.0, sizes)))
