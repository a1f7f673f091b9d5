"""An independent check of an answer, by sampled paths that share no mesh or rule with its runs.

Comparing runs with each other shows only the errors in which they differ. The witness has its own
irregular steps, draws the inputs through their distribution functions, and truncates nothing. Where
a mean or a covariance differs from its own by more than both errors allow, it looks again with more
paths and shorter steps. If the difference stays, the answer is taken to be no better than the gap.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._base.margins import ROUNDING, UNSAMPLED, WITNESS_SLACK
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.mesh import time_after
from .._statistics.answer import Answer
from .sampled import SampledTrack
from .tallied import unsampled_tallies
from .track import Track, Verdict

_SHARE = 0.1
"""A witness gets at least this share of the work of the answer that it checks."""
_MOST_DOUBLINGS = 5
_ROUNDS = 2
"""How often it looks again, with eight times the paths, before a dispute stands."""
_FAR = 100
"""Over a hundredth of the time that formed it, a law changes by less than paths can tell."""
_AFFORDABLE = 0.03
"""Nominal seconds that a witness may cost even if the answer was cheaper."""


class Witness:
    """`advance` completes a track's plan, as the race does."""

    def __init__(self, track: SampledTrack, advance: Callable[[Track[Any]], None]) -> None:
        self._whole = self.track = track
        self._advance = advance
        self._rounds = 0
        self._has_restarted = False

    @property
    def horizon(self) -> float:
        """How far its paths go."""
        return float(self.track.times[-1])

    def prepare(self, spent: float) -> None:
        """Get a first verdict, for an answer that took this much work."""
        track = self._whole
        if self.track is track and track.best is None and track.plan is not None:
            # The law of an autonomous model has usually settled long before a distant horizon.
            share = max(_AFFORDABLE, 3 * spent) / track.cost_to_finish(track.plan)
            if share < 0.5 and not track.problem.survey.timed:
                self._shorten(max(int(share * len(track.mesh)), 200))
        self._complete()

    def confirm(self, verdict: Verdict, spent: float) -> None:
        """Take its share of the work, then look again for as long as it disputes the verdict."""
        track = self.track
        if track.best is not None and track.judged is not None:
            cost = sum(map(track.cost, track.judged.keys))
            room = _MOST_DOUBLINGS + 9 - track.judged.powers[0]
            doublings = min(int(math.log2(max(_SHARE * spent / cost, 1))), room)
            if doublings >= 2 and track.sharpen(doublings):
                self._advance(track)
        while self.dispute(verdict, settled=True) is not None:
            if self.track is not self._whole:
                if self._is_out_of_reach(spent) and self._leaves_unchanged(verdict):
                    return
                self._shorten(8 * len(self.track.mesh))
            elif self._rounds < _ROUNDS and self.track.sharpen(3):
                self._rounds += 1
                self._advance(self.track)
            else:
                return
            self._complete()

    def dispute(self, verdict: Verdict, *, settled: bool = False) -> Array | None:
        """None if it agrees, and otherwise the error that it leaves each statistic.

        If `settled`, its last law stands for the times beyond its horizon.
        """
        own, targets = self.track.best, self.track.targets
        if own is None:
            return None
        rows = self._rows(len(verdict.table))
        table, spread = own.table[rows], own.changes[rows]
        gap, scales = np.abs(verdict.table - table), targets.scales(table)
        with np.errstate(all="ignore"):
            noise = 1e3 * ROUNDING * (scales + np.abs(table))
            allowed = (
                WITNESS_SLACK * spread + verdict.claimed + noise + self._start_doubt() * scales
            )
            is_asked = np.isfinite(verdict.tolerance) | np.isfinite(own.tolerance[rows])
            excess = np.where(is_asked, gap - allowed, 0.0)
        excess[:, targets.second_order : targets.tallied.start] = 0.0
        if not settled and self.track is not self._whole:
            excess[len(own.table) - 1 :] = 0.0
        elif self.track is not self._whole:  # What is absorbed goes on growing.
            excess[len(own.table) - 1 :, targets.tallied] = 0.0
        for k in np.flatnonzero((excess > 0).any(axis=1)):
            chance = UNSAMPLED / self.track.paths
            of_variance, of_mean = _unsampled(verdict.laws[k], chance)
            # Paths that miss a tail can only have too small a variance.
            of_variance *= targets.variances(verdict.table - table)[k] > 0
            unseen = targets.spread(of_variance[None], of_mean[None])
            unseen *= targets.scales(verdict.table[k : k + 1], central=True)
            if (excess[k, targets.tallied] > 0).any():
                system, t = self.track.problem.compiled.model.system, self._whole.times[k]
                unseen[0, targets.tallied] += unsampled_tallies(system, verdict.laws[k], t, chance)
            if (excess[k] > unseen[0]).any():
                return self.distance(verdict)
        return None

    def distance(self, verdict: Verdict) -> Array:
        """The error of each statistic of a verdict, if only the witness is believed."""
        own, rows = self.track.best, self._rows(len(verdict.table))
        assert own is not None
        is_asked = np.isfinite(verdict.tolerance) | np.isfinite(own.tolerance[rows])
        return np.where(is_asked, np.abs(verdict.table - own.table[rows]) + own.changes[rows], 0.0)

    def _rows(self, count: int) -> np.ndarray:
        """Its own row for each output time. Past its horizon, that is the last."""
        return np.minimum(np.arange(count), len(self.track.times) - 1)

    def describe(self) -> str:
        own = self.track.best
        if own is None:
            return ""
        with np.errstate(all="ignore"):
            shares = own.changes / self.track.targets.scales(own.table)
        shares = shares[np.isfinite(own.tolerance) & np.isfinite(shares)]
        finest = max(WITNESS_SLACK * float(np.median(shares)) if shares.size else 0.0, 1e-10)
        text = f"{self.track.paths:,} independent quasi-random paths, to about {finest:.1g}"
        text += f", up to t = {self.horizon:.3g}" * (self.track is not self._whole)
        return text + ", and others that leave the last law unchanged" * self._has_restarted

    def _is_out_of_reach(self, spent: float) -> bool:
        """Whether the end is so much further than its paths went that they will not get there."""
        whole = self._whole
        is_far = len(whole.mesh) > _FAR * len(self.track.mesh)
        return is_far and self.track.spent > max(_AFFORDABLE, spent)

    def _leaves_unchanged(self, verdict: Verdict) -> bool:
        """Whether paths that start from the last law keep to it, for as long as its own went.

        A law that took so much longer to form, as by hops between deep wells, hardly moves in that
        time. These paths cannot show how it is shared between the wells.
        """
        whole, compiled = self._whole, self._whole.problem.compiled
        result = dataclasses.replace(verdict.result(), evidence="fixed")
        model = compiled.model.continuing(Answer(compiled.model, result, stationary=True).at(-1))
        problem = dataclasses.replace(
            whole.problem,
            compiled=Compiled(model, compiled.clock, compiled.threads),
            times=np.array([self.horizon - compiled.start]),
            given=model.start.law,
        )
        last = ("table", "tolerance", "errors", "changes", "laws")
        verdict = dataclasses.replace(verdict, **{k: getattr(verdict, k)[-1:] for k in last})
        later = Witness(type(whole)(whole.family, problem, whole.targets), self._advance)
        later.prepare(math.inf)
        self._has_restarted = later.track.best is not None and later.dispute(verdict) is None
        return self._has_restarted

    def _complete(self) -> None:
        while self.track.best is None and self.track.plan is not None:
            self._advance(self.track)

    def _shorten(self, steps: int) -> None:
        whole = self.track = self._whole
        if 2 * steps < len(whole.mesh):
            times, mesh = whole.times, whole.mesh
            end = min(mesh[steps], time_after(mesh[0], mesh[-1], whole.problem.survey, 2 * steps))
            problem = dataclasses.replace(whole.problem, times=np.append(times[times < end], end))
            self.track = type(whole)(whole.family, problem, whole.targets)

    def _start_doubt(self) -> float:
        """Paths cannot be drawn from a chaos. They start from a normal law with its covariance."""
        law = self.track.problem.given
        if law is None or law.degree is None:
            return 0.0
        sds = np.sqrt(law.variances())
        shapes = [law.cumulant((i,) * k) / sd**k for i, sd in enumerate(sds) if sd for k in (3, 4)]
        return 0.05 + float(np.abs(shapes).max(initial=0.0))


def _unsampled(law: _core.Law, chance: float) -> tuple[Array, Array]:
    """The most that events of this probability hold of each variance, and of each mean in sds."""
    variances = np.maximum(law.variances(), 1e-300)
    if law.degree is not None:  # Hölder's inequality bounds both by the fourth moment.
        with np.errstate(all="ignore"):
            fourth = np.array([law.cumulant((i,) * 4) for i in range(law.size)]) / variances**2
        kurtosis = np.abs(np.nan_to_num(fourth)) + 3
        return np.sqrt(kurtosis * chance), kurtosis**0.25 * chance**0.75
    arrays = law.arrays()
    gaps = np.abs(arrays["points"] - law.means()[:, None]) / np.sqrt(variances)[:, None]
    order = np.argsort(-gaps, axis=1)
    gaps, weights = np.take_along_axis(gaps, order, 1), np.maximum(arrays["weights"][order], 0)
    weights = np.diff(np.minimum(np.cumsum(weights, axis=1), chance), axis=1, prepend=0.0)
    return (weights * gaps**2).sum(axis=1), (weights * gaps).sum(axis=1)
