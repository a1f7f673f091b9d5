"""The distribution of one variable, with bounds on the errors of its cdf and its density.

Every other error follows from those two. A quantile lies where the band around the cdf meets its
level. By parts, the error of E f(x) is at most the integral of the cdf's error times |df|.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .table import Table, at_ends

NEGLIGIBLE = 1e-4
"""This much of a law may lie outside the domain of an expression, as a fitted tail can."""
USELESS = 0.05
"""A probability with a larger error is of no use, and says nothing of the density there."""
_POLE = 10.0
"""A cell that holds a pole may add this many times what its two points show of it."""
_HALVINGS = 60
"""Bisection then has found a kink to rounding."""
_PROBES = 2.0 ** np.arange(-5, 200)
"""How far beyond a table, in units of its width, a function is searched for a change."""
_AIM = 0.6
"""A search ends with this much to spare, since it looks at only some places and levels."""
_CHEAP = 0.02
"""In nominal seconds."""
_SPARED = 2
"""The largest error is passed over, since no table is accurate right at a jump of the density."""
_BANDS = np.array([0.01, 0.05, 0.95, 0.99])


@record
class Marginal:
    table: Table
    cdf_errors: Array
    """At each of the table's points. Beyond the table, that at its end holds."""
    pdf_errors: Array
    doubt: str = ""
    """Why the table cannot be trusted, or the empty string. The errors then mean nothing."""

    @classmethod
    def plain(cls, table: Table, doubt: str = "") -> Marginal:
        """Without errors of its own."""
        return cls(table, np.zeros(len(table.x)), np.zeros(len(table.x)), doubt)

    @cached_property
    def looseness(self) -> float:
        """The typical error of its cdf, by which rival distributions are ranked."""
        return math.inf if self.doubt else self.table.average(np.minimum(self.cdf_errors, 1))

    @cached_property
    def blur(self) -> float:
        """The typical relative error of its density."""
        x = self.table.quantile(np.linspace(0.02, 0.98, 49))
        x = x[~np.isin(x, self.table.atoms[0])]
        ratios = np.minimum(self.pdf_error(x), 1e100) / (self.table.pdf(x) + 1e-100)
        return float(np.median(ratios)) if len(x) else 0.0

    def pdf_error(self, x: Array) -> Array:
        ends = self.table.x
        outside = self.table.outside(x)
        with np.errstate(all="ignore"):  # A falling tail that is denser would hold too much mass.
            most = np.where(outside > 0, self.cdf_error(x) / outside, np.inf)
        edge = np.where(outside > 0, np.interp(x, ends, self.table.density), 0.0)
        error = np.minimum(np.interp(x, ends, self.pdf_errors) + edge, most)
        return np.where(self.cdf_error(x) > USELESS, np.inf, error)

    def cdf_error(self, x: Array) -> Array:
        cell, fraction = self.table.locate(x)
        error = self.cdf_errors[cell] * (1 - fraction) + self.cdf_errors[cell + 1] * fraction
        level = self.table.cdf(x)
        return np.asarray(np.minimum(error, np.maximum(level, 1 - level)))

    def quantile_error(self, q: Array) -> Array:
        table = self.table
        # A distribution function increases, so a bound at one point holds on one side of it too.
        most = np.minimum.accumulate((table.levels + self.cdf_errors)[::-1])[::-1]
        least = np.maximum.accumulate(table.levels - self.cdf_errors)
        x = table.quantile(q)
        low, high = np.interp(q, most, table.x, -np.inf), np.interp(q, least, table.x, None, np.inf)
        # The band is interpolated linearly, and so is the centre that it is measured from.
        centre = np.interp(q, table.levels, table.x)
        error = np.maximum(centre - low, high - centre) + np.spacing(np.abs(x))
        return np.where((q > 0) & (q < 1), error, np.inf)

    def expect(self, function: Nodes) -> tuple[float, float, float]:
        """The mean of a function of variable 0, its error, and the mean of its magnitude.

        They are NaN if the function is not finite on the law.
        """
        whole = self._cut_at_kinks(function)
        table = whole.table
        points, weights = table.rule()
        values = apply(function, points)
        kept = np.isfinite(values) & (weights > 1e-100)
        if not weights[kept].sum() > 1 - NEGLIGIBLE:
            return math.nan, math.nan, math.nan
        terms = np.where(kept, values, 0.0) * weights
        ends = apply(function, table.x)
        with np.errstate(all="ignore"):
            moved = np.abs(np.diff(ends)) * (whole.cdf_errors[1:] + whole.cdf_errors[:-1]) / 2
            # The trapezoidal rule is of a lower order, so a tenth of the gap to it is generous.
            gaps = terms.reshape(2, -1).sum(axis=0) - table.masses * (ends[1:] + ends[:-1]) / 2
            # A cell in which the two rules are far apart holds a pole. Such gaps must not cancel.
            sizes = np.abs(terms).reshape(2, -1).sum(axis=0)
            is_smooth = np.isfinite(moved) & (np.abs(gaps) <= sizes / 10)
            is_smooth |= np.isfinite(moved) & (sizes == 0) & np.isfinite(gaps)
            error = moved[is_smooth].sum() + abs(gaps[is_smooth].sum()) / 10
        error += _POLE * sizes[~is_smooth].sum() + whole._beyond(function)
        size = float(np.abs(terms).sum())
        error += math.inf if (np.isinf(values) & (weights > 1e-100)).any() else 0.0
        return float(terms.sum()), float(error) + 1e-12 * size, size

    def mapped(self, function: Nodes) -> Marginal | None:
        """That of a function of variable 0, if the function never turns back on the law."""
        whole = self._cut_at_kinks(function)
        table = whole.table
        y = apply(function, table.x)
        kept = np.flatnonzero(np.isfinite(y) & (at_ends(table.masses) + table.tails > 1e-15))
        if len(kept) < 2 or table.masses[kept[0] : kept[-1]].sum() < 1 - NEGLIGIBLE:
            return None
        cells = np.arange(kept[0], kept[-1])
        kept = np.append(cells, kept[-1])
        if y[kept[0]] > y[kept[-1]]:
            kept, cells = kept[::-1], cells[::-1]
        y, masses, widths = y[kept], table.masses[cells], np.diff(table.x)[cells]
        if not (np.diff(y) >= -1e-14 * np.abs(y[1:])).all():
            return None
        y = np.maximum.accumulate(y)
        slopes, doubts = _slopes(np.diff(y), widths)
        with np.errstate(all="ignore"):
            stretch = np.where(slopes > 0, 1 / slopes, 0.0)
        density = table.density[kept] * stretch
        lost = abs(1 - masses.sum())
        mapped = Table(y, masses / masses.sum(), density)
        return Marginal(
            mapped,
            whole.cdf_errors[kept] + mapped.coarseness[0] + lost,
            whole.pdf_errors[kept] * stretch + mapped.coarseness[1] + (doubts + lost) * density,
            self.doubt,
        )

    def widened(self, other: Marginal) -> Marginal:
        """With errors that hold whenever those of `other` do."""
        x, table = self.table.x, self.table
        cdf = np.abs(other.table.cdf(x) - table.cdf(x)) + other.cdf_error(x)
        pdf = np.abs(other.table.pdf(x) - table.density) + other.pdf_error(x)
        return Marginal(table, np.maximum(cdf, self.cdf_errors), np.maximum(pdf, self.pdf_errors))

    def floored(self, least: float) -> Marginal:
        """With no tail that is known to better than this probability."""
        floor = least * (self.table.tails < least)
        return dataclasses.replace(self, cdf_errors=np.maximum(self.cdf_errors, floor))

    def _beyond(self, function: Nodes) -> float:
        """What the mass that may lie outside the table adds, where the function first changes."""
        x, total = self.table.x, 0.0
        for end, sign in ((0, -1), (-1, 1)):
            values = apply(function, x[end] + sign * np.append(0, _PROBES) * (x[-1] - x[0]))
            with np.errstate(all="ignore"):
                changes = np.abs(values - values[0])
            changes = changes[np.isfinite(changes) & (changes > 0)]
            total += self.cdf_errors[end] * changes[:1].sum()
        return total

    def _cut_at_kinks(self, function: Nodes) -> Marginal:
        """The same with a further point on either side of each kink and jump of the function."""
        table = self.table
        sides = _sides(function, table.x)
        kink, cell = np.nonzero(sides[:, 1:] != sides[:, :-1])
        if not len(cell):
            return self
        low, high, first = table.x[cell], table.x[cell + 1], sides[kink, cell]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_before = _sides(function, middle)[kink, np.arange(len(kink))] == first
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        x = np.concatenate([table.x, low, high])
        cells = np.concatenate([np.arange(len(table.x)), cell, cell])
        order = np.lexsort((x, cells))
        x, cells = x[order], cells[order]
        spans = np.append(np.diff(table.x), 0.0)[cells]
        fractions = (x - table.x[cells]) / np.where(spans > 0, spans, 1.0)
        own = cells[:-1]
        ends = np.where(cells[1:] > own, 1.0, fractions[1:])
        masses = table.masses[own] * (table.share(own, ends) - table.share(own, fractions[:-1]))
        density, cdf_errors, pdf_errors = (
            each[cells] + fractions * np.append(np.diff(each), 0.0)[cells]
            for each in (table.density, self.cdf_errors, self.pdf_errors)
        )
        return Marginal(Table(x, masses, density), cdf_errors, pdf_errors, self.doubt)


@record
class Goal:
    """What a distribution should achieve: errors within ten times `rtol`."""

    rtol: float
    needs_pdf: bool = True
    """Bands over time read only quantiles, which need far fewer points."""

    @property
    def points(self) -> int:
        """For a table. Interpolation between 12,000 is good to about 1e-7 of the peak."""
        usual = 12_000 if self.needs_pdf else 1500
        return int(usual * min(max(1e-6 / self.rtol, 1.0) ** 0.5, 10.0))

    @property
    def refinement(self) -> int:
        """A factor on the sizes of rules that cost no runs. It is 1 up to the usual rtol."""
        return min(max(round(-math.log10(self.rtol)) - 3, 1), 5)

    def aim(self, spent: float) -> float:
        """The `shortfall` at which to stop. While runs are cheap, it is that of the usual rtol."""
        return _AIM * min(1e-4 / self.rtol, 1.0) if spent < _CHEAP else _AIM

    def shortfall(self, found: Marginal) -> float:
        """The largest error in units of the one allowed.

        That of a density is relative to its peak, and that of a quantile to the spread of the law.
        """
        table = found.table
        x = table.quantile(np.linspace(0.002, 0.998, 250))
        worst = [np.sort(found.cdf_error(x))[-_SPARED]]
        if self.needs_pdf and not table.is_discrete:
            x = x[~np.isin(x, table.atoms[0])]
            density = table.pdf(x)
            # The peak is that of the bulk, since a density may be infinite at an edge.
            peak = density[len(x) // 10 : len(x) - len(x) // 10].max(initial=1e-300)
            errors = np.sort(found.pdf_error(x) / np.maximum(density, peak))
            worst += errors[-_SPARED:][:1].tolist()
        middles = (table.x[1:] + table.x[:-1]) / 2
        gaps = np.abs(middles - table.masses @ middles)
        if (spread := float(np.hypot.reduce(np.sqrt(table.masses) * gaps))) > 0:
            sizes = np.maximum(spread, np.abs(table.quantile(_BANDS) - table.masses @ middles) / 2)
            worst.append((found.quantile_error(_BANDS) / sizes).max())
        return float(np.nan_to_num(np.max(worst) / (10 * self.rtol), nan=math.inf, posinf=math.inf))


def apply(function: Nodes, x: Array) -> Array:
    """The values of a tape whose only variable is number 0."""
    return evaluate(function, [x], 0.0, [-1]).ravel()


def _sides(function: Nodes, x: Array) -> Array:
    """A row for each kink or jump of a function, which changes only where `x` crosses it."""
    values = np.nan_to_num(evaluate(function, [x], 0.0, range(len(function))))
    rows = []
    for number, (operation, a, b, _) in enumerate(function):
        if operation in ("step", "sign", "floor"):
            rows.append(values[number])
        elif operation in ("abs", "atan2"):
            rows.append(values[a] > 0)
        elif operation in ("min", "max"):
            rows.append(values[a] > values[b])
    return np.array(rows, dtype=np.float64).reshape(len(rows), len(x))


def _slopes(rises: Array, widths: Array) -> tuple[Array, Array]:
    """At the ends of cells, from the secants on both sides, and their relative errors."""
    # A cell that is far narrower than its neighbours holds a kink, a jump or a point mass.
    is_real = widths > 1e-6 * np.maximum(at_ends(widths)[1:], at_ends(widths)[:-1])
    with np.errstate(all="ignore"):
        secants = np.pad(np.where(is_real, rises / widths, np.nan), 1, constant_values=np.nan)
        left, right, widths = secants[:-1], secants[1:], np.pad(widths, 1)
        both = (left * widths[1:] + right * widths[:-1]) / (widths[1:] + widths[:-1])
        slopes = np.nan_to_num(np.where(np.isnan(both), np.fmax(left, right), both))
        return slopes, np.nan_to_num(((left - right) / both) ** 2, nan=1e-2, posinf=1.0)
