"""One family of methods, refined where its error is."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._base.record import record
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.ladder import Family
from .._engines.mesh import MOST_STEPS, checkpoints, even_mesh, fitted_mesh, halved
from .._engines.registry import engine_of
from .._engines.runs import OverBudget, Run, Trace, follow
from .._engines.seam import Problem
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.evidence import Changes, Weighing, weigh
from .history import same_settings, start_of_run
from .plan import Key, Plan
from .targets import Targets

if TYPE_CHECKING:
    from numpy.typing import NDArray

_ROUGH = 0.02
"""A run with a larger relative error than this is too far off to contradict another."""
_TRIFLE = 0.025
"""Nominal seconds that are worth spending to confirm an answer."""
_STEP_OVERHEAD, _RUN_OVERHEAD = 8e-6, 2e-4
"""The seconds that Python adds to a step and to a run."""


@record
class Finished:
    run: Run
    table: Array
    trace: Trace


@record
class Verdict:
    """What a plan's runs show. Errors are in units of the tolerance, at the output times."""

    plan: Plan
    changes: Changes
    weighing: Weighing
    table: Array
    tolerance: Array
    errors: Array
    """The worst at each time."""
    shares: Array
    """The worst that each of the plan's changes causes."""

    @property
    def error(self) -> float:
        return float(self.errors.max())


class Track:
    """`plan` is the next to complete. It is None once nothing finer can be run."""

    def __init__(self, family: Family, problem: Problem, targets: Targets) -> None:
        self.family = family
        self.engine = engine_of(family.method)
        self.finished: dict[Key, Finished] = {}
        self.verdict: Verdict | None = None
        self.best: Verdict | None = None
        self.failure: SolverError | ModelError | None = None
        self.latest: tuple[Key, Trace] | None = None
        self.spent = 0.0
        self._problem, compiled = problem, problem.compiled
        is_shared = self.engine.shares_steps
        self._compiled = compiled if is_shared else compiled.single_threaded(compiled.clock)
        self._output_times = problem.times
        self._targets = targets
        self._methods: dict[Key, Method] = {}
        self._costs: dict[Key, float] = {}
        self.is_provisional = False
        self.setbacks = 0
        self._failures = 0
        self.plan: Plan | None = self._resumed(Plan.first(family))

    @cached_property
    def mesh(self) -> Array:
        return self._mesh(self._problem)

    def _mesh(self, problem: Problem) -> Array:
        start = problem.compiled.start
        if not self.family.orders:
            return even_mesh(start, problem.times, math.inf)
        # In units of the model's time scale, and such that level 2 is often enough.
        pace = min(max(0.75 * (problem.rtol / 1e-4) ** 0.1, 0.75), 1.0)
        return fitted_mesh(start, problem.times, problem.survey, pace * self.family.pace)

    def _earlier_mesh(self, compiled: Compiled, earlier: Answer) -> Array:
        """An earlier stretch keeps its mesh, if that was fitted to steps like this family's."""
        result = earlier.result
        if self.family.orders and hasattr(result.method, "dt"):
            return result.mesh
        return self._mesh(dataclasses.replace(self._problem, compiled=compiled, times=result.times))

    @cached_property
    def times(self) -> Array:
        if not self.family.orders:
            return self._output_times
        return checkpoints(self.mesh, self._output_times)

    @cached_property
    def outputs(self) -> NDArray[np.intp]:
        return np.searchsorted(self.times, self._output_times)

    @property
    def reached(self) -> float:
        """How far the latest run got."""
        return -math.inf if self.latest is None else self.latest[1].reached

    @property
    def is_healthy(self) -> bool:
        """Real paths can be trusted. Other runs that have failed or stalled can be anywhere."""
        if self.engine.follows_paths or self.verdict is None:
            return True
        is_stalled = (self.verdict.weighing.ratios > 0.35) & (self.verdict.shares > 1)
        is_rough = self.verdict.error * self._targets.request.rtol > _ROUGH
        return self.failure is None and not is_stalled.any() and not is_rough

    def method(self, key: Key) -> Method:
        if key not in self._methods:
            self._methods[key] = self.family.at(*key, self.mesh)
        return self._methods[key]

    def missing(self, plan: Plan) -> list[Key]:
        return [key for key in plan.keys if key not in self.finished]

    def cost(self, key: Key) -> float:
        """Nominal seconds, judged from the run that is most like it."""
        if key in self._costs:
            return self._costs[key]
        if not self._costs:
            return self._guess(key)
        like = min(
            self._costs,
            key=lambda k: abs(k[0] - key[0]) + 3 * math.dist(k[1], key[1]),
        )
        return self._costs[like] * self._guess(key) / self._guess(like)

    def cost_to_finish(self, plan: Plan) -> float:
        return sum(map(self.cost, self.missing(plan)))

    def forecast(self, target: float) -> float:
        """The nominal seconds until the error is `target` times the tolerance."""
        assert self.plan is not None
        plan = self.plan
        excess = 1.0
        if self.verdict is not None:
            judged, ratios = self.verdict.plan, self.verdict.weighing.ratios
            needs = np.log(np.maximum(self.verdict.shares / target, 1.0))
            sizes = self.verdict.weighing.sizes
            if sizes[0] < 5 * sizes[1:].sum() and not self.family.coarser:
                needs[0] = 0.0  # The step's change may be all noise.
            level = judged.level + math.ceil(min(needs[0] / math.log(16), 8))
            plan = dataclasses.replace(plan, level=max(level, plan.level))
            # Points always converge in the end, however noisy their changes are.
            slowest = 0.4 if self.engine.follows_paths else 0.8
            for a in range(len(self.family.axes)):
                gain = -math.log(min(max(ratios[a + 1], 0.1), slowest))
                wanted = judged.rungs[a] + math.ceil(min(needs[a + 1] / gain, 12))
                for _ in range(wanted - plan.rungs[a]):
                    finer = plan.finer(a)
                    plan, excess = (plan, 4 * excess) if finer is None else (finer.caught_up(), 1.0)
        return excess * self.cost_to_finish(plan)

    def run_aside(self, key: Key, budget: float, clock: Clock) -> Finished:
        """For another thread. It changes nothing, and raises whatever goes wrong."""
        return self._attempt(key, budget, self._compiled.single_threaded(clock), Trace())

    def run(self, key: Key, budget: float, ready: Finished | None = None) -> None:
        """A run that fails or takes too long changes what is run next."""
        if ready is not None and ready.trace.work > budget:
            ready = None
        method, trace = self.method(key), Trace() if ready is None else ready.trace
        self.latest = key, trace
        self._compiled.clock.label = f"{type(method).__name__}, run {len(self.finished) + 1}"
        try:
            self.finished[key] = ready or self._attempt(key, budget, self._compiled, trace)
        except OverBudget:
            self.setbacks += not self.engine.follows_paths
            mesh = halved(self.mesh, key[0])
            done = np.searchsorted(mesh, trace.reached) / len(mesh)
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
            self._costs[key] = trace.work + _STEP_OVERHEAD * points + _RUN_OVERHEAD
        self.spent += trace.work

    def _attempt(self, key: Key, budget: float, compiled: Compiled, trace: Trace) -> Finished:
        method = self.method(key)
        start = start_of_run(compiled, method, key[0], self._earlier_mesh)
        follow(trace, compiled, method, halved(self.mesh, key[0]), self.times, start, budget)
        if trace.excursion and not self.engine.may_leave_domain:
            raise SolverError(trace.complaint)
        with np.errstate(all="ignore"):
            table = self._targets.table(trace.laws)
        if not np.isfinite(table).all():
            first = np.isfinite(table).all(axis=1).argmin()
            del trace.laws[first:]
            trace.reached = self.times[first]
            raise SolverError(f"at t = {trace.reached:g} the moments overflowed; stop earlier")
        return Finished(Run(method, key[0], tuple(trace.laws)), table, trace)

    def judge(self) -> Verdict:
        """Weigh the completed plan, and choose the next."""
        plan = self.plan
        assert plan is not None
        tables = np.array([self.finished[key].table for key in plan.keys])
        table = tables[0] + np.tensordot(plan.weights(), tables - tables[0], 1)
        centre, top = (plan.probe, plan.centre), (plan.probe, plan.rungs)
        laws, methods = self.finished[centre].run.laws, (self.method(centre), self.method(top))
        changes = plan.changes(self.engine.caution(laws, *methods, self._problem))
        rtol = self._targets.request.rtol
        tolerance = self._targets.tolerance(table, self.mesh, self.times, rtol)
        weighing = weigh(changes, tables, tolerance, self._targets.size)
        errors = weighing.errors[:, self.outputs]
        if blind := self.finished[plan.keys[0]].trace.blind:  # The first axis is what can mend it.
            with np.errstate(all="ignore"):
                share = np.nan_to_num(blind * self._targets.scales(table) / tolerance)
            errors[min(1, len(errors) - 1)] += share.max(axis=1)[self.outputs]
        verdict = Verdict(
            plan,
            changes,
            weighing,
            table[self.outputs],
            tolerance[self.outputs],
            errors.sum(axis=0),
            errors.max(axis=1),
        )
        self.verdict, self.failure = verdict, None
        # A finer plan that looks worse has usually exposed the luck of an earlier one.
        if self.best is None or not self._has_drifted(verdict, self.best):
            self.best = verdict
        confirmation = self._confirmation(verdict) if verdict.error <= 1 else None
        self.is_provisional = confirmation is not None
        self.plan = confirmation or plan.refined(verdict.shares, weighing)
        if self.plan is not None and len(self.mesh) * 2**self.plan.level > MOST_STEPS:
            self.plan = None
        return verdict

    def _confirmation(self, verdict: Verdict) -> Plan | None:
        """What to run before believing a verdict that is within the tolerance."""
        plan = verdict.plan
        # A rung's error can be far larger at the finest step than at the one where it was probed.
        if plan.stepped != plan.centre and plan.probe < plan.level:
            return plan.caught_up()
        # Three levels show the order of the step only once. A fourth confirms it, if it is cheap.
        fourth = plan.stepped_on(verdict.shares)
        is_thin = plan.level == plan.lowest + 2 and verdict.shares[0] > 0.01
        return fourth if is_thin and self.cost_to_finish(fourth) < _TRIFLE else None

    @staticmethod
    def _has_drifted(new: Verdict, old: Verdict) -> bool:
        """Whether a verdict agrees with an earlier one, and is only less sure."""
        with np.errstate(all="ignore"):
            gap = np.nan_to_num(np.abs(new.table - old.table) / old.tolerance).max(axis=1)
        return new.error > old.error > 1 and bool((gap <= old.errors).all())

    def _guess(self, key: Key) -> float:
        return float(len(self.mesh) * 2 ** key[0] * self.family.cost(self.method(key)))

    def _resumed(self, plan: Plan) -> Plan:
        """The plan that the continued law was computed with, whose runs need no repeating."""
        start = self._compiled.model.start
        if start is None or type(start.result.method) is not type(self.family.method):
            return plan
        runs = start.result.runs
        plan = dataclasses.replace(plan, level=max(runs[0].level, plan.level))
        for a in range(len(self.family.axes)):
            finer = plan.finer(a)
            while finer is not None:
                rungs = tuple(finer.rungs[b] if b == a else r for b, r in enumerate(finer.centre))
                method = self.method((finer.probe, rungs))
                if any(same_settings(method, run.method) for run in runs):
                    plan = finer.caught_up()
                finer = finer.finer(a)
        return plan
