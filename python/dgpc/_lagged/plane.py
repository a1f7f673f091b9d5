"""Two times of two stationary states, from their generator on ever finer grids.

cpp/src/lagged/reduction.hpp has the formulas. Each grid has more nodes and leaves less of the law
outside than the one before, so that a comparison of the grids shows both errors.
"""

from __future__ import annotations

import copy
import dataclasses
import itertools
import math

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import SolverError
from .._base.margins import UNRESOLVED
from .._base.system import Array
from .box import Span, wells
from .pilot import Pilot
from .question import NO_FINER, OUT_OF_TIME, Piece, Question, own, shares, with_errors
from .site import Site

_FIRST, _GROWTH = 26, 1.28
"""The nodes along each axis of the first grid, and their ratio from one grid to the next."""
_MOST_BYTES = 1e9
"""For the factors of all the poles."""
_MOST_RIPPLE = 0.1
"""A grid whose negative weights add up to more shows nothing of the law."""
_SHARPEST = 300.0
"""No grid resolves a peak whose frequency is more times its width than this."""
_MOST_FUNCTIONS = 500
_POLE_RATIO = 8.0
"""One pole serves the rates within about this factor."""
_SECOND_GLANCE = 0.3
"""Nominal seconds, which are about what a needlessly wide box would cost."""
_UNSEEN = 2.0
"""The relative error for each share of the fields that the nodes miss."""
_RIM_MARGIN = 3.0
"""What lies beyond an open end, in units of what its rim holds."""


class Grid:
    """One grid, with its stationary weights and its reduction to small matrices."""

    def __init__(self, site: Site, spans: list[Span], counts: list[int]) -> None:
        nodes = [span.nodes(count) for span, count in zip(spans, counts, strict=True)]
        self.counts = counts
        self.states = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(2, -1)
        fields = _fields(site, self.states)
        table = fields.reshape(-1, *counts)
        for k, side in itertools.product((0, 1), (0, 1)):
            spans[k].confirm(side, table[k].take(-side, axis=k))
        self._setup = site.setup()
        slopes = site.terms.slopes(site.offset.tolist())
        self._velocities = {v: slopes[1 - v, v] for v in site.terms.velocities}
        self._core = _core.Reduction(
            self._setup,
            [each.tolist() for each in nodes],
            [span.edges for span in spans],
            fields,
        )
        self.weights = self._core.weights()
        weights = self.weights.reshape(counts)
        self.marginals = weights.sum(axis=1), weights.sum(axis=0)
        self.rim = sum(s.rim(m) for s, m in zip(spans, self.marginals, strict=True))
        self.means = self.states @ self.weights
        self.variances = (self.states - self.means[:, None]) ** 2 @ self.weights
        self.ripple = -float(np.minimum(self.weights, 0.0).sum())
        self.is_sound = self.ripple < _MOST_RIPPLE and bool((self.variances > 0).all())
        self._unseen = sum(self._between_nodes(site, table, k) for k in range(2))
        self._poles: list[float] = []
        self._small: list[tuple[Array, Array, Array, float]] = []

    def piece(self, question: Question, unit: float, aim: float) -> Piece:
        """With a reduction that is within `aim` of the scale, if one is."""
        self._core.begin()
        self._add_pole(0.5 / unit)
        self._core.extend(size := 12)
        self._reduce()
        values, changes = self.values(question), []
        while size < _MOST_FUNCTIONS:
            self._core.extend(more := max(size // 2, 6 * len(self._poles) + 4))
            self._reduce()
            size, before, values = size + more, values, self.values(question)
            scales = question.scales(values, self.variances)
            with np.errstate(invalid="ignore"):
                errors = np.abs(values - before)
            relative = shares(errors, scales + question.atol / max(question.rtol, 1e-12))
            changes.append(float(relative.max()))
            if changes[-1] < aim:
                break
            # Slow progress calls for a pole near the rate at which the change is largest.
            worst = question.axis[relative.reshape(len(relative), -1).max(axis=1).argmax()]
            if worst > 0 and len(changes) > 1 and changes[-1] > changes[-2] / 20:
                self._add_pole(worst if question.is_spectrum else 5 / worst)
        blind = _RIM_MARGIN * self.rim + self._unseen + self._core.unsettled + 1e-11
        errors = np.nan_to_num(errors, nan=math.inf, posinf=math.inf) + blind * scales
        if question.is_spectrum:
            errors += self.rim * self._dips(question.axis, unit)
        method = "the generator on a grid of {} by {} points".format(*self.counts)
        mean_errors = blind * np.sqrt(np.abs(self.variances))
        return Piece(
            values,
            errors,
            self.means,
            mean_errors,
            self.variances,
            np.zeros(2),
            method,
            sharpness=_SHARPEST,
        )

    def values(self, question: Question) -> Array:
        axis, found = question.axis.tolist(), []
        for generator, outputs, form, length in self._small:
            start = length * np.eye(len(generator), 1)
            if question.is_spectrum:
                found.append(_core.powers(self._setup, generator, start, form, axis)[:, 0])
            else:
                rates = _core.stabilised(self._setup, generator)
                with np.errstate(all="ignore"):
                    found.append(_core.relaxed(self._setup, rates.T, start.T, axis) @ outputs.T)
        values = np.stack(found, axis=-1)
        # The ends of the box hold a position back, which would give its velocity power near zero.
        for v, slope in self._velocities.items() if question.is_spectrum else ():
            values[:, v] = (question.axis / slope) ** 2 * values[:, 1 - v]
        return values

    def _between_nodes(self, site: Site, fields: Array, axis: int) -> float:
        """The share of the fields that interpolation along an axis misses, in the mean.

        Grids that are too coarse for a kink or a narrow feature can agree by luck. Each line is
        looked at in another place between its nodes, so that even a very narrow one shows.
        """
        known = np.vstack([self.states, self.weights[None]]).reshape(3, *self.counts)
        known = np.moveaxis(np.vstack([known, fields]), axis + 1, 2)
        places, marks = 3 + (0.618034 * np.arange(1, known.shape[1] + 1)) % 1, np.arange(8.0)
        factors = [(places[:, None] - marks[marks != k]) / (k - marks[marks != k]) for k in marks]
        windows = np.lib.stride_tricks.sliding_window_view(known, len(marks), axis=2)
        guessed = np.einsum("flik,kl->fli", windows, np.prod(factors, axis=2)).reshape(
            len(known), -1
        )
        weights = np.abs(guessed[2])
        misses = np.abs(_fields(site, guessed[:2]) - guessed[3:]) @ weights
        sizes = np.abs(guessed[3:]) @ weights
        sizes[:2] += sizes[2:4] / np.sqrt(np.abs(self.variances) + 1e-300)
        return _UNSEEN * float(shares(misses, sizes)[:4].sum())

    def _dips(self, omega: Array, unit: float) -> Array:
        """Below a peak, the ends of the box add power however little the model itself has there."""
        probes = np.geomspace(1e-3, 3.0, 25) / unit
        peaks = probes[self.values(Question(True, probes, 1.0)).argmax(axis=0)]
        is_below = (omega[:, None] < peaks) & (peaks > probes[0])
        is_below[:, list(self._velocities)] = False
        return np.asarray(is_below * self.variances / peaks)

    def _reduce(self) -> None:
        self._small = [self._core.reduced(state) for state in range(2)]

    def _add_pole(self, rate: float) -> None:
        """Unless another is near, or there is no room for its factors."""
        is_new = all(abs(math.log(rate / pole)) > math.log(_POLE_RATIO) for pole in self._poles)
        if is_new and (len(self._poles) + 1) * _bytes(self.counts) <= _MOST_BYTES:
            self._poles.append(rate)
            self._core.add_pole(rate)


def _fields(site: Site, states: Array) -> Array:
    """The two drifts, the two diffusions and their cross term."""
    points = site.at(states)
    x, y = site.noises(points)
    diffusion = [(a * b).sum(axis=0) / 2 for a, b in ((x, x), (y, y), (x, y))]
    return np.vstack([site.terms.drift(points), *diffusion])


def _bytes(counts: list[int]) -> float:
    """Of the factors for one pole, which fill eleven blocks in each line."""
    return 88.0 * counts[0] * counts[1] ** 2


class Plane:
    """`patience` is the nominal seconds that the pilot may take to rule out other wells."""

    def __init__(self, site: Site, pilot: Pilot, patience: float) -> None:
        self._site, self._pilot, self._patience = site, pilot, patience
        self._unit = pilot.unit
        self._spans = self._near_the_paths()
        places = wells(site, self._spans)
        self._is_wide = _take_in(self._spans, places)
        # Pushed paths that are far from every well may only be slow to come back.
        if pilot.doubt and _take_in(copy.deepcopy(self._spans), _extent(pilot.strays)):
            pilot.run(min(patience, _SECOND_GLANCE))
            if pilot.doubt:
                self._is_wide |= _take_in(self._spans, _extent(pilot.strays))
        self._grid: Grid | None = None

    def _near_the_paths(self) -> list[Span]:
        return [Span(self._site, i, self._pilot.points, self._pilot.strays) for i in range(2)]

    def law(self) -> tuple[Array, Array]:
        """The states at the nodes, and their weights."""
        assert self._grid is not None
        return self._grid.states, self._grid.weights

    def covariances(self, lags: Array) -> Array:
        assert self._grid is not None
        return self._grid.values(Question(False, lags, 1.0))

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        if self._grid is None:
            self.answer(Question(False, self._unit * np.append(0.0, 2.0 ** np.arange(16)), 0.03))
        assert self._grid is not None
        return own(self._grid.values(Question(is_spectrum, axis, 1.0)))

    def answer(self, question: Question) -> Piece:
        """If no grid spans the other wells, they are left out once paths are seen to leave them."""
        try:
            return self._refine(question)
        except SolverError:
            if not self._is_wide:
                raise
            self._pilot.run(self._patience)
            if self._pilot.doubt:
                raise
        self._spans, self._is_wide = self._near_the_paths(), False
        return self._refine(question)

    def _refine(self, question: Question) -> Piece:
        pieces: list[Piece] = []
        ripples: list[float] = []
        best: tuple[float, Piece, Grid] | None = None
        reason, rtol = NO_FINER, max(question.rtol, 1e-9)
        try:
            for level in range(20):
                counts = [round(_FIRST * _GROWTH**level)] * 2
                if _bytes(counts) > _MOST_BYTES / 2:
                    break
                self._site.clock.label = "a grid of {} by {} points".format(*counts)
                expected = 1e-2 / 8**level
                grid = self._fitted(
                    counts, max(min(expected / 300, rtol / 20), rtol / 30 / 2**level)
                )
                ripples.append(grid.ripple)
                if not grid.is_sound:
                    if level >= 2 and not ripples[-1] < min(0.55 * ripples[-2], 0.5):
                        raise SolverError("the law is too thin or too wide for a grid")
                    continue
                pieces.append(grid.piece(question, self._unit, max(expected, rtol) / 10))
                piece = question.with_zeros(
                    with_errors(question, pieces), self._site.terms.velocities
                )
                excess = question.excess(piece)
                if best is None or excess <= best[0] or not _agree(piece, best[1]):
                    best = excess, piece, grid
                if excess <= 1 or (level >= 5 and self._is_hopeless(question, piece)):
                    break
        except OutOfTime:
            if best is None:
                raise
            reason = OUT_OF_TIME
        except SolverError as error:
            if best is None:
                raise
            reason = f"Finer grids failed: {error}."
        if best is None:
            raise SolverError("no grid holds the law")
        self._grid = best[2]
        return dataclasses.replace(best[1], reason=reason)

    def _fitted(self, counts: list[int], target: float) -> Grid:
        """A grid whose rim holds about `target`, or as near to that as a few tries come."""
        for _ in range(4):
            grid = Grid(self._site, self._spans, counts)
            if not grid.is_sound:
                break
            pairs = list(zip(self._spans, grid.marginals, strict=True))
            is_cramped = any(span.is_cramped(marginal, 5 * target) for span, marginal in pairs)
            for span, marginal in pairs:
                span.fit(marginal, target / 4)
            if not is_cramped:
                break
        else:
            if grid.rim > UNRESOLVED:
                raise SolverError("the law keeps spreading beyond the grid")
        return grid

    @staticmethod
    def _is_hopeless(question: Question, piece: Piece) -> bool:
        relative = shares(piece.errors, question.scales(piece.values, piece.variances))
        return bool(relative.min() > UNRESOLVED)


def _take_in(spans: list[Span], places: Array) -> bool:
    widened = [span.take_in(row) for span, row in zip(spans, places, strict=True)]
    return any(widened)


def _extent(points: Array) -> Array:
    return np.asarray(np.quantile(points[:2], [0.01, 0.99], axis=1).T)


def _agree(first: Piece, second: Piece) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((np.abs(first.values - second.values) <= second.errors).all())
