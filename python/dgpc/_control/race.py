"""Refines the families that suit a model, most promising first, until one meets the tolerance."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.registry import ENGINES
from .._engines.seam import Engine, Problem
from .._model.model import Model
from .._statistics.answer import Answer
from .choice import Choice
from .history import given_law
from .outcome import Outcome, unchecked
from .refined import RefinedTrack
from .request import Request
from .runner import Runner
from .scrutiny import Scrutiny
from .targets import Targets
from .track import Track

_GRACE = 0.5
"""Seconds past the limit that the very first run, or the check of the last answer, may take."""
_SECONDS_FOR_PARTIAL = 2.0
_GROSS = 0.1
"""A single coarse run is expected to be within this share of the scale."""


def control(
    model: Model, times: Array, request: Request, clock: Clock, engines: Sequence[Engine] = ENGINES
) -> Answer:
    race = _Race(Compiled(model, clock, request.threads), times, request, engines)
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
    reached = -math.inf if race.runner.active is None else race.runner.active.reached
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
        return unchecked(compiled.model, race.tracks, race.request, note, race.runner.active)
    tolerance = race.request.tolerance
    return Answer(compiled.model, result, False, tolerance, (note,))


class _Race:
    def __init__(
        self,
        compiled: Compiled,
        times: Array,
        request: Request,
        engines: Sequence[Engine] = ENGINES,
    ) -> None:
        self.compiled = compiled
        self.times = times
        self.request = request
        self.tracks: list[Track[Any]] = []
        self.runner = Runner(compiled, self.tracks)
        self._checked: set[Track[Any]] = set()
        self._targets = Targets(compiled.model.system, request, times)
        given = given_law(compiled.model)
        self._problem = Problem(compiled, times, request.rtol, request.order, given)
        self._scrutiny = Scrutiny(self.tracks, self.runner.advance)
        self._outcome = Outcome(self._problem, self._targets, self._scrutiny)
        self._choice = Choice(
            self._problem, self._targets, engines, self.tracks, self.runner, self._scrutiny
        )

    def run(self) -> Answer:
        clock, limit = self.compiled.clock, self.compiled.clock.seconds
        seconds = self.request.max_seconds
        reason = f"Finer runs need more than max_seconds = {seconds:g}; raise it, or loosen rtol."
        clock.seconds += _GRACE
        try:
            with contextlib.suppress(OutOfTime):
                while (track := self._choice.next()) is not None:
                    if self._checks_first(track):
                        continue
                    self.runner.advance(track)
                    for each in self._choice.rivals():
                        if self._is_within(each) and self._is_confirmed(each):
                            return self._outcome.answer(each, None)
                    if any(other.best for other in self.tracks):
                        clock.seconds = limit
            clock.seconds = limit + _GRACE
            with contextlib.suppress(OutOfTime):
                self._examine_the_best()
        finally:
            clock.seconds = limit
        if all(track.plan is None for track in self.tracks) and self.tracks:
            failures = [track.failure for track in self.tracks if track.failure is not None]
            if failures and not any(track.best for track in self.tracks):
                raise SolverError(str(failures[-1]))
            reason = f"Finer runs failed: {failures[-1]}." if failures else "No setting is finer."
        answer = self.so_far(reason)
        if answer is None or len(answer.result.times) < len(self.times):
            raise SolverError(
                f"no run reached t = {self.times[-1]:g} within max_seconds = "
                f"{seconds:g}; raise max_seconds, or stop earlier"
            )
        return answer

    def so_far(self, reason: str) -> Answer | None:
        best = self._best()
        # Where its runs pass over most of the time, only the checks bound what happens there.
        if best is None or (best.scouted < 1 and not self._scrutiny.finding(best).checked_by):
            return unchecked(self.compiled.model, self.tracks, self.request, reason, None)
        return self._outcome.answer(best, reason)

    def _best(self) -> Track[Any] | None:
        judged = [track for track in self._choice.rivals() if track.best is not None]
        # If every one leaves some statistic without a digit, the other statistics decide.
        hopeless = 1 / self.request.rtol if self.request.rtol else math.inf
        ranks = [(min(self._outcome.error(t), hopeless), t.best and t.best.error) for t in judged]
        return judged[ranks.index(min(ranks))] if judged else None

    def _examine_the_best(self) -> None:
        """An answer that misses the tolerance needs honest errors too."""
        examined = []
        while (best := self._best()) is not None and best not in examined:
            examined.append(best)
            self._examine(best, thoroughly=False)

    def _checks_first(self, track: Track[Any]) -> bool:
        """A sampler may use up the time, so its checks, which keep their paths, go before that."""
        is_unchecked = track.best is not None and track not in self._checked
        if not (track.engine.samples and is_unchecked):
            return False
        if track.cost_to_finish(track.plan) < self.runner.remaining / 4:
            return False
        self._checked.add(track)
        self._examine(track, thoroughly=False)
        return True

    def _examine(self, track: Track[Any], *, thoroughly: bool) -> None:
        if not track.family.is_exact:
            self._choice.ask_samplers()
        self._scrutiny.examine(track, thoroughly=thoroughly)

    def _is_within(self, track: Track[Any]) -> bool:
        if track.best is None or track.is_provisional:
            return False
        return track.best.error <= self._outcome.allowance

    def _is_confirmed(self, track: Track[Any]) -> bool:
        if any(t.engine.follows_paths and t.failure and t.plan is not None for t in self.tracks):
            return False
        if isinstance(track, RefinedTrack) and track.engine.needs_paths:
            points = next((t for t in self._choice.rivals() if t.engine.follows_paths), None)
            is_wanted = (
                not self._problem.survey.linear and not self._scrutiny.finding(track).checked_by
            )
            if is_wanted and isinstance(points, RefinedTrack) and points.best is None:
                self._second_opinion(track, points)
        is_new = not self._scrutiny.finding(track).checked_by
        self._examine(track, thoroughly=True)
        if is_new and self._scrutiny.finding(track).doubts is not None:
            track.widen()
        if not self._scrutiny.finding(track).checked_by:
            return False
        for rival in self.tracks:  # A rival that is wrong must not hold up a right answer.
            assert track.best is not None
            if (
                rival.best is not None
                and rival.is_healthy
                and self._scrutiny.rivalry(track.best).any()
            ):
                self._examine(rival, thoroughly=True)
        return self._outcome.error(track) <= self._outcome.allowance

    def _second_opinion(self, track: RefinedTrack, points: RefinedTrack) -> None:
        """A coarse cubature reaches far into the tails, where it meets an explosion first."""
        assert track.best is not None
        key, affordable = (1, (1,)), max(0.05, track.spent / 2)
        while key not in points.finished:
            if points.plan is None or points.cost(key) > affordable:
                return
            key = (max(points.plan.lowest, 1), (1,))
            self.runner.run(points, key, 20 * affordable)
        table = points.finished[key].table[points.outputs]
        gross = self._targets.tolerance(table, points.mesh, self.times, _GROSS)
        is_doubtful = (np.abs(table - track.best.table) > gross).any()
        is_doubtful |= self._problem.survey.random_variables > 1 and track.is_slowing
        while is_doubtful and points.best is None and points.plan is not None:
            if points.forecast(1.0) > 20 * affordable:
                return
            self.runner.advance(points)
