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
from .history import given_law
from .outcome import Outcome, unchecked
from .refined import RefinedTrack
from .request import Request
from .runner import Runner
from .sampled import SampledTrack
from .scrutiny import Scrutiny
from .stiff import StiffTrack
from .targets import Targets
from .track import Track

_GRACE = 0.5
"""Seconds past the limit that the very first run, or the check of the last answer, may take."""
_LOOK_AHEAD = 30.0
"""Families are compared on the cost of gaining this factor over the best so far."""
_SECONDS_FOR_PARTIAL = 2.0
_CHEAP = 0.03
"""Below these nominal seconds, the preferred family goes first even if another is cheaper."""
_QUICK = 0.5
"""An exact engine has the race to itself while it needs less than these nominal seconds."""
_GROSS = 0.1
"""A single coarse run is expected to be within this share of the scale."""
_DOUBTED = 10.0
"""A family that shares a blind spot in all its runs looks this many times as costly."""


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
        self._targets = Targets(compiled.model.system, request, times)
        given = given_law(compiled.model)
        self._problem = Problem(compiled, times, request.rtol, request.order, given)
        self._scrutiny = Scrutiny(self.tracks, self.runner.advance)
        self._outcome = Outcome(self._problem, self._targets, self._scrutiny)
        self._unasked = [e for e in engines if given is None or e.samples or e.can_continue(given)]

    def run(self) -> Answer:
        clock, limit = self.compiled.clock, self.compiled.clock.seconds
        seconds = self.request.max_seconds
        reason = f"Finer runs need more than max_seconds = {seconds:g}; raise it, or loosen rtol."
        clock.seconds += _GRACE
        try:
            with contextlib.suppress(OutOfTime):
                while (track := self._choose()) is not None:
                    self.runner.advance(track)
                    for each in self._rivals():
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
        if (best := self._best()) is None:
            return unchecked(self.compiled.model, self.tracks, self.request, reason, None)
        return self._outcome.answer(best, reason)

    def _rivals(self) -> list[Track[Any]]:
        """The tracks that may give the answer. One that cannot start exactly is only a witness."""
        given = self._problem.given
        return [t for t in self.tracks if given is None or t.engine.can_continue(given)]

    def _best(self) -> Track[Any] | None:
        judged = [track for track in self._rivals() if track.best is not None]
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

    def _enter(self) -> None:
        """Ask engines for their families, until one promises to be enough, and quick."""
        while self._unasked and not any(map(self._is_enough, self.tracks)):
            self._ask(self._unasked[0])

    def _ask(self, engine: Engine) -> None:
        self._unasked.remove(engine)
        for family in engine.offers(self._problem):
            sampled = StiffTrack if getattr(family.method, "implicit", False) else SampledTrack
            kind = sampled if engine.samples else RefinedTrack
            self.tracks.append(kind(family, self._problem, self._targets))
        self.tracks.sort(key=lambda track: track.family.rank)

    def _examine(self, track: Track[Any], *, thoroughly: bool) -> None:
        for engine in [] if track.family.is_exact else [e for e in self._unasked if e.samples]:
            self._ask(engine)
        self._scrutiny.examine(track, thoroughly=thoroughly)

    def _is_enough(self, track: Track[Any]) -> bool:
        if self._scrutiny.finding(track).doubts is not None:
            return False
        is_alive = (track.family.is_exact or track.family.goes_alone) and track.plan is not None
        quick = _QUICK if track.family.is_exact or not track.family.orders else _CHEAP
        return is_alive and track.spent + track.forecast(1.0) < quick

    def _choose(self) -> Track[Any] | None:
        self._enter()
        live = [track for track in self._rivals() if track.plan is not None]
        live = list(filter(self._fits, self._with_one_sampler(live)))
        if not live:
            return None
        for track in live:  # An explosion that true paths have met is settled before anything else.
            if track.engine.follows_paths and track.failure is not None:
                return track
        chosen = self._most_promising(live) if len(live) > 1 else live[0]
        # The witness is needed anyway. Going first, it leaves an answer if time runs out.
        cost = chosen.cost_to_finish(chosen.plan)
        has_paths = any(track.engine.samples and track.is_judged for track in self.tracks)
        if cost > _CHEAP and not chosen.engine.samples and not has_paths:
            waiting = [track for track in live if track.engine.samples]
            return min([chosen, *waiting], key=lambda track: track.cost_to_finish(track.plan))
        return chosen

    def _with_one_sampler(self, live: list[Track[Any]]) -> list[Track[Any]]:
        """Samplers all converge at one rate, so only the one nearest the tolerance competes."""
        samplers = [track for track in live if isinstance(track, SampledTrack)]
        if len(samplers) < 2:
            return live
        leader = min(
            [track for track in samplers if track.is_judged or self._fits(track)] or samplers,
            key=lambda track: track.seconds_to_tolerance() * (1 if track.is_judged else _DOUBTED),
        )
        return [track for track in live if track is leader or track not in samplers]

    def _most_promising(self, live: list[Track[Any]]) -> Track[Any]:
        errors = [track.best.error for track in self.tracks if track.best is not None]
        target = max(min(errors, default=0.0) / _LOOK_AHEAD, 1.0)
        survey = self._problem.survey

        def burden(track: Track[Any]) -> float:
            doubt = 1 if track.is_judged else 4 * 30**track.setbacks
            if self._scrutiny.finding(track).doubts is not None:
                doubt *= _DOUBTED
            # A rule in a few inputs converges abruptly, so its forecast is far too gloomy.
            if track.engine.samples and not survey.noises and survey.random_inputs <= 3:
                doubt *= _DOUBTED**2
            return track.forecast(target) * doubt + track.spent / 2

        first, second = live[:2]
        if first.latest is None:
            cost = first.forecast(1.0)
            if cost <= _CHEAP or cost <= min(1.5 * second.forecast(1.0), burden(live[-1])):
                return first
        elif first.is_judged and first.spent + first.forecast(1.0) <= _CHEAP:
            return first
        return min(live, key=burden)

    def _fits(self, track: Track[Any]) -> bool:
        """Whether its plan may be done in time. Until there is an answer, any is worth starting."""
        has_answer = any(each.best is not None for each in self._rivals())
        if has_answer and not track.is_judged:
            return track.cost_to_finish(track.plan) < self.runner.remaining
        return not has_answer or track.fit_into(self.runner.remaining)

    def _is_within(self, track: Track[Any]) -> bool:
        if track.best is None or track.is_provisional:
            return False
        return track.best.error <= self._outcome.allowance

    def _is_confirmed(self, track: Track[Any]) -> bool:
        if any(t.engine.follows_paths and t.failure and t.plan is not None for t in self.tracks):
            return False
        if isinstance(track, RefinedTrack) and track.engine.needs_paths:
            points = next((t for t in self._rivals() if t.engine.follows_paths), None)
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
