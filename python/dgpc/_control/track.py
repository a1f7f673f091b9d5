"""A family of methods while it is refined: the runs made so far, their cost, and their verdict."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Generic, Protocol, Self, TypeVar

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._base.record import record
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.ladder import Family
from .._engines.registry import engine_of
from .._engines.runs import OverBudget, Run, Trace
from .._engines.seam import Problem
from .._engines.settings import Method
from .._statistics.result import Result
from .plan import Key
from .targets import Targets

if TYPE_CHECKING:
    from numpy.typing import NDArray

_RUN_OVERHEAD = 2e-4
"""The seconds that Python adds to a run."""


@record
class Finished:
    run: Run
    table: Array
    trace: Trace


@record
class Verdict:
    """What a plan's runs show. Tables have a row for each output time, and `Targets`' columns."""

    table: Array
    tolerance: Array
    errors: Array
    """The worst at each time, in units of the tolerance."""
    changes: Array
    """The absolute error that each statistic's own changes suggest."""
    laws: tuple[_core.Law, ...]
    """Those of the run that holds the most detail."""
    result: Callable[[], Result]
    remarks: tuple[str, ...]
    """What its runs met that the report should say."""

    @property
    def claimed(self) -> Array:
        """The absolute error of each statistic. It is zero where no tolerance applies."""
        with np.errstate(all="ignore"):
            return np.asarray(np.nan_to_num(self.errors[:, None] * self.tolerance, posinf=0.0))

    @property
    def error(self) -> float:
        return float(self.errors.max())


class Schedule(Protocol):
    """The runs that one estimate of error needs."""

    @property
    def keys(self) -> list[Key]: ...

    def above(self, level: int) -> Self | None:
        """What to try after a run at this level has failed."""


_Plan = TypeVar("_Plan", bound=Schedule)


class Track(Generic[_Plan]):
    """`plan` is the next to complete. It is None once nothing finer can be run."""

    plan: _Plan | None
    step_overhead = 0.0
    """The seconds that Python adds to a step."""

    def __init__(self, family: Family, problem: Problem, targets: Targets) -> None:
        self.family = family
        self.engine = engine_of(family.method)
        self.problem = problem
        self.targets = targets
        self.finished: dict[Key, Finished] = {}
        self.best: Verdict | None = None
        self.failure: SolverError | ModelError | None = None
        self.latest: tuple[Key, Trace] | None = None
        self.spent = 0.0
        self.is_provisional = False
        """Whether a verdict within the tolerance still awaits a further run."""
        self.is_judged = False
        self.setbacks = 0
        compiled, is_shared = problem.compiled, self.engine.shares_steps
        self._compiled = compiled if is_shared else compiled.single_threaded(compiled.clock)
        self._costs: dict[Key, float] = {}
        self._failures = self._runs = 0
        self._total: tuple[object, float] = None, 0.0
        """The latest cost of a plan, with what it depends on."""

    @cached_property
    def mesh(self) -> Array:
        """The steps at level 0."""
        return self._mesh(self.problem)

    @cached_property
    def times(self) -> Array:
        """When its runs keep a law. The output times are among them."""
        return self.problem.times

    @cached_property
    def outputs(self) -> NDArray[np.intp]:
        return np.searchsorted(self.times, self.problem.times)

    @property
    def reached(self) -> float:
        """How far the latest run got."""
        return -math.inf if self.latest is None else self.latest[1].reached

    @property
    def is_healthy(self) -> bool:
        """Whether its verdict is sound enough to contradict another track's."""
        return False

    @property
    def is_converging(self) -> bool:
        """Whether its runs are close enough for their changes to show their error."""
        return self.is_healthy

    @property
    def scouted(self) -> float:
        """The share of the time in which its scouts can meet a rare event."""
        return 1.0

    @property
    def shows_fault(self) -> bool:
        """Whether its failure is the model's own, which no other engine may pass over."""
        return isinstance(self.failure, SolverError) and self.engine.shows_fault(self.failure)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a report of its answer should say about how that was found."""
        return ()

    def method(self, key: Key) -> Method:
        raise NotImplementedError

    def forecast(self, target: float) -> float:
        """The nominal seconds until the error is `target` times the tolerance."""
        raise NotImplementedError

    def judge(self) -> None:
        """Weigh the completed plan, and choose the next."""
        raise NotImplementedError

    def widen(self) -> None:
        """Its runs agree on an answer that is in doubt, so the next should hold more of the law."""

    def fit_into(self, seconds: float) -> bool:
        """Whether the plan may be done in these nominal seconds, if need be by asking for less."""
        assert self.plan is not None
        return self.cost_to_finish(self.plan) < 2 * seconds

    def missing(self, plan: _Plan) -> list[Key]:
        return [key for key in plan.keys if key not in self.finished]

    def cost(self, key: Key) -> float:
        """Nominal seconds, judged from the run that is most like it."""
        if key in self._costs:
            return self._costs[key]
        if not self._costs:
            return self._guess(key)
        like = min(self._costs, key=lambda k: abs(k[0] - key[0]) + 3 * math.dist(k[1], key[1]))
        return self._costs[like] * self._guess(key) / self._guess(like)

    def cost_to_finish(self, plan: _Plan) -> float:
        known, cost = self._total
        if known != (plan, self._runs):
            cost = sum(map(self.cost, self.missing(plan)))
            self._total = (plan, self._runs), cost
        return cost

    def run_aside(self, key: Key, budget: float, clock: Clock) -> Finished:
        """For another thread. It changes nothing, and raises whatever goes wrong."""
        return self._attempt(key, budget, self._compiled.single_threaded(clock), Trace())

    def run(self, key: Key, budget: float, ready: Finished | None = None) -> None:
        """A run that fails or takes too long changes what is run next."""
        if ready is not None and ready.trace.work > budget:
            ready = None
        method, trace = self.method(key), Trace() if ready is None else ready.trace
        self.latest = key, trace
        self._runs += 1
        self._compiled.clock.label = f"{type(method).__name__}, run {len(self.finished) + 1}"
        try:
            self.finished[key] = ready or self._attempt(key, budget, self._compiled, trace)
        except OverBudget:
            self.setbacks += not self.engine.follows_paths
            done = np.searchsorted(self.mesh, trace.reached) / len(self.mesh)
            self._costs[key] = trace.work / min(max(done, 0.05), 0.5)
        except SolverError as error:
            self.setbacks += 1
            self._failures += 1
            self.failure = error
            if self.plan is not None:
                is_retried = self._failures <= self.engine.retries
                self.plan = self.plan.above(key[0]) if is_retried else None
        except ModelError as error:
            self.failure, self.plan = error, None
        else:
            points = (len(self.mesh) - 1) * 2 ** key[0] + 1
            self._costs[key] = trace.work + self.step_overhead * points + _RUN_OVERHEAD
        self.spent += trace.work

    def _mesh(self, problem: Problem) -> Array:
        raise NotImplementedError

    def _earlier_problem(self, compiled: Compiled, times: Array) -> Problem:
        """That of a stretch which the model continues."""
        return dataclasses.replace(self.problem, compiled=compiled, times=times)

    def _guess(self, key: Key) -> float:
        """The nominal seconds of a run, up to a factor."""
        raise NotImplementedError

    def _follow(self, key: Key, budget: float, compiled: Compiled, trace: Trace) -> Run:
        raise NotImplementedError

    def _attempt(self, key: Key, budget: float, compiled: Compiled, trace: Trace) -> Finished:
        run = self._follow(key, budget, compiled, trace)
        with np.errstate(all="ignore"):
            table = self.targets.table(trace.laws, compiled.clock.check)
        if not np.isfinite(table).all():
            first = np.isfinite(table).all(axis=1).argmin()
            del trace.laws[first:]
            trace.reached = self.times[first]
            raise SolverError(f"at t = {trace.reached:g} the moments overflowed; stop earlier")
        return Finished(run, table, trace)
