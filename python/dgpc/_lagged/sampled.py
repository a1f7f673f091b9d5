"""Two times of any stationary model, from averages along long sampled paths.

This file decides which paths to run, and `batches` runs them. High frequencies need short steps but
not long paths, so each band of frequencies has paths of its own.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.system import Array
from .batches import Batches, Scheme, most_rows
from .pilot import PACE, Pilot
from .question import OUT_OF_TIME, Piece, Question, own
from .site import Site

_FASTEST = 0.4
"""The highest frequency of a band, times its step. Faster ones would be aliased."""
_BAND, _MOST_BANDS = 6.0, 8
"""The ratio between the steps of neighbouring bands."""
_CYCLES = 100.0
"""Radians of a band's lowest frequency in its window, which then lets in nothing from near zero."""
_MOST_LENGTHENINGS = 2
"""An autocovariance that outlasts more doublings of the window may decay as a power. The spectrum
may then be infinite at zero frequency."""
_SHORTEST = 1e-2
"""Of the first step. Paths that run away even at this one do so because of the model."""


class Sampled:
    def __init__(self, site: Site, pilot: Pilot) -> None:
        self._site = site
        self.pilot = pilot

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        if is_spectrum:  # Nothing is known of its peaks.
            return np.ones((len(axis), 1))
        pilot, states = self.pilot, self._site.states
        step = PACE * pilot.unit
        longest = min(1.5 * pilot.time / step, most_rows(states) / 2)
        known, back = np.unique(np.minimum(axis / step, longest), return_inverse=True)
        lags = [0.0, *known.tolist(), longest]
        centre = pilot.points[:states].mean(axis=1).tolist()
        stretch = _core.Stretch(step, math.ceil(2 * longest) + 8, 3, False)
        roamer, stride = _core.Roamer(self._site.setup()), math.ceil(longest / 64)
        sums = roamer.products(pilot.points[:, :512], stretch, centre, lags, stride)[2]
        values = own(sums.mean(axis=0).reshape(len(lags), states, states))
        values = values - values[-1]
        # What is smaller than this may be noise.
        return np.where(np.abs(values) > 0.1 * values[0], values, 0.0)[1:-1][back]

    def answer(self, question: Question) -> Piece:
        step = PACE * self.pilot.unit * (0.8 if question.rtol > 5e-3 else 0.5)
        numbers = np.zeros(len(question.axis), int)
        if question.is_spectrum:
            above = np.maximum(question.axis * step / _FASTEST, 1.0)
            numbers = np.ceil(np.log(above) / math.log(_BAND)).astype(int)
        bands = {}
        # The first band also finds the variances and the lines, so it is run in any case.
        for k in sorted({0, *numbers[numbers < _MOST_BANDS].tolist()}):
            axis = question.axis[numbers == k] if k in numbers else np.array([_FASTEST / step])
            width = 1.5 * self.pilot.time
            width = min(width, _CYCLES / axis[0]) if k else width
            if not question.is_spectrum and not self._site.sources:  # Only the lags need room.
                width = min(width, max(axis[-1], 2000 * step))
            scheme = Scheme(step, self.pilot.time, step / _BAND**k, width, k == 0)
            bands[k] = _Band(
                self._site, self.pilot, dataclasses.replace(question, axis=axis), scheme
            )
        reason = "Sampled paths cannot resolve time scales that are so far apart."
        try:
            while waiting := [band for band in bands.values() if band.is_open]:
                min(waiting, key=lambda band: band.work).grow()
        except OutOfTime:
            if bands[0].best is None:
                raise
            reason = OUT_OF_TIME
        if (first := bands[0].best) is None:
            raise SolverError(f"no answer was found. {reason}")
        shape = (len(numbers), *first.values.shape[1:])
        values, errors = np.full(shape, math.nan), np.full(shape, math.inf)
        for k, band in bands.items():
            if band.best is not None and k in numbers:
                values[numbers == k], errors[numbers == k] = band.best.values, band.best.errors
        whole = dataclasses.replace(first, values=values, errors=errors, reason=reason)
        return question.resolved(whole)


class _Band:
    """Adds batches of paths, and starts afresh when they prove too short or too coarse."""

    def __init__(self, site: Site, pilot: Pilot, question: Question, scheme: Scheme) -> None:
        self._site, self._pilot, self._question = site, pilot, question
        self._shortest = _SHORTEST * scheme.step
        self._batches = Batches(site, pilot, question, scheme)
        self._spent = 0.0
        self._lengthenings = 0
        self.best: Piece | None = None

    @property
    def work(self) -> float:
        return self._spent + self._batches.work

    @property
    def is_open(self) -> bool:
        """Whether it misses the tolerance, and can go on."""
        can_go_on = self._batches.fits and self._batches.scheme.step >= self._shortest
        return can_go_on and (self.best is None or self._question.excess(self.best) > 1)

    def grow(self) -> None:
        scheme, question = self._batches.scheme, self._question
        try:
            self._batches.grow()
        except SolverError:
            if scheme.step / 2 < self._shortest:
                raise
            return self._start(scheme.finer())
        piece, is_coarse, is_short = self._batches.estimate()
        if self._lengthenings + is_short > _MOST_LENGTHENINGS and question.is_spectrum:
            is_slow = (question.axis[:, None] * scheme.width < _CYCLES) & (piece.errors > 0)
            is_slow &= question.excesses(piece) > 1
            piece = dataclasses.replace(piece, errors=np.where(is_slow, math.inf, piece.errors))
        self._lengthenings += is_short
        # If the paths are too short, then the earlier estimates may have been too bold.
        if is_short or self.best is None or question.excess(piece) <= question.excess(self.best):
            self.best = piece
        if is_short:
            self._start(scheme.longer())
        elif is_coarse and question.excess(piece) > 1:
            self._start(scheme.finer())

    def _start(self, scheme: Scheme) -> None:
        self._spent = self.work
        self._batches = Batches(self._site, self._pilot, self._question, scheme)
