"""A family of deterministic methods, refined along whichever axis causes its error."""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property, partial

import numpy as np

from .._base.errors import SolverError
from .._base.margins import SHRINKING_EXCURSION
from .._base.record import record
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.ladder import Family
from .._engines.mesh import MOST_STEPS, checkpoints, even_mesh, fitted_mesh, halved
from .._engines.runs import Run, Trace, follow
from .._engines.seam import Problem
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.evidence import Changes, Evidence, Weighing, weigh
from .._statistics.result import Result
from .history import same_settings, start_of_run
from .plan import Key, Plan
from .targets import Targets
from .track import Track, Verdict

_ROUGH = 0.02
"""A run with a larger relative error than this is too far off to contradict another."""
_TRIFLE = 0.025
"""Nominal seconds that are worth spending to confirm an answer."""


@record
class _Judged:
    plan: Plan
    weighing: Weighing
    shares: Array
    """The worst error that each of the plan's changes causes, in units of the tolerance."""
    error: float


class RefinedTrack(Track[Plan]):
    step_overhead = 8e-6

    def __init__(self, family: Family, problem: Problem, targets: Targets) -> None:
        super().__init__(family, problem, targets)
        self._methods: dict[Key, Method] = {}
        self._judged: _Judged | None = None
        self.plan = self._resumed(Plan.first(family))

    @cached_property
    def times(self) -> Array:
        times = self.problem.times
        return checkpoints(self.mesh, times) if self.family.orders else times

    @property
    def is_healthy(self) -> bool:
        """Real paths can be trusted. Other runs that have failed or stalled can be anywhere."""
        return self.engine.follows_paths or (self.failure is None and self.is_converging)

    @property
    def is_converging(self) -> bool:
        if (judged := self._judged) is None:
            return True
        is_stalled = (judged.weighing.ratios > 0.35) & (judged.shares > 1)
        is_rough = judged.error * self.problem.rtol > _ROUGH
        return not is_rough and (self.engine.follows_paths or not is_stalled.any())

    @property
    def is_slowing(self) -> bool:
        """Whether its first axis gains little, though it causes a good part of the error."""
        judged = self._judged
        if judged is None or len(judged.shares) < 2:
            return False
        return bool(judged.weighing.ratios[1] > 0.4 and judged.shares[1] > 0.1)

    def method(self, key: Key) -> Method:
        if key not in self._methods:
            self._methods[key] = self.family.at(*key, self.mesh)
        return self._methods[key]

    def forecast(self, target: float) -> float:
        assert self.plan is not None
        plan = self.plan
        excess = 1.0
        if self._judged is not None:
            judged, ratios = self._judged.plan, self._judged.weighing.ratios
            needs = np.log(np.maximum(self._judged.shares / target, 1.0))
            sizes = self._judged.weighing.sizes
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

    def judge(self) -> None:
        plan, targets = self.plan, self.targets
        assert plan is not None
        tables = np.array([self.finished[key].table for key in plan.keys])
        table = tables[0] + np.tensordot(plan.weights(), tables - tables[0], 1)
        centre, top = (plan.probe, plan.centre), (plan.probe, plan.rungs)
        laws, methods = self.finished[centre].run.laws, (self.method(centre), self.method(top))
        changes = plan.changes(self.engine.caution(laws, *methods, self.problem))
        tolerance = targets.tolerance(
            table, self.mesh, self.times, self.problem.rtol, rarest=self.family.rarest
        )
        weighing = weigh(changes, tables, tolerance, targets.size)
        outputs, finest = self.outputs, self.finished[plan.keys[0]]
        table, tolerance, errors = table[outputs], tolerance[outputs], weighing.errors[:, outputs]
        if finest.trace.blind:  # The first axis is what can mend it.
            with np.errstate(all="ignore"):
                share = np.nan_to_num(finest.trace.blind * targets.scales(table) / tolerance)
            errors[min(1, len(errors) - 1)] += share.max(axis=1)
        verdict = Verdict(
            table,
            tolerance,
            errors.sum(axis=0),
            changes.of(tables[:, outputs])[0].sum(axis=0),
            finest.run.select(outputs.tolist()).laws,
            partial(self._result, plan, changes, weighing, table),
            finest.trace.remarks,
        )
        judged = self._judged = _Judged(plan, weighing, errors.max(axis=1), verdict.error)
        self.failure, self.is_judged = None, True
        # A finer plan that looks worse has usually exposed the luck of an earlier one.
        if self.best is None or not _has_drifted(verdict, self.best):
            self.best = verdict
        confirmation = self._confirmation(judged) if verdict.error <= 1 else None
        self.is_provisional = confirmation is not None
        self.plan = confirmation or plan.refined(judged.shares, weighing)
        if self.plan is not None and len(self.mesh) * 2**self.plan.level > MOST_STEPS:
            self.plan = None
        if self.family.orders:
            self._watch_domain(plan)

    def widen(self) -> None:
        assert self._judged is not None
        plan = self._judged.plan
        for axis in range(len(plan.rungs)):
            plan = plan.finer(axis) or plan
        # Shorter steps come last, since they seldom show what all the longer ones have missed.
        self.plan = self.plan if plan is self._judged.plan else plan.caught_up()

    def _result(self, plan: Plan, changes: Changes, weighing: Weighing, table: Array) -> Result:
        outputs, finest = self.outputs.tolist(), self.finished[plan.keys[0]].trace
        runs = tuple(self.finished[key].run.select(outputs) for key in plan.keys)
        used = np.abs(changes.last).sum(axis=0)
        compared = [run.method for run, weight in zip(runs, used, strict=True) if weight]
        sizes = self.targets.scales(table)[:, : self.targets.size]
        evidence = Evidence(
            changes,
            weighing.factors[:, outputs],
            weighing.floor[outputs],
            weighing.mean_floor[outputs] + finest.blind * sizes,
            *self.targets.request.tolerance,
            finest.discarded * len(self.mesh) * 2 ** runs[0].level,
            self.engine.highest_order(compared or [runs[0].method], self.family),
            blind=finest.blind,
        )
        return Result(self.problem.times, self.mesh, runs, plan.weights(), evidence)

    def _watch_domain(self, plan: Plan) -> None:
        """A step may overshoot the edge of a domain, but then by less as it shrinks."""
        fine, coarse = (self.finished[plan.level - k, plan.stepped].trace for k in range(2))
        negligible = min(max(self.problem.rtol / 10, 1e-9), 1e-3)
        if fine.excursion <= max(negligible, SHRINKING_EXCURSION * coarse.excursion):
            return
        self.best = None
        if plan.level < 4:
            self.plan = plan.with_half_the_step()
        else:
            self.plan, self.failure = None, SolverError(fine.complaint)

    def _confirmation(self, judged: _Judged) -> Plan | None:
        """What to run before believing a verdict that is within the tolerance."""
        plan = judged.plan
        # A rung's error can be far larger at the finest step than at the one where it was probed.
        if plan.stepped != plan.centre and plan.probe < plan.level:
            return plan.caught_up()
        # Three levels show the order of the step only once. A fourth confirms it, if it is cheap.
        fourth = plan.stepped_on(judged.shares)
        is_thin = plan.level == plan.lowest + 2 and judged.shares[0] > 0.01
        return fourth if is_thin and self.cost_to_finish(fourth) < _TRIFLE else None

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
        if (
            self.family.orders
            and hasattr(result.method, "dt")
            and not getattr(result.method, "implicit", False)
        ):
            return result.mesh
        return self._mesh(self._earlier_problem(compiled, result.times))

    def _follow(self, key: Key, budget: float, compiled: Compiled, trace: Trace) -> Run:
        method = self.method(key)
        start = start_of_run(compiled, method, key[0], self._earlier_mesh, trace)
        follow(trace, compiled, method, halved(self.mesh, key[0]), self.times, start, budget)
        if trace.excursion and not self.engine.may_leave_domain:
            raise SolverError(trace.complaint)
        return Run(method, key[0], tuple(trace.laws))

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


def _has_drifted(new: Verdict, old: Verdict) -> bool:
    """Whether a verdict agrees with an earlier one, and is only less sure."""
    with np.errstate(all="ignore"):
        gap = np.nan_to_num(np.abs(new.table - old.table) / old.tolerance).max(axis=1)
    return new.error > old.error > 1 and bool((gap <= old.errors).all())
