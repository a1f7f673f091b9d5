"""The distribution of one variable as a table, with estimates of its errors."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array

_SAFETY = 2.0
_TAIL = 1e-3


@record
class Table:
    """Increasing points, the mass that each stands for, and the density there."""

    x: Array
    masses: Array
    density: Array

    def pdf(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.x, self.density, 0.0, 0.0))

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.x, self._levels))

    def quantile(self, q: Array) -> Array:
        return np.asarray(np.interp(q, self._levels, self.x))

    def expect(self, function: Callable[[Array], Array]) -> float:
        kept = self.masses > 1e-100
        return float(self.masses[kept] @ function(self.x[kept]))

    def mapped(self, function: Callable[[Array], Array]) -> tuple[Table, np.ndarray] | None:
        """The table of a monotonic function of the variable, and the places of its points here."""
        levels = np.cumsum(self.masses)
        inner = np.flatnonzero((levels > 1e-9) & (levels < levels[-1] - 1e-9))
        inner = inner[np.diff(self.x[inner], prepend=-np.inf) > 1e-9 * np.ptp(self.x[inner])]
        y = function(self.x[inner])
        kept = np.flatnonzero(np.isfinite(y))
        if self.masses[inner[kept]].sum() < 1 - 1e-4:
            return None
        kept = kept if y[kept[0]] < y[kept[-1]] else kept[::-1]
        places, y = inner[kept], y[kept]
        if not (np.diff(y) > 0).all():
            return None
        density = self.density[places] * np.abs(np.gradient(self.x[places], y))
        return Table(y, self.masses[places], density), places

    def distance(self, other: Table) -> float:
        """In L1, which is twice the mass by which one density exceeds the other."""
        return float(2 * self.masses @ np.maximum(1 - other.pdf(self.x) / self.density, 0))

    @cached_property
    def _levels(self) -> Array:
        levels = np.cumsum(np.append(0.0, self.masses[1:] + self.masses[:-1]))
        return np.asarray(levels / levels[-1])


class Atoms(Table):
    """A variable that takes only the values `x`."""

    def pdf(self, x: Array) -> Array:
        return np.where(np.isin(x, self.x), np.inf, 0.0)

    def cdf(self, x: Array) -> Array:
        return np.asarray(self._steps[np.searchsorted(self.x, x, side="right")])

    def quantile(self, q: Array) -> Array:
        return np.asarray(self.x[np.searchsorted(self._steps[1:], q)])

    @cached_property
    def _steps(self) -> Array:
        steps = np.cumsum(np.append(0.0, self.masses))
        return np.asarray(steps / steps[-1])


@record
class Uncertainty:
    """The errors of a table, from the two things that are in doubt: the fit and the moments."""

    table: Table
    rivals: Sequence[Table]
    """Other fits to the same moments."""
    shifts: Array
    """Each row is the relative change of the density for the error of one moment."""

    def pdf(self, x: Array) -> Array:
        table = self.table
        # Differences have zeros by chance, so the error is at least its average share.
        share = max(table.masses @ self._gap(rival) for rival in self.rivals)
        local = np.max([np.abs(rival.pdf(x) - table.pdf(x)) for rival in self.rivals], axis=0)
        shifted = np.interp(x, table.x, np.abs(self.shifts).sum(axis=0))
        return np.asarray(_SAFETY * local + (_SAFETY * share + shifted) * table.pdf(x))

    def cdf(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.table.x, self._cdf_errors))

    def quantile(self, q: Array) -> Array:
        table = self.table
        x = table.quantile(q)
        error = self.cdf(x)
        moved = np.maximum(table.quantile(q + error) - x, x - table.quantile(q - error))
        return np.where((q - error > 0) & (q + error < 1), moved, np.inf)

    def expect(self, function: Callable[[Array], Array]) -> float:
        table = self.table
        value = table.expect(function)
        centred = np.where(table.masses > 1e-100, function(table.x) - value, 0.0) * table.masses
        fitted = max(abs(rival.expect(function) - value) for rival in self.rivals)
        grid = abs(centred[::2].sum() - centred[1::2].sum()) + 1e-6 * np.abs(centred).sum()
        return float(_SAFETY * fitted + np.abs(self.shifts @ centred).sum() + grid)

    def _gap(self, rival: Table) -> Array:
        return np.minimum(np.abs(rival.pdf(self.table.x) / self.table.density - 1), 1.0) + 1e-5

    @cached_property
    def _cdf_errors(self) -> Array:
        table = self.table
        levels = table.cdf(table.x)
        local = np.max([np.abs(rival.cdf(table.x) - levels) for rival in self.rivals], axis=0)
        envelope = np.sqrt(levels * (1 - levels))
        bulk = envelope**2 > _TAIL
        floor = ((local[bulk] / envelope[bulk]).max() / 2 + 1e-5) * envelope
        shifted = np.abs(np.cumsum(self.shifts * table.masses, axis=1)).sum(axis=0)
        return np.asarray(_SAFETY * np.maximum(local, floor) + shifted)
