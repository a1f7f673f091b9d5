"""Means and distributions from sampled paths, and the test of another distribution against them.

The paths come from runs with different steps, and fall into independent groups. The error of any
statistic is a multiple of its standard error between the groups, plus the bias of the step. If the
last halving of the step changed it by d, and by r times as much as the halving before, the bias is
about d r / (1 - r).

Source: B. M. Hill, A simple general approach to inference about the tail of a distribution (1975).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .marginal import NEGLIGIBLE, Marginal
from .smoothing import CELLS, WINDOWS, Chart, chosen, smoothers
from .table import Table, nearby

_COVERAGE = 4.0
"""Standard errors in an error. With 16 groups, chance exceeds that once in a thousand times."""
_SURE = 6.5
"""Standard errors beyond which a gap is real, even among the thousands that one test looks at."""
_UNSEEN = 6.0
"""An event that this many paths were expected to show may have been missed."""
_ATOM = 2e-3
"""Equal values with more mass than this are a point mass. Clouds of inputs have lighter ties."""
_GRAIN = 2e-3
"""Inputs are drawn from clouds of points, which can leave a Fourier coefficient of this size."""
_CELLS = 1024
_NEAR_EDGE = 0.05
"""A law goes on to a boundary or a point mass that is within this share of its range."""
_SLOW = 0.6
"""Changes that shrink by less than this are of an order below one, as at an edge."""
_EDGE = 0.25
"""A slow stretch with less than this mass beyond it is taken to reach the edge of the law."""
_OUTER = np.array([1.25, 1.0])
"""Two points beyond such an edge, between which the doubt about it ends."""
_HEAVY = 0.75
"""From this index of a tail, a sampled mean says little. From 1, the mean does not exist."""


@record
class Paths:
    """Each row of `mix` combines the runs: into the value, its last change, and the one before."""

    laws: Sequence[_core.Law]
    mix: Array
    groups: int
    coverage: float = _COVERAGE
    survivors: bool = False
    """Whether the absorbed paths are to be left out."""

    @classmethod
    def of_levels(cls, laws: Sequence[_core.Law], groups: int, survivors: bool) -> Paths:
        """From three runs on the same noise, each with twice the step of the one before."""
        return cls(
            laws, np.array([[1.0, 0, 0], [1, -1, 0], [0, 1, -1]]), groups, _COVERAGE, survivors
        )

    @cached_property
    def arrays(self) -> list[dict[str, Array]]:
        return [law.arrays() for law in self.laws]

    def sample(self, nodes: Nodes, t: float, limits: Sequence[float] = ()) -> Sample | None:
        """`limits` are the levels of the expression's boundaries.

        It is None if the expression is not finite on the paths, or too few have survived.
        """
        runs, is_spread = [], False
        for arrays in self.arrays:
            (values,) = evaluate(nodes, arrays["points"], t, [-1])
            kept, weights = np.isfinite(values), arrays["weights"]
            if self.survivors and "fates" in arrays:
                weights = weights * (arrays["fates"] < 0)
            elif "fates" in arrays:
                stopped = values[(arrays["fates"] >= 0) & (weights > 0)][::16]
                is_spread |= len(np.unique(stopped)) > arrays["fates"].max() + 1
            if weights[~kept].sum() > NEGLIGIBLE * weights.sum():
                return None
            kept &= weights > 1e-60 * weights.max()  # The survivors keep a trace of the others.
            group = (np.arange(len(values)) * self.groups // len(values))[kept]
            if not np.bincount(group, minlength=self.groups).all():
                return None
            weights = weights[kept] / np.bincount(group, weights[kept])[group]
            runs.append((values[kept], weights, group))
        return Sample(self, runs, np.array(limits), is_spread)


@record
class Figures:
    value: Array
    noise: Array
    """One standard error."""
    bias: Array
    sure_bias: Array
    """The part of the last change that noise does not explain."""
    is_slow: bool


@record
class Sample:
    """The values of one expression in each run, with their weights and their groups."""

    paths: Paths
    runs: Sequence[tuple[Array, Array, np.ndarray]]
    limits: Array
    is_spread: bool = False
    """Whether paths were absorbed at different values, which a step places only roughly."""

    @cached_property
    def count(self) -> int:
        """How many paths of equal weight would be as good as the most that a run has."""
        used = (run[1] for run, w in zip(self.runs, self.paths.mix[0], strict=True) if w)
        return round(max(float(weights.sum() ** 2 / (weights @ weights)) for weights in used))

    def mean(self) -> tuple[float, float, float]:
        """With its error, and the mean of the magnitude. The error is inf for too heavy a tail."""
        groups = self.paths.groups
        found = self._figures(np.array([np.bincount(g, x * w, groups) for x, w, g in self.runs]))
        x, weights, _ = max(self.runs, key=lambda run: len(run[0]))
        gaps = np.abs(x - np.median(x))
        top = np.sort(gaps)[-math.isqrt(len(x)) - 1 :]
        # One value more or less, as large as the largest, stands for what the paths have missed.
        missed = (self.paths.coverage - 1) * float((gaps * weights).max()) / groups
        index = float(np.log(top[1:] / top[0]).mean()) if top[0] > 0 else 0.0
        is_heavy = index > _HEAVY and top[-1] > 0.02 * gaps.sum()
        error = self.paths.coverage * found.noise[0] + found.bias[0] + missed
        size = float(np.abs(x) @ weights) / groups
        return float(found.value[0]), math.inf if is_heavy or not top[-1] else float(error), size

    @property
    def is_slow(self) -> bool:
        """Whether somewhere the step leaves a bias that halving hardly removes."""
        return self._levels.is_slow

    @property
    def excess_bias(self) -> float:
        """The bias of the cdf over its noise, in the bulk."""
        found = self._levels
        return float(found.sure_bias.mean() / (found.noise.mean() + 1 / self.count))

    @property
    def looseness(self) -> float:
        """That of the `marginal`, without the work of a density."""
        return self._marginal(*np.zeros((2, len(self._points)))).looseness

    @property
    def has_atoms(self) -> bool:
        return bool((np.diff(self._points) == 0).any())

    @cached_property
    def marginal(self) -> Marginal:
        return self._marginal(*self._densities[:2])

    @cached_property
    def cautious(self) -> Marginal:
        """With errors that allow for fine features in the density."""
        return self._marginal(*self._densities[::2])

    def _marginal(self, density: Array, density_errors: Array) -> Marginal:
        x, found = self._points, self._levels
        levels = np.maximum.accumulate(np.clip(found.value, 0, 1))
        levels[0], levels[-1] = 0.0, 1.0
        errors = self.paths.coverage * nearby(found.noise, len(x) // 200) + found.bias
        errors += np.abs(levels - found.value) + self._ties + self.unseen
        if found.is_slow:
            # The edge moves with the step, and eight times its last moves bound where it ends up.
            ends = np.array([(run[0].min(), run[0].max()) for run in self.runs])
            room = 8 * np.ptp(ends, axis=0) + 8 * np.spacing(np.abs(x).max())
            x = np.concatenate([x[0] - room[0] * _OUTER, x, x[-1] + room[1] * _OUTER[::-1]])
            errors = np.pad(np.pad(errors, 1, "edge"), 1, constant_values=self.unseen)
            levels, density = np.pad(levels, 2, "edge"), np.pad(density, 2)
            density_errors = np.pad(np.pad(density_errors, 1, "edge"), 1)
        return Marginal(Table(x, np.diff(levels), density), errors, density_errors)

    def disputes(self, other: Marginal) -> bool:
        """Whether the paths contradict a distribution, beyond the errors of both.

        The masses of windows of every width show shoulders, cusps and point masses. The Fourier
        coefficients show ripples, whose signal is spread over the whole law.
        """
        x = self._probes
        claimed, slack = other.table.cdf(x), other.cdf_error(x) + self._ties
        # Where the step leaves the cdf in doubt, it leaves every window that ends there in doubt.
        is_coarse = self.is_slow or self.is_spread
        slack = slack + self._levels.bias * is_coarse
        found = self._levels
        allowed = _SURE * found.noise + found.bias + slack + self.unseen
        if (np.abs(found.value - claimed) > allowed).any():
            return True
        for width in 4 ** np.arange(int(math.log(len(x), 4)) + 1):
            if width < len(x):
                found = self._figures(self._below[..., width:] - self._below[..., :-width])
                allowed = _SURE * found.noise + found.bias + slack[width:] + slack[:-width]
                gap = np.abs(found.value - claimed[width:] + claimed[:-width])
                if (gap > allowed + 2 * self.unseen).any():
                    return True
        return not is_coarse and self._has_ripples(other)

    def _has_ripples(self, other: Marginal) -> bool:
        low, high = other.table.quantile(np.array([0.005, 0.995]))
        x = np.linspace(low, high, _CELLS + 1)
        if not (np.diff(x) > 0).all() or len(other.table.atoms[0]):
            return False
        spectra = np.fft.rfft(np.diff(self._counted(x)), 2 * _CELLS)
        claimed = np.fft.rfft(np.diff(other.table.cdf(x)), 2 * _CELLS)
        slack = other.pdf_error(x).mean() * (high - low) + 2 * self.unseen + _GRAIN
        for part in (np.real, np.imag):
            found = self._figures(part(spectra))
            if (
                np.abs(found.value - part(claimed)) > _SURE * found.noise + found.bias + slack
            ).any():
                return True
        return False

    @property
    def unseen(self) -> float:
        """The probability of what the paths may have missed altogether."""
        return _UNSEEN * self.paths.coverage / _COVERAGE / self.count

    @cached_property
    def _points(self) -> Array:
        """Quantiles of all runs together, which crowd into the tails. A point mass has two."""
        values = np.sort(np.concatenate([run[0] for run in self.runs]))
        shares = (1 - np.cos(np.linspace(0, np.pi, min(_CELLS, self.count // 8 + 1) + 1))) / 2
        x = np.unique(values[np.rint(shares * (len(values) - 1)).astype(int)])
        ties = np.searchsorted(values, x, "right") - np.searchsorted(values, x)
        is_atom = ties > max(_ATOM * len(values), len(self.runs))
        atoms = x[is_atom | np.isin(x, self.limits)]
        x = np.union1d(x, _reaching(x[[0, -1]], self.limits))
        beside = np.isin(x, atoms)
        halfway = ((x[1:] + x[:-1]) / 2)[beside[1:] | beside[:-1]]
        x = np.sort(np.append(np.union1d(x, halfway), atoms))
        return x if len(x) > 1 else np.repeat(x, 2)

    @cached_property
    def _probes(self) -> Array:
        """The same, with the first point of a point mass just below it."""
        x = self._points
        return np.where(np.append(np.diff(x) == 0, False), np.nextafter(x, -np.inf), x)

    @cached_property
    def _below(self) -> Array:
        """The cdf at each point, in each run and group."""
        return self._counted(self._probes)

    @cached_property
    def _ties(self) -> Array:
        """The mass at each point that is too light to be a point mass, and so is spread out."""
        x = self._points
        values, weights, _ = self.runs[0]
        place = np.minimum(np.searchsorted(x, values), len(x) - 1)
        ties = np.bincount(place, weights * (x[place] == values), len(x)) / self.paths.groups
        return nearby(np.where(np.append(np.diff(x) == 0, False), 0.0, ties), 2)

    @cached_property
    def _levels(self) -> Figures:
        return self._figures(self._below, len(self._points) // 40, is_cdf=True)

    def _counted(self, x: Array) -> Array:
        size, groups = len(x) + 1, self.paths.groups
        counts = [
            np.bincount(group * size + np.searchsorted(x, values), weights, groups * size)
            for values, weights, group in self.runs
        ]
        return np.asarray(np.cumsum(np.reshape(counts, (-1, groups, size)), axis=2)[..., :-1])

    def _figures(self, values: Array, reach: int = 0, *, is_cdf: bool = False) -> Figures:
        """From statistics by run and group. Those within `reach` places share their changes."""
        mixed = np.tensordot(self.paths.mix, values.reshape(*values.shape[:2], -1), 1)
        means, noises = mixed.mean(axis=1), mixed.std(axis=1, ddof=1) / math.sqrt(mixed.shape[1])
        last, before, noise = (nearby(np.abs(x), reach) for x in (*means[1:], noises[1]))
        # A tie that crosses a point between two runs changes the cdf there at one stroke.
        is_sure = last > _SURE * noise + self.unseen + (2 * self._ties.max() if reach else 0.0)
        ratio = np.where(is_sure, np.minimum((last + noise) / (before + 1e-300), 0.98), 0.0)
        bias = np.maximum(last * np.maximum(2 * ratio / (1 - ratio), 1), before / 8)
        slow = np.flatnonzero(ratio > _SLOW)
        if is_cdf and len(slow):
            # Steps pile up paths short of an edge that they cannot resolve, and the truth goes on.
            if means[0, slow[0]] < _EDGE:
                bias[: slow[0] + 1] = bias[slow].max()
            if means[0, slow[-1]] > 1 - _EDGE:
                bias[slow[-1] :] = bias[slow].max()
        sure = np.maximum(last - 3 * noise, 0)
        return Figures(means[0], noises[0], bias, sure, bool(len(slow)))

    @cached_property
    def _densities(self) -> Array:
        """At each point: the density, its error and a cautious error."""
        x, groups = self._points, self.paths.groups
        atoms = x[1:][np.diff(x) == 0]
        runs = [tuple(part[~np.isin(run[0], atoms)] for part in run) for run in self.runs]
        values = np.sort(max((run[0] for run in runs), key=len))
        if len(values) < 2 or values[0] == values[-1]:
            return np.zeros((3, len(x)))
        low, high = _reaching(values[[0, -1]], np.append(atoms, self.limits))
        chart = Chart.of(values[(np.arange(256) * 2 + 1) * len(values) // 512], low, high)
        counts = []
        for own, weights, group in runs:
            cell = np.clip(chart.forward(own), 0, CELLS - 1).astype(int)
            counts.append(np.bincount(group * CELLS + cell, weights, groups * CELLS))
        found = np.empty((3, len(WINDOWS), CELLS + 1))
        least = self.unseen / _COVERAGE + float(self._ties.max()) / 2
        for number, (reach, weights) in enumerate(zip(WINDOWS, smoothers(), strict=True)):
            figures = self._figures(np.reshape(counts, (-1, groups, CELLS)) @ weights.T, reach // 4)
            noise = nearby(figures.noise, reach // 4) + least * weights.max(axis=1)
            found[:, number] = figures.value, noise, figures.bias
        places, slopes = chart.forward(x), chart.slope(np.clip(x, low, high))
        parts = chosen(found, self.paths.coverage)
        density, *errors = (np.interp(places, np.arange(CELLS + 1), row) * slopes for row in parts)
        kept = np.where((x >= low) & (x <= high), np.maximum(density, 0), 0.0)
        return np.array([kept, *(error + np.abs(kept - density) for error in errors)])


def _reaching(ends: Array, edges: Array) -> Array:
    """The ends of the sampled values, each moved out to a known edge of the law that is near."""
    room = _NEAR_EDGE * (ends[1] - ends[0])
    low = max((x for x in edges if 0 <= ends[0] - x <= room), default=ends[0])
    high = min((x for x in edges if 0 <= x - ends[1] <= room), default=ends[1])
    return np.array([low, high])
