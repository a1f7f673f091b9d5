"""Refines the families that suit a model, most promising first, until one meets the tolerance."""

from __future__ import annotations

import contextlib
import math
import time
from functools import partial

import numpy as np

from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._base.margins import SHRINKING_EXCURSION
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.registry import ENGINES
from .._engines.seam import Problem
from .._model.model import Model
from .._statistics.answer import Answer
from .history import given_law
from .outcome import Outcome, unchecked
from .plan import Key
from .request import Request
from .side_runs import SideRuns
from .targets import Targets
from .track import Finished, Track, Verdict

_GRACE = 0.8
"""Seconds past the limit that the very first run may take."""
_LOOK_AHEAD = 30.0
"""Families are compared on the cost of gaining this factor over the best so far."""
_SECONDS_FOR_PARTIAL = 2.0
_CHEAP = 0.03
"""Below these nominal seconds, the preferred family goes first even if another is cheaper."""
_QUICK = 0.5
"""An exact engine has the race to itself while it needs less than these nominal seconds."""
_GROSS = 0.1
"""A single coarse run is expected to be within this share of the scale."""
_WORTH_A_THREAD = 5e-4
_MOST_SIDE_RUNS = 4
"""A plan has few runs, and each needs its own memory."""


def control(model: Model, times: Array, request: Request, clock: Clock) -> Answer:
    race = _Race(Compiled(model, clock, request.threads), times, request)
    try:
        return race.run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["partial"] = race.so_far("It was interrupted.")
        raise
    except SolverError as error:
        error.partial = _before_failure(race, f"It failed: {error}.")
        raise


def _before_failure(race: _Race, note: str) -> Answer | None:
    """The output times that the failed run passed, solved again so that they have errors."""
    reached = -math.inf if race.active is None else race.active.reached
    times, compiled = race.times[race.times < reached], race.compiled
    seconds = min(_SECONDS_FOR_PARTIAL, compiled.clock.remaining)
    if not 0 < len(times) < len(race.times):
        return None
    try:
        again = Compiled(compiled.model, Clock(seconds), compiled.threads)
        result = _Race(again, times, race.request).run().result if seconds > 0 else None
    except SolverError:
        result = None
    if result is None:
        return unchecked(compiled.model, race.tracks, race.request, note, race.active)
    tolerance = race.request.tolerance
    return Answer(compiled.model, result, False, tolerance, (note,))


class _Race:
    def __init__(self, compiled: Compiled, times: Array, request: Request) -> None:
        self.compiled = compiled
        self.times = times
        self.request = request
        self.tracks: list[Track] = []
        self.active: Track | None = None
        self._targets = Targets(compiled.model.system, request)
        given = given_law(compiled.model)
        self._problem = Problem(compiled, times, request.rtol, request.order, given)
        self._outcome = Outcome(self._problem, request, self._targets)
        self._unasked = [e for e in ENGINES if given is None or e.can_continue(given)]
        self._seconds, self._work = 0.02, 0.02
        """Real and nominal, whose ratio tells whether a run can finish in time."""

    def run(self) -> Answer:
        clock, limit = self.compiled.clock, self.compiled.clock.seconds
        seconds = self.request.max_seconds
        reason = f"Finer runs need more than max_seconds = {seconds:g}; raise it, or loosen rtol."
        clock.seconds += _GRACE
        try:
            while (track := self._choose()) is not None:
                self._advance(track)
                for each in self.tracks:
                    if self._is_within(each) and self._is_confirmed(each):
                        return self._outcome.solution(each, self.tracks, None)
                if any(other.finished for other in self.tracks):
                    clock.seconds = limit
        except OutOfTime:
            pass
        finally:
            clock.seconds = limit
        if all(track.plan is None for track in self.tracks) and self.tracks:
            failures = [track.failure for track in self.tracks if track.failure is not None]
            if failures and not any(track.best for track in self.tracks):
                raise SolverError(str(failures[-1]))
            reason = f"Finer runs failed: {failures[-1]}." if failures else "No setting is finer."
        solution = self.so_far(reason)
        if solution is None or len(solution.result.times) < len(self.times):
            raise SolverError(
                f"no run reached t = {self.times[-1]:g} within max_seconds = "
                f"{seconds:g}; raise max_seconds, or stop earlier"
            )
        return solution

    def so_far(self, reason: str) -> Answer | None:
        judged = [track for track in self.tracks if track.best is not None]
        if not judged:
            return unchecked(self.compiled.model, self.tracks, self.request, reason, None)
        best = min(judged, key=lambda track: self._outcome.error(track, self.tracks))
        return self._outcome.solution(best, self.tracks, reason)

    def _enter(self) -> None:
        """Ask engines for their families, until one is exact and promises to be quick."""
        while self._unasked and not any(map(self._is_enough, self.tracks)):
            engine, problem = self._unasked.pop(0), self._problem
            for family in engine.families(problem) if problem.question in engine.questions else ():
                self.tracks.append(Track(family, problem, self._targets))
            self.tracks.sort(key=lambda track: track.family.rank)

    @staticmethod
    def _is_enough(track: Track) -> bool:
        is_alive = track.family.is_exact and track.plan is not None
        return is_alive and track.spent + track.forecast(1.0) < _QUICK

    def _choose(self) -> Track | None:
        self._enter()
        live = [track for track in self.tracks if track.plan is not None and self._fits(track)]
        if len(live) <= 1:
            return live[0] if live else None
        errors = [track.best.error for track in self.tracks if track.best is not None]
        target = max(min(errors, default=0.0) / _LOOK_AHEAD, 1.0)

        def burden(track: Track) -> float:
            doubt = 1 if track.verdict is not None else 4 * 30**track.setbacks
            return track.forecast(target) * doubt + track.spent / 2

        first, second = live[:2]
        if first.latest is None:
            cost = first.forecast(1.0)
            if cost <= _CHEAP or cost <= 1.5 * second.forecast(1.0):
                return first
        elif first.verdict is not None and first.spent + first.forecast(1.0) <= _CHEAP:
            return first
        return min(live, key=burden)

    def _fits(self, track: Track) -> bool:
        """Whether its plan may be done in time. A first one is always worth starting."""
        assert track.plan is not None
        if track.best is None:
            return True
        seconds = track.cost_to_finish(track.plan) * self._seconds / self._work
        return seconds < 2 * self.compiled.clock.remaining

    def _is_within(self, track: Track) -> bool:
        if track.best is None or track.is_provisional:
            return False
        return track.best.error <= self._outcome.allowance

    def _advance(self, track: Track) -> None:
        plan = track.plan
        assert plan is not None
        keys = sorted(track.missing(plan), key=track.cost)
        with contextlib.closing(self._side_runs(track, keys[1:])) as side_runs:
            side_runs.start()
            for key in keys:
                self._timed(track, key, self._budget(track, key), side_runs)
                if key not in track.finished:
                    return
        self._watch_domain(track, track.judge())

    def _budget(self, track: Track, key: Key) -> float:
        has_rival = sum(other.plan is not None for other in self.tracks) > 1
        return 0.05 + 4 * track.cost(key) if has_rival else math.inf

    def _side_runs(self, track: Track, keys: list[Key]) -> SideRuns[Key, Finished]:
        spare = 0 if track.engine.shares_steps else self.compiled.threads - 1
        jobs = {
            key: partial(track.run_aside, key, self._budget(track, key))
            for key in keys
            if spare and track.cost(key) > _WORTH_A_THREAD
        }
        return SideRuns(jobs, min(spare, _MOST_SIDE_RUNS))

    def _timed(
        self,
        track: Track,
        key: Key,
        budget: float,
        side_runs: SideRuns[Key, Finished] | None = None,
    ) -> None:
        started, spent = time.monotonic(), track.spent
        self.active = track
        ready = None if side_runs is None else side_runs.take(key, self.compiled.clock)
        track.run(key, budget, ready)
        self._seconds += time.monotonic() - started
        self._work += track.cost(key) if key in track.finished else track.spent - spent
        # Points are real paths, so their failure is the model's, and no chaos may pass over it.
        is_real = track.engine.follows_paths and isinstance(track.failure, SolverError)
        if is_real and track.plan is None:
            raise SolverError(str(track.failure))

    def _watch_domain(self, track: Track, verdict: Verdict) -> None:
        """A step may overshoot the edge of a domain, but then by less as it shrinks."""
        if not track.family.orders:
            return
        level, rungs = verdict.plan.level, verdict.plan.stepped
        fine, coarse = (track.finished[level - k, rungs].trace for k in range(2))
        negligible = min(max(self.request.rtol / 10, 1e-9), 1e-3)
        if fine.excursion <= max(negligible, SHRINKING_EXCURSION * coarse.excursion):
            return
        track.best = None
        if level < 4:
            track.plan = verdict.plan.with_half_the_step()
            return
        track.plan, track.failure = None, SolverError(fine.complaint)
        if track.engine.follows_paths:
            raise track.failure

    def _is_confirmed(self, track: Track) -> bool:
        """A chaos can settle on a wrong answer, or miss an explosion, so points have a look too."""
        points = [t for t in self.tracks if t.engine.follows_paths]
        if (
            track.engine.needs_paths
            and points
            and points[0].best is None
            and not self._problem.survey.linear
        ):
            self._check(track, points[0])
        return self._outcome.error(track, self.tracks) <= self._outcome.allowance

    def _check(self, track: Track, points: Track) -> None:
        assert track.best is not None
        key, affordable = (1, (1,)), max(0.05, track.spent / 2)
        while key not in points.finished:
            if points.plan is None or points.cost(key) > affordable:
                return
            key = (max(points.plan.lowest, 1), (1,))
            self._timed(points, key, 20 * affordable)
        table = points.finished[key].table[points.outputs]
        gross = self._targets.tolerance(table, points.mesh, self.times, _GROSS)
        is_doubtful = (np.abs(table - track.best.table) > gross).any()
        if self._problem.survey.random_variables > 1 and len(track.best.shares) > 1:
            is_doubtful |= track.best.weighing.ratios[1] > 0.4 and track.best.shares[1] > 0.1
        while is_doubtful and points.best is None and points.plan is not None:
            if points.forecast(1.0) > 20 * affordable:
                return
            self._advance(points)
