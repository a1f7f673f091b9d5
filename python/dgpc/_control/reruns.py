"""The sampled paths and the finer runs behind `_statistics.again.Reruns`.

They are paid for in counted work, so a question has the same answer every time that it is asked.
The clock stops them only if they would overrun the time limit of the solve.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence, Set
from functools import cached_property

import numpy as np

from .._base.clock import Clock, OutOfTime
from .._base.errors import ModelError, SolverError
from .._base.margins import FAINT
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.registry import ENGINES, engine_of
from .._engines.runs import OverBudget, Run, Trace, follow
from .._engines.seam import Engine, Problem
from .._engines.settings import Method
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.result import Result
from .history import given_law, start_of_run
from .plan import Key
from .reduction import acting_on, reduced
from .request import Request
from .sampled import SampledTrack
from .targets import Targets

_SEED = 2
"""The sampler and its witness have the seeds 0 and 1."""
_FEWEST = 8
"""Two to this power is the least number of paths. Each of the 16 groups then has 16."""
_FEW = 11
"""Fewer paths than two to this power show little, so these get more work than was offered."""
_BYTES = 1.3e8
"""For the paths of one run."""
_SETTLED = 0.1
"""Paths have nearly settled once their means and sds are within this many sds of the law's."""
_HORIZONS = 16
"""How many horizons are tried, each twice the last, for a law that is known at infinite time."""
_LEAST_SECONDS = 0.5
"""A question gets this long even if the solve had less, so that it has some answer."""
_USUAL_SECONDS = 60.0
"""A longer time limit buys no more work."""
_SOLVE_SECONDS = 4.0
"""For a solve that gives more moments, whose fit then has only sampled paths to beat."""
_REQUEST = Request(1e-3, 0.0, 1, math.inf, 1, False)


Solver = Callable[[Model, Result, Sequence[Engine], float], Answer | None]
_Rung = tuple[Run, float]


class FurtherRuns:
    def __init__(self, answer: Answer, solver: Solver) -> None:
        self._answer = answer
        self._solver = solver
        self._model = answer.model.watching(())
        self._result = answer.result
        self._allowed = min(max(answer.max_seconds, _LEAST_SECONDS), 1e9)
        self._clock = Clock(self._allowed)
        self._paths: dict[tuple[float, int, int], tuple[list[Run] | None, float]] = {}
        self._ladders: dict[object, tuple[list[_Rung], Iterator[_Rung]]] = {}
        self._solves: dict[object, Answer | None] = {}
        self.seconds = min(self._allowed, _USUAL_SECONDS)
        self.spent = 0.0

    @property
    def remaining(self) -> float:
        return self._clock.remaining

    def begin(self) -> None:
        self._clock.seconds += self._allowed - self._clock.remaining

    def paths(self, work: float, most: int, level: int, limit: float) -> list[Run] | None:
        found, tried = self._paths.get((work, most, level), (None, 0.0))
        if found is None and limit > tried:
            with contextlib.suppress(OutOfTime):
                found = self._sampled(work, most, level, limit)
            self._paths[work, most, level] = found, limit
        return found

    def ladder(
        self, methods: tuple[Method, ...], work: float, read: Set[int] | None = None
    ) -> Iterator[_Rung]:
        states = None if read is None else acting_on(self._model, read)
        if (methods, states) not in self._ladders:
            rungs = self._climb(methods, work, reduced(self._model, states))
            self._ladders[methods, states] = [], rungs
        done, rest = self._ladders[methods, states]
        yield from list(done)
        try:
            for rung in rest:
                done.append(rung)
                yield rung
        except KeyboardInterrupt:  # The next question must not take this for the top.
            del self._ladders[methods, states]
            raise

    def shaped(self) -> Result | None:
        others = [each for each in ENGINES if each is not engine_of(self._result.method)]
        again = self._solved(self._model, others, _SOLVE_SECONDS)
        return None if again is None else again.result

    def watching(self, texts: Sequence[str], seconds: float) -> Answer | None:
        if self._answer.tolerance is None:
            return None
        # Over time, no digits are sought where a mean is faint beside its peak.
        again = self._solved(self._model.watching(texts, FAINT), ENGINES, seconds)
        return again.survivors if again is not None and self._answer.is_conditional else again

    def _solved(self, model: Model, engines: Sequence[Engine], seconds: float) -> Answer | None:
        if (key := model.definition.watched) not in self._solves:
            # Some time is kept back for what may have to follow.
            seconds = min(seconds, self._clock.remaining / 2)
            if seconds <= 0:
                return None
            self._solves[key] = self._solver(model, self._result, engines, seconds)
        return self._solves[key]

    def _sampled(self, work: float, most: int, level: int, limit: float) -> list[Run] | None:
        track = self._track
        if track is None:
            return None

        def keys(power: int) -> list[Key]:
            return [(level + halvings, (power, halvings, True, 1)) for halvings in (2, 1, 0)]

        def cost(power: int) -> float:
            return sum(map(track.cost, keys(power)))

        if cost(_FEWEST) > limit:
            return None
        track.run(keys(_FEWEST)[-1], limit)  # This shows what a path really costs.
        if cost(_FEWEST) > limit:
            return None
        room = _BYTES / 16 / (track.targets.size + 1) / len(self._result.times)
        power = max(int(math.log2(min(most, room))), _FEWEST)
        while power > _FEWEST and cost(power) > (work if power > _FEW else max(work, limit / 4)):
            power -= 1
        runs = []
        for key in keys(power):
            track.run(key, limit + 4 * work)
            if key not in track.finished:
                return None
            runs.append(track.finished.pop(key).run)
        return runs

    def _climb(self, methods: Sequence[Method], work: float, model: Model) -> Iterator[_Rung]:
        """An engine without a limit for this model goes to a horizon instead."""
        with contextlib.suppress(ModelError, SolverError, OverBudget, OutOfTime):
            rungs = self._rungs(methods, work, model, self._result.times)
            try:
                yield next(rungs)
            except (StopIteration, ModelError, SolverError):
                if not self._result.is_limit or self._horizon is None:
                    return
                rungs = self._rungs(methods, work, model, np.array([self._horizon]))
            yield from rungs

    def _rungs(
        self, methods: Sequence[Method], work: float, model: Model, times: Array
    ) -> Iterator[_Rung]:
        problem, engine = self._problem(model, times), engine_of(methods[0])
        compiled = problem.compiled
        if times[-1] <= compiled.start or not problem.questions <= {*engine.questions}:
            return
        if problem.given is not None and not engine.can_continue(problem.given):
            return
        # An engine that would not compete for the moments may still be the best for a density.
        families = engine.families(problem)
        if not families and (problem.parameters > 1 or model.start or problem.question == "limit"):
            return
        mesh, pace, last = np.union1d(compiled.start, times), float(len(times)), 0.0
        for number, method in enumerate(methods):
            # A single run is of no use, so the first is started only if the second can follow.
            ahead = methods[max(number, 1)]
            if max(pace * families[0].cost(ahead) if families else 0.0, 1.8 * last) > work:
                return
            trace, earlier = Trace(), Trace()
            start = start_of_run(compiled, method, 0, _one_step, earlier)
            follow(trace, compiled, method, mesh, times, start, work if number else work / 3)
            self.spent += trace.work
            yield Run(method, 0, tuple(trace.laws)), trace.blind + earlier.blind
            work, last = work - trace.work, trace.work
            pace = trace.work / (families[0].cost(method) or 1.0) if families else 0.0

    @cached_property
    def _track(self) -> SampledTrack | None:
        try:
            times = self._result.times
            if self._result.is_limit:
                times = np.array([] if self._horizon is None else [self._horizon])
            track = self._sampler(times) if len(times) else None
            return track if track is not None and len(track.mesh) else None
        except (ModelError, SolverError):
            return None

    def _sampler(self, times: Array) -> SampledTrack | None:
        problem, targets = self._problem(self._model, times), Targets(self._model.system, _REQUEST)
        for engine in ENGINES:
            if engine.samples and (problem.given is None or engine.can_continue(problem.given)):
                for family in engine.offers(problem):
                    return SampledTrack(family, problem, targets, _SEED)
        return None

    @cached_property
    def _horizon(self) -> float | None:
        """Eight times as long as the paths take to come near the law. Little is then left."""
        law, key = self._result.runs[0].laws[0], (1, (11, 0, False, 1))
        compiled = Compiled(self._model, self._clock, 1)
        rates = compiled.survey(compiled.start + 1).rates
        span = 1 / rates[-1] if rates and rates[-1] > 0 else 1.0
        sds = np.sqrt(np.abs(law.variances()))
        for _ in range(_HORIZONS):
            track = self._sampler(np.array([compiled.start + span]))
            if track is None or track.cost(key) > 0.5:
                return None
            track.run(key, 1.0)
            if key in track.finished:
                found = track.finished[key].run.laws[-1]
                gaps = [found.means() - law.means(), np.sqrt(found.variances()) - sds]
                if (np.abs(gaps) <= _SETTLED * sds + 1e-6 * (1 + np.abs(law.means()))).all():
                    return compiled.start + 8 * span
            span *= 2
        return None

    def _problem(self, model: Model, times: Array) -> Problem:
        compiled = Compiled(model, self._clock, 1)
        return Problem(compiled, times, _REQUEST.rtol, 2, given_law(model))


def _one_step(compiled: Compiled, earlier: Answer) -> Array:
    return np.array([compiled.start, earlier.result.times[-1]])
