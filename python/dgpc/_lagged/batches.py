"""Averages along independent batches of long paths, with their errors.

Groups of paths give the error of sampling. Each path is run at two steps with the same noise, and
the bias in the square of the step is extrapolated away and counted.

A spectrum is the transform of the autocovariance under a window that is flat until that has died
away, so it has no bias but the rest that a shorter window shows. Paths are tapered, and both the
taper and the window have the edges of an error function. Next to nothing then leaks from a peak
into a far tail, which keeps a relative error.

Source: D. N. Politis and J. P. Romano, Bias-corrected nonparametric spectral estimation (1995).
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.margins import STALLED
from .._base.record import record
from .._base.system import Array
from .._statistics.sampling import coverage, standard_error
from .pilot import Pilot
from .question import Piece, Question, own, shares
from .site import Site

LANES = 64
"""The paths in one of the core's blocks."""
_FEWEST, _GROUPS = 4, 16
_MOST_NUMBERS = 2**24
"""In the record of one block, which is 128 MB for each thread."""
_WINDOWS = 5.0
"""The length of a record over the width of the window. The window at twice the width must fit into
half the record."""
_LEAKAGE = 1e-14
"""Of a state's largest power: what rounding in the transforms puts at every frequency."""
_SMOOTH, _ROUGH = 0.5, 2.5
"""The error of the step in units of the extrapolation. A bias of first order leaves twice that."""


def most_rows(states: int) -> int:
    return int(2 ** math.floor(math.log2(_MOST_NUMBERS / (LANES * states))))


@record
class Scheme:
    """Paths settle for the time `burn` in steps of `stride`, and are recorded at each `step`."""

    stride: float
    burn: float
    step: float
    width: float
    """The lag by which the autocovariance must have died away, or the width of the window."""
    is_whole: bool
    """Whether the window holds all of the autocovariance, as it must for the lowest frequencies."""

    def finer(self) -> Scheme:
        return dataclasses.replace(self, stride=self.stride / 2, step=self.step / 2)

    def longer(self) -> Scheme:
        return dataclasses.replace(self, burn=2 * self.burn, width=2 * self.width)


class Batches:
    def __init__(self, site: Site, pilot: Pilot, question: Question, scheme: Scheme) -> None:
        self._site, self._pilot, self._question, self.scheme = site, pilot, question, scheme
        self._centre = pilot.points[: site.states].mean(axis=1)
        self._is_random = pilot.sds > 0
        self._bias_share = _SMOOTH if site.is_smooth(pilot.unit) else _ROUGH
        wanted = max(_WINDOWS * scheme.width / scheme.step, 256)
        self._rows = min(2 ** math.ceil(math.log2(0.8 * wanted)), most_rows(site.states))
        self.fits = self._rows >= 0.8 * wanted
        """Whether a record has room in memory."""
        self._width = min(scheme.width, self._rows * scheme.step / _WINDOWS)
        self._roamer = _core.Roamer(site.setup())
        self._rng = np.random.default_rng([4, round(1e3 * abs(math.log(scheme.step)))])
        self._sums: list[Array] = []
        self._blocks = 0

    @property
    def work(self) -> float:
        return self._roamer.work

    def grow(self) -> None:
        """Add half as many paths again or more, or as many of those as there is time for."""
        clock, count = self._site.clock, min(max(self._blocks, _FEWEST), _GROUPS)
        clock.label = f"sampling, {self._blocks * LANES} paths"
        for done in range(max(self._blocks // (2 * _GROUPS), 1)):
            try:
                parts = self._batch(count)
            except OutOfTime:
                if not done:
                    raise
                return
            join = np.add if self._blocks >= _GROUPS else lambda a, b: np.vstack([a, b])
            self._sums = list(map(join, self._sums, parts)) if self._sums else parts
            self._blocks += count

    def _batch(self, blocks: int) -> list[Array]:
        """For the fine step and then for the coarse one: each block's means, sums and unrest."""
        site, roamer, scheme, parts = self._site, self._roamer, self.scheme, []
        starts = np.hstack([site.draw(LANES, self._rng) for _ in range(blocks)])
        if not site.system.noises:  # Chaos needs something to tell its paths apart.
            starts[: site.states] *= 1 + 1e-6 * self._rng.standard_normal(starts.shape[1])
        keys, centre = self._rng.integers(2**63, size=2).tolist(), self._centre.tolist()
        pairs = math.ceil(scheme.burn / scheme.stride / 2)
        for joined in (1, 2):
            burn = _core.Stretch(joined * scheme.stride, 2 * pairs // joined, keys[0], joined == 2)
            points = roamer.move(starts, burn)
            step, rows = joined * scheme.step, self._rows // joined
            stretch = _core.Stretch(step, rows, keys[1], joined == 2)
            if self._question.is_spectrum:
                taper = _taper(rows).tolist()
                ends, means, sums = roamer.periodograms(points, stretch, centre, taper)
            else:
                lags = (self._lags() / step).tolist()
                # The products are thinned out until they cost about as much as the paths.
                stride = 2 * math.ceil(len(lags) * (2 + site.states) / 100) // joined
                ends, means, sums = roamer.products(points, stretch, centre, lags, stride)
            parts += [means, sums, self._shapes(ends) - self._shapes(points)]
        return parts

    def _lags(self) -> Array:
        """Later lags take the value at 1.5 widths, by when nothing changes any more."""
        asked, last = self._question.axis, 1.5 * self._width
        needs_late = self._site.sources or asked[-1] > last
        late = [0.0, last / 2, last] if needs_late else [0.0, 0.0, 0.0]
        return np.append(np.minimum(asked, last), late)

    def _shapes(self, points: Array) -> Array:
        """Two bounded moments of each state in each block."""
        units = np.where(self._is_random, self._pilot.sds, math.inf)[:, None]
        z = (points[: len(units)] - self._centre[:, None]) / units
        shapes = np.vstack([np.tanh(z / 2), np.tanh(z**2 / 8)])
        return np.asarray(shapes.reshape(len(shapes), -1, LANES).mean(axis=2).T)

    def estimate(self) -> tuple[Piece, bool, bool]:
        """Also whether the bias calls for a finer step, and whether the paths are too short."""
        question, site, is_random = self._question, self._site, self._is_random
        rounds = max(self._blocks // _GROUPS, 1)
        means, sums, unrest, coarse_means, coarse_sums, _ = (x / rounds for x in self._sums)
        read = self._spectra if question.is_spectrum else self._covariances
        fine, rest, variances, lasting = read(means, sums, 1)
        bias = (fine - read(coarse_means, coarse_sums, 2)[0]) / 3
        value, scatter = (fine + bias).mean(axis=0), _scatter(fine + bias)
        errors = scatter + self._bias_share * np.abs(bias.mean(axis=0)) + np.abs(rest.mean(axis=0))
        variance = variances.mean(axis=0) * is_random
        if question.is_spectrum:
            errors = errors + _LEAKAGE * variance * self._width
            value = np.maximum(value, 0.0)
        counts = is_random if question.is_spectrum else np.outer(is_random, is_random)
        line = np.where(_clear(lasting) > 0, lasting.mean(axis=0), 0.0).clip(0) * is_random
        piece = Piece(
            np.where(counts, value, 0.0),
            np.where(counts, errors, 0.0),
            self._centre + means.mean(axis=0),
            np.zeros(site.states),
            variance,
            line * bool(site.sources),
            f"averages along {self._blocks * LANES} sampled paths",
            "the same paths at twice the step, and paths pushed far from the law",
        )
        piece = question.with_zeros(piece, site.terms.velocities)
        allowed = question.atol + question.rtol * question.scales(value, variance)
        room = np.where(piece.errors > 0, np.maximum(scatter, allowed / 2), math.inf)
        is_short = shares(_clear(rest), room).max() > 0.5
        if _clear(unrest).max() > 1e-9:
            is_short, piece = True, piece.in_doubt("")
        elif is_short:  # A rest that is plain to see may be the first of many like it.
            piece = dataclasses.replace(piece, errors=piece.errors + STALLED * _clear(rest))
        is_coarse = self._bias_share * shares(_clear(bias), room).max() > 0.7
        return piece, bool(is_coarse), bool(is_short)

    def _covariances(self, means: Array, sums: Array, _: int) -> tuple[Array, Array, Array, Array]:
        """For each group: the values, what they lack, the variances, and the lasting part."""
        size, mean = self._site.states, means.mean(axis=0)
        # This is the product of the means, with each group's share of it to first order.
        half = (means - mean / 2)[:, :, None] * mean
        table = sums.reshape(len(sums), -1, size, size) - (half + half.transpose(0, 2, 1))[:, None]
        is_late = (self._question.axis > 1.5 * self._width)[:, None, None]
        rest = is_late * (table[:, -1] - table[:, -2])[:, None]
        return table[:, :-3], rest, own(table[:, -3]), own(table[:, -1])

    def _spectra(self, means: Array, sums: Array, joined: int) -> tuple[Array, Array, Array, Array]:
        rows, step, mean = self._rows // joined, self.scheme.step * joined, means.mean(axis=0)
        overlap = np.fft.irfft(np.abs(np.fft.rfft(_taper(rows))) ** 2)[: rows // 2]
        table = np.fft.irfft(sums.reshape(len(sums), len(mean), -1))[..., : rows // 2] / overlap
        table -= ((2 * means - mean) * mean)[..., None]
        lags, variances = step * np.arange(rows // 2), table[..., 0].copy()
        short, window, wide = (_edge(10 * (lags / (k * self._width) - 0.6)) for k in (0.6, 1, 2))
        lasting = table @ (wide - window) / (wide - window).sum()
        if self._site.sources and self.scheme.is_whole:
            table -= lasting[..., None]
        used = lags < 1.2 * self._width
        folded = table[..., used] * np.where(lags[used] > 0, 2 * step, step)
        values, rest = np.zeros((2, len(sums), len(self._question.axis), len(mean)))
        for k, omega in enumerate(self._question.axis):
            waves = np.cos(omega * lags[used])
            values[:, k] = folded @ (waves * window[used])
            rest[:, k] = folded @ (waves * (window - short)[used])
        return values, rest, variances, lasting


def _scatter(parts: Array) -> Array:
    """The error of sampling in the mean over the first axis, for all the entries at once."""
    few = 1 + 6 / len(parts) ** 2  # The series for Student's quantile falls short for few groups.
    return few * coverage(parts[0].size, len(parts)) * standard_error(parts)


def _clear(parts: Array) -> Array:
    """How far the mean over the first axis is from zero beyond chance."""
    return np.asarray(np.maximum(np.abs(parts.mean(axis=0)) - 1.25 * _scatter(parts), 0.0))


def _edge(z: Array) -> Array:
    """Falls from one to zero as the tail of a normal law, between z = -6 and z = 6."""
    found = (z < 0).astype(float)
    found[np.abs(z) < 6] = [math.erfc(each) / 2 for each in z[np.abs(z) < 6].tolist()]
    return found


@functools.lru_cache(4)
def _taper(rows: int) -> Array:
    from_end = np.minimum(np.arange(rows), rows - np.arange(rows)) / rows
    return _edge(6 - 60 * from_end)
