"""The sampled paths and the finer runs behind `_statistics.again.Reruns`.

They are paid for in counted work, so a question has the same answer every time that it is asked.
"""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.registry import ENGINES, engine_of
from .._engines.runs import OverBudget, Run, Trace, follow
from .._engines.seam import Engine, Problem
from .._engines.settings import Method
from .._expressions.tape import operands
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.result import Result
from .history import given_law, start_of_run
from .plan import Key
from .request import Request
from .sampled import SampledTrack
from .targets import Targets

_SEED = 2
"""The sampler and its witness have the seeds 0 and 1."""
_FEWEST = 8
"""Two to this power is the least number of paths. Each of the 16 groups then has 16."""
_FEW = 11
"""Fewer paths than two to this power show little, so these get more work than was offered."""
_BYTES = 6e7
"""For the paths of one run."""
_SETTLED = 0.1
"""Paths have nearly settled once their means and sds are within this many sds of the law's."""
_HORIZONS = 16
"""How many horizons are tried, each twice the last, for a law that is known at infinite time."""
_REQUEST = Request(1e-3, 0.0, 1, math.inf, 1, False)


class FurtherRuns:
    def __init__(self, model: Model, result: Result) -> None:
        self._model = model
        self._result = result
        self._end = float(result.times[-1])

    def paths(self, work: float, most: int, level: int, limit: float) -> list[_core.Law] | None:
        track = self._track
        if track is None:
            return None

        def keys(power: int) -> list[Key]:
            return [(level + halvings, (power, halvings, True)) for halvings in (2, 1, 0)]

        def cost(power: int) -> float:
            return sum(map(track.cost, keys(power)))

        if cost(_FEWEST) > limit:
            return None
        track.run(keys(_FEWEST)[-1], limit)  # This shows what a path really costs.
        if cost(_FEWEST) > limit:
            return None
        power = int(math.log2(min(most, _BYTES / 16 / (track.targets.size + 1))))
        while power > _FEWEST and cost(power) > (work if power > _FEW else max(work, limit / 4)):
            power -= 1
        laws = []
        for key in keys(power):
            track.run(key, limit + 4 * work)
            if key not in track.finished:
                return None
            laws.append(track.finished.pop(key).run.laws[-1])
        return laws

    def ladder(
        self, methods: Sequence[Method], work: float, state: int | None = None
    ) -> Iterator[tuple[Run, float]]:
        model = self._model if state is None else _reduced(self._model, state)
        if model is None or not self._suits(engine_of(methods[0]), model):
            return
        compiled = Compiled(model, Clock(), 1)
        mesh = np.array([compiled.start, self._end])
        for method in methods:
            trace, earlier = Trace(), Trace()
            try:
                start = start_of_run(compiled, method, 0, _one_step, earlier)
                follow(trace, compiled, method, mesh, mesh[-1:], start, work)
            except (ModelError, SolverError, OverBudget):
                return
            yield Run(method, 0, tuple(trace.laws)), trace.blind + earlier.blind
            work -= trace.work
            if work < 2 * trace.work:
                return

    def _suits(self, engine: Engine, model: Model) -> bool:
        problem = self._problem(model, self._end)
        if problem.given is not None and not engine.can_continue(problem.given):
            return False
        return self._end > problem.compiled.start and bool(engine.families(problem))

    @cached_property
    def _track(self) -> SampledTrack | None:
        try:
            end = self._horizon() if self._result.is_limit else self._end
            track = None if end is None else self._sampler(end)
            return track if track is not None and len(track.mesh) else None
        except (ModelError, SolverError):
            return None

    def _sampler(self, end: float) -> SampledTrack | None:
        problem, targets = self._problem(self._model, end), Targets(self._model.system, _REQUEST)
        for engine in ENGINES:
            if engine.samples and (problem.given is None or engine.can_continue(problem.given)):
                for family in engine.families(problem):
                    return SampledTrack(family, problem, targets, _SEED)
        return None

    def _horizon(self) -> float | None:
        """Eight times as long as the paths take to come near the law. Little is then left."""
        law, key = self._result.runs[0].laws[0], (1, (11, 0, False))
        compiled = Compiled(self._model, Clock(), 1)
        rates = compiled.survey(compiled.start + 1).rates
        span = 1 / rates[-1] if rates and rates[-1] > 0 else 1.0
        sds = np.sqrt(np.abs(law.variances()))
        for _ in range(_HORIZONS):
            track = self._sampler(compiled.start + span)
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

    @staticmethod
    def _problem(model: Model, end: float) -> Problem:
        compiled = Compiled(model, Clock(), 1)
        return Problem(compiled, np.array([end]), _REQUEST.rtol, 2, given_law(model))


def _one_step(compiled: Compiled, earlier: Answer) -> Array:
    return np.array([compiled.start, earlier.result.times[-1]])


def _reduced(model: Model, variable: int) -> Model | None:
    """The model with every state frozen that has no effect on this one, as S has none on v.

    It is None unless this state has a noise of its own.
    """
    system = model.system
    if all(state != variable for state, _, _ in system.diffusion):
        return None
    needed, seen, waiting = set[int](), set[int](), list[int]()

    def require(state: int) -> None:
        if state not in needed and state < len(system.drift):
            needed.add(state)
            waiting.append(system.drift[state])
            waiting.extend(node for own, _, node in system.diffusion if own == state)

    require(variable)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting.extend(operands(system.tape[node]))
            if system.tape[node][0] == "variable":
                require(system.tape[node][1])
    # An earlier stretch may have had other equations, in which the frozen states mattered.
    if len(needed) == len(system.drift) or model.start is not None:
        return model
    zero, reduced = len(system.tape), copy.copy(model)
    reduced.system = dataclasses.replace(
        system,
        tape=(*system.tape, ("constant", 0, 0, 0.0)),
        drift=tuple(node if i in needed else zero for i, node in enumerate(system.drift)),
        diffusion=tuple(entry for entry in system.diffusion if entry[0] in needed),
    )
    return reduced
