"""Two times of any stationary model, from averages along long sampled paths.

Independent groups of paths give the error of sampling. Each path is run at two steps with the same
noise, and the bias in the square of the step is extrapolated away and counted.

A spectrum is the transform of the autocovariance under a window that is flat until that has died
away, so it has no bias but the rest that a longer window shows. Paths are tapered, and both the
taper and the window have the edges of an error function. Next to nothing then leaks from a peak
into a far tail, which keeps a relative error.

Source: D. N. Politis and J. P. Romano, Bias-corrected nonparametric spectral estimation, Journal of
Time Series Analysis 16 (1995).
"""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.system import Array
from .._statistics.sampling import coverage, standard_error
from .pilot import PACE, Pilot
from .question import OUT_OF_TIME, Piece, Question, own, shares
from .site import Site

_GROUPS, _LANES = 16, 64
_MOST_NUMBERS = 2**24
"""In the record of one block of paths, which is 128 MB for each thread."""
_BURN_IN = 3.0
"""In units of the time in which the pilot's paths settled to within about a tenth."""
_FASTEST = 0.35
"""The highest frequency times the step. Faster ones are aliased."""
_MOST_HALVINGS = 4
"""Of the step, for the sake of high frequencies."""
_LEAKAGE = 1e-14
"""Of the peak of a spectrum: what rounding in the transforms puts at every frequency."""


class Sampled:
    def __init__(self, site: Site, pilot: Pilot) -> None:
        self.site = site
        self.pilot = pilot

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        if is_spectrum:  # Nothing is known of its peaks.
            return np.ones((len(axis), 1))
        pilot = self.pilot
        step = PACE * pilot.unit
        longest = min(2 * pilot.time / step, _MOST_NUMBERS / _LANES / self.site.states / 4)
        lags = np.minimum(axis / step, longest)
        known, back = np.unique(lags, return_inverse=True)
        centre = pilot.points[: self.site.states].mean(axis=1)
        stretch = _core.Stretch(step, math.ceil(3 * longest) + 8, 3, False)
        roamer, stride = _core.Roamer(self.site.setup()), math.ceil(longest / 16)
        sums = roamer.products(pilot.points, stretch, centre.tolist(), known.tolist(), stride)[2]
        values = own(sums.mean(axis=0).reshape(len(known), len(centre), len(centre)))
        values = values - values[-1]
        return np.where(np.abs(values) > 0.06 * values[0], values, 0.0)[back]

    def answer(self, question: Question) -> Piece:
        step, memory = PACE * self.pilot.unit / 2, self.pilot.time
        if question.is_spectrum:
            step = min(
                step, max(_FASTEST / max(question.axis.max(), 1e-300), step / 2**_MOST_HALVINGS)
            )
        best: Piece | None = None
        reason, batches = OUT_OF_TIME, _Batches(self, question, step, memory)
        try:
            while True:
                self.site.clock.label = f"sampling, {batches.paths} paths"
                try:
                    batches.grow()
                except SolverError:
                    if step < 1e-2 * PACE * self.pilot.unit:
                        raise
                    batches = _Batches(self, question, step := step / 2, memory)
                    continue
                piece, bias, is_short = batches.estimate()
                if is_short:
                    piece = piece.in_doubt("")
                if best is None or _worth(question, piece) <= _worth(question, best):
                    best = piece
                if _worth(question, piece) <= (np.isinf(batches.beyond).sum(), 1.0):
                    reason = "The steps of sampled paths are too long for such high frequencies."
                    break
                if is_short or bias > 1:
                    step, memory = (step, 2 * memory) if is_short else (step / 2, memory)
                    batches = _Batches(self, question, step, memory)
        except OutOfTime:
            if best is None:
                raise
        except _TooLong:
            reason = "The model's time scales are too far apart for sampled paths."
        if best is None:
            raise SolverError(f"no answer was found. {reason}")
        return dataclasses.replace(best, reason=reason)


class _TooLong(Exception):
    """The record of a path would not fit in memory."""


def _worth(question: Question, piece: Piece) -> tuple[int, float]:
    excesses = question.excesses(piece)
    is_known = np.isfinite(excesses)
    return int((~is_known).sum()), float(excesses[is_known].max(initial=0.0))


class _Batches:
    """Sums over batches of fresh paths, at one step. `memory` is the time in which paths forget."""

    def __init__(self, route: Sampled, question: Question, step: float, memory: float) -> None:
        self._site, self._question, self._step = route.site, question, step
        self._pilot, self._memory = route.pilot, memory
        self._centre = route.pilot.points[: route.site.states].mean(axis=1)
        self._is_random = route.pilot.sds > 0
        self._burn = 2 * math.ceil(_BURN_IN * memory / step / 2)
        room = _MOST_NUMBERS // (_LANES * route.site.states)
        self._rows = min(
            2 ** math.ceil(math.log2(max(4 * self._burn, 512))), 2 ** int(math.log2(room))
        )
        # Later lags take the value at the last one, by when nothing changes any more.
        self._longest = min(2 * self._burn, self._rows // 2) * step
        self._roamer = _core.Roamer(route.site.setup())
        self._rng = np.random.default_rng(4)
        self._sums: list[Array] = []
        self._count = 0
        self.beyond = np.zeros((len(question.axis), route.site.states))
        """Infinite for the frequencies that the step does not resolve."""
        if question.is_spectrum:
            self.beyond[question.axis * step > 2 * _FASTEST] = math.inf
            self.beyond[:, ~self._is_random] = 0.0

    @property
    def paths(self) -> int:
        return self._count * _GROUPS * _LANES

    def grow(self) -> None:
        """Add half as many batches again, or as many of those as there is time for."""
        if self._rows * self._step < 6 * self._memory:
            raise _TooLong
        clock = self._site.clock
        for done in range(self._count // 2 + 1):
            try:
                parts = self._batch()
            except OutOfTime:
                if not done:
                    raise
                return
            self._sums = (
                [a + b for a, b in zip(self._sums, parts, strict=True)] if self._sums else parts
            )
            self._count += 1
            clock.fraction = (
                1 - clock.remaining / clock.seconds if clock.seconds < math.inf else 0.0
            )

    def _batch(self) -> list[Array]:
        """For the fine step and then for the coarse one: each group's means, sums and unrest."""
        site, roamer, centre, parts = self._site, self._roamer, self._centre.tolist(), []
        starts = np.hstack([site.draw(_LANES, self._rng) for _ in range(_GROUPS)])
        if not site.system.noises:  # Chaos needs something to tell its paths apart.
            starts[: site.states] *= 1 + 1e-6 * self._rng.standard_normal(starts.shape[1])
        keys = self._rng.integers(2**63, size=2).tolist()
        for joined in (1, 2):
            step, rows = joined * self._step, self._rows // joined
            points = roamer.move(
                starts, _core.Stretch(step, self._burn // joined, keys[0], joined == 2)
            )
            stretch = _core.Stretch(step, rows, keys[1], joined == 2)
            if self._question.is_spectrum:
                ends, means, sums = roamer.periodograms(
                    points, stretch, centre, _taper(rows).tolist()
                )
            else:
                lags = (self._lags() / step).tolist()
                stride = 2 * math.ceil(len(lags) * (2 + site.states) / 40) // joined
                ends, means, sums = roamer.products(points, stretch, centre, lags, stride)
            parts += [means, sums, self._shapes(ends) - self._shapes(points)]
        return parts

    def _lags(self) -> Array:
        late = [0.0, self._longest / 2, self._longest]
        return np.append(np.minimum(self._question.axis, self._longest), late)

    def _shapes(self, points: Array) -> Array:
        """Two bounded moments of each state in each group."""
        units = np.where(self._is_random, self._pilot.sds, math.inf)[:, None]
        z = (points[: len(units)] - self._centre[:, None]) / units
        shapes = np.vstack([np.tanh(z / 2), np.tanh(z**2 / 8)])
        return np.asarray(shapes.reshape(-1, _GROUPS, _LANES).mean(axis=2).T)

    def estimate(self) -> tuple[Piece, float, bool]:
        """Also the bias against what more paths could reach, and whether paths are too short."""
        question, site = self._question, self._site
        means, sums, unrest, coarse_means, coarse_sums, _ = (x / self._count for x in self._sums)
        read = self._spectra if question.is_spectrum else self._covariances
        fine, rest, variances, lasting = read(means, sums, 1)
        bias = (fine - read(coarse_means, coarse_sums, 2)[0]) / 3
        values = fine + bias
        factor = coverage(values[0].size, _GROUPS)
        scatter, value = factor * standard_error(values), values.mean(axis=0)
        errors = scatter + np.abs(bias.mean(axis=0)) + np.abs(rest.mean(axis=0))
        variance = variances.mean(axis=0) * self._is_random
        if question.is_spectrum:
            errors = errors + _LEAKAGE * np.abs(value).max(axis=0) + self.beyond
            value = np.maximum(value, 0.0)
            zeros = np.ix_(question.axis == 0, np.array(site.terms.velocities, int))
            value[zeros] = errors[zeros] = 0.0
        is_random = self._is_random if question.is_spectrum else np.outer(*[self._is_random] * 2)
        value, errors = np.where(is_random, value, 0.0), np.where(is_random, errors, 0.0)
        allowed = question.atol + question.rtol * question.scales(value, variance)

        def clear(parts: Array) -> Array:
            """How far each entry's mean is from zero beyond chance."""
            margin = (1 + coverage(parts[0].size, _GROUPS)) * standard_error(parts)
            return np.asarray(np.maximum(np.abs(parts.mean(axis=0)) - margin, 0.0))

        room = np.where(np.isfinite(errors) & is_random, np.maximum(scatter, allowed / 2), math.inf)
        line = np.where(clear(lasting) > 0, lasting.mean(axis=0), 0.0).clip(0) * self._is_random
        is_short = (
            clear(unrest).max() > 1e-9
            or shares(clear(rest), room).max() > 0.5
            or (line.any() and not site.sources)
        )
        piece = Piece(
            value,
            errors,
            self._centre + means.mean(axis=0),
            np.zeros(site.states),
            variance,
            line,
            f"averages along {self.paths} sampled paths of length {self._rows * self._step:.3g}",
            "the same paths at twice the step, and paths pushed far from the law",
        )
        return piece, float(shares(clear(bias), room / 2).max()), bool(is_short)

    def _covariances(self, means: Array, sums: Array, _: int) -> tuple[Array, Array, Array, Array]:
        """For each group: the values, what they lack, the variances, and the lasting part."""
        size, mean = self._site.states, means.mean(axis=0)
        half = (means - mean / 2)[:, :, None] * mean
        table = sums.reshape(_GROUPS, -1, size, size) - (half + half.transpose(0, 2, 1))[:, None]
        is_late = (self._question.axis > self._longest)[:, None, None]
        rest = is_late * (table[:, -1] - table[:, -2])[:, None]
        return table[:, :-3], rest, own(table[:, -3]), own(table[:, -1])

    def _spectra(self, means: Array, sums: Array, joined: int) -> tuple[Array, Array, Array, Array]:
        rows, step, mean = self._rows // joined, self._step * joined, means.mean(axis=0)
        overlap = np.fft.irfft(np.abs(np.fft.rfft(_taper(rows))) ** 2)[: rows // 2]
        table = np.fft.irfft(sums.reshape(_GROUPS, len(mean), -1))[..., : rows // 2] / overlap
        table -= ((2 * means - mean) * mean)[..., None]
        lags = step * np.arange(rows // 2)
        width = min(3 * self._memory, self._rows * self._step / 5)
        short, window, wide = (_edge(10 * (lags / (k * width) - 0.6)) for k in (0.5, 1.0, 2.0))
        lasting = table @ (wide - window) / (wide - window).sum()
        if self._site.sources:
            table -= lasting[..., None]
        used = lags < 1.2 * width
        folded = table[..., used] * np.where(lags[used] > 0, 2 * step, step)
        values, rest = np.zeros((2, _GROUPS, len(self._question.axis), len(mean)))
        for k, omega in enumerate(self._question.axis):
            waves = np.cos(omega * lags[used])
            values[:, k] = folded @ (waves * window[used])
            # The shorter window lacks at least three times as much, if the tail is exponential.
            rest[:, k] = folded @ (waves * (window - short)[used]) / 3
        return values, rest, table[..., 0] + lasting * bool(self._site.sources), lasting


def _edge(z: Array) -> Array:
    """Falls from one to zero as the tail of a normal law, between z = -6 and z = 6."""
    found = (z < 0).astype(float)
    found[np.abs(z) < 6] = [math.erfc(each) / 2 for each in z[np.abs(z) < 6].tolist()]
    return found


@functools.lru_cache(4)
def _taper(rows: int) -> Array:
    from_end = np.minimum(np.arange(rows), rows - np.arange(rows)) / rows
    return _edge(6 - 60 * from_end)
