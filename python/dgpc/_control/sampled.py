"""A family of sampled runs, refined by more paths where they scatter and shorter steps where not.

The error of a statistic is the sum of three parts: a multiple of its standard error that covers all
the statistics at once, the bias that the last levels of the step suggest, and what a heavy tail may
hold beyond the largest path. `sample_plan` has the estimator.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.margins import SHARED, SHRINKING_EXCURSION
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.ladder import Family
from .._engines.mesh import halved
from .._engines.runs import Run, Trace, follow
from .._engines.seam import Problem
from .._engines.settings import Method, changed
from .._statistics.answer import Answer
from .._statistics.evidence import UNBOUNDED, Changes, Evidence
from .._statistics.result import Result
from .._statistics.sampling import coverage, standard_error
from .history import start_of_run, with_fresh_noise
from .plan import Key
from .sample_mesh import jittered_steps
from .sample_plan import SamplePlan
from .sample_tails import tails
from .sample_tallies import SampledTallies, group_tallies
from .targets import Targets
from .track import Track, Verdict
from .unreached import Unreached

_FIRST = SamplePlan((9, 7), is_first=True)
"""About a millisecond on a small model, and good to a few per cent."""
_FEWEST = 6
"""A model with very many steps starts from as few as two to this power paths: one block."""
_MOST = 22
"""Beyond two to this power paths, judging a run would overrun the time limit."""
_BYTES = 2.8e8
"""For the paths of one run. All the others together take about half as much."""
_LIGHT_BYTES = 6e7
"""The same for a run that can keep only some of its paths, while no tail is heavy."""
_DIFFERENCE_BYTES = 1e7
"""The same for the runs of a difference, whose paths stay close to each other."""
_MOST_THINNED = 27
_MOST_CALIBRATED = 12
"""With up to this many variables a run can keep only some of its paths, so it may have more."""
_TYPICAL = 0.55
"""Every statistic shares in the bias at this quantile, so that one wild one spoils no other."""
_OUTSIDE = 1e-2
"""With this share of the paths outside a domain, more than a few have strayed."""


class SampledTrack(Track[SamplePlan]):
    def __init__(self, family: Family, problem: Problem, targets: Targets, seed: int = 0) -> None:
        super().__init__(family, problem, targets)
        self.judged: SamplePlan | None = None
        self._seed = seed
        self._wanted = np.zeros(0)
        self._groups: dict[Key, Array] = {}
        self._tallies = SampledTallies(problem, targets, family.rarest, self._scout)
        self._meshes: dict[int, Array] = {}
        each = 8 * (targets.size + 1) * len(problem.times) * (1 + targets.tallies.exits)
        self._most = max(min(int(math.log2(_BYTES / each)), _MOST), _FIRST.powers[0] + 1)
        self._kept = math.inf
        """The bytes beyond which a run keeps only some of its paths."""
        is_fresh = problem.compiled.model.start is None
        if is_fresh and targets.size <= _MOST_CALIBRATED and targets.request.order <= 2:
            self._kept = _LIGHT_BYTES
            self._most = _MOST_THINNED
        self.plan = self._first_plan()

    def _first_plan(self) -> SamplePlan:
        plan, affordable = _FIRST, min(self.targets.request.max_seconds, 60) / 10
        while plan.powers[0] > _FEWEST and self.cost_to_finish(plan) > affordable:
            powers = tuple(max(power - 1, _FEWEST) for power in plan.powers)
            plan = SamplePlan(powers, is_first=True)
        return plan

    @property
    def paths(self) -> int:
        """Behind its verdict."""
        return 0 if self.judged is None else int(2 ** self.judged.powers[0])

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"It was sampled, with {self.paths:,} paths.",)

    def scouting(self, key: Key) -> tuple[Array, dict[str, Any], float]:
        """The mesh and the options of scouts that are like this run, and the cost of one path."""
        return halved(self.mesh, key[0]), {}, self.cost(key) / 2 ** key[1][0]

    def method(self, key: Key) -> Method:
        level, (power, halvings, is_wide, *_) = key
        # Each variable at each time has a direction of its own, and then come the nonlinear ones.
        directions = min(8 + 2 * self.targets.size * len(self.times), 48) if is_wide else 6
        dt = float(np.diff(self.mesh).max(initial=0.0) or 1.0) / 2 ** (level - halvings)
        settings = {"paths": 2**power, "halvings": halvings, "directions": directions}
        return changed(self.family.method, settings | {"dt": dt, "seed": self._seed})

    def seconds_to_tolerance(self) -> float:
        """Nominal ones, however far out of reach that is."""
        assert self.plan is not None
        whole = self.cost_to_finish(self.plan)
        if self.judged is None:  # Two more digits than its first plan has cost thousands of times.
            fewer = 2.0 ** (_FIRST.powers[0] - self.plan.powers[0])
            return whole * math.pow(max(0.03 / max(self.problem.rtol, 1e-9), 1), 1.6) * fewer
        judged, wanted = self.judged, np.minimum(self._wanted, 80)
        for term, now, power in zip(judged.terms, judged.powers, wanted, strict=True):
            whole += (2 ** (power - now) - 1) * sum(map(self.cost, term))
        return whole

    def forecast(self, target: float) -> float:
        assert self.plan is not None
        whole, wanted = self.seconds_to_tolerance(), self._wanted
        if self.judged is None:
            return whole
        limit = self.targets.request.max_seconds
        # If the tolerance is out of its reach, it still gets a share of the time for a rough
        # answer.
        rough = 4 * max(self.cost_to_finish(self.plan), whole / target**2, 0.1 * min(limit, 60))
        return float(whole if wanted.max() <= self._most + 1 and whole < 2 * rough else 2 * rough)

    def fit_into(self, seconds: float) -> bool:
        plan, judged = self.plan, self.judged
        assert plan is not None
        while self.cost_to_finish(plan) > seconds and judged is not None:
            least = [*judged.powers, *[_FEWEST] * len(plan.powers)]
            powers = tuple(max(p - 1, low) for p, low in zip(plan.powers, least, strict=False))
            if powers == plan.powers or powers[: len(judged.powers)] == judged.powers:
                return False
            plan = dataclasses.replace(plan, powers=powers)
        self.plan = plan
        return True

    def sharpen(self, doublings: int) -> bool:
        """Ask for more paths and a further level. It is False if there is no room for that."""
        assert self.judged is not None
        now = self.judged.powers
        plan = self.judged.grown(np.add(now, doublings), self._most) or self.judged
        self.plan = (plan.deeper() if doublings > 2 else None) or plan
        return self.plan is not self.judged

    def judge(self) -> None:
        plan, targets = self.plan, self.targets
        assert plan is not None
        tables = np.array([self.finished[key].table for key in plan.keys])
        groups = np.array([self._group_table(key) for key in plan.keys])
        terms = np.array([plan.vector(row) for row in np.eye(len(plan.powers)).tolist()])
        weights, change = plan.vector(plan.shares), plan.vector(plan.bias)
        runs, mesh = [self.finished[key].run for key in plan.keys], halved(self.mesh, plan.base)
        rough = coverage(tables[0].size, groups.shape[1])
        stencil, unresolved = self._tallies.find_fluxes(runs, mesh, weights, rough, tables, groups)
        table = tables[0] + np.tensordot(weights, tables - tables[0], 1)
        tolerance = self._tallies.tolerance(table, self.mesh, is_eased=True)
        factor = coverage(np.isfinite(tolerance).sum(), groups.shape[1])
        gaps = groups - groups[0].mean(axis=0)

        def relative(errors: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(np.fmin(np.fmax(errors / tolerance, 0.0), UNBOUNDED))

        def worst(errors: Array) -> Array:
            return np.asarray(relative(errors).max(axis=-1))

        # The rows are the value, its last change, and then each term.
        vectors = np.vstack([weights, change, terms])
        sums = np.abs(vectors @ (tables - tables[0]).reshape(len(tables), -1))
        errors = standard_error(np.moveaxis(np.tensordot(vectors, gaps, 1), 1, 0))
        sums, scatters = sums.reshape(errors.shape), factor * errors
        fullest = self.finished[plan.key(0, plan.powers[0])]
        unseen = self._unseen(table, plan)
        known, cost = scatters[0] + unseen + stencil, sum(map(self.cost, plan.keys))
        tolerance = self._tallies.strictest(table, self.mesh, tolerance, known, cost)
        last, sizes = sums[1], worst(sums[2:] - scatters[2:]).max(axis=1).tolist()
        margin = self._margin(sizes[1:])
        # A bias that happens to vanish in one statistic still shows in the others.
        sure = np.sort(relative(last - scatters[1] / 2), axis=1)
        shared = SHARED * margin * sure[:, int(_TYPICAL * sure.shape[1])]
        bias = np.maximum(margin * last, shared[:, None] * np.nan_to_num(tolerance, posinf=0.0))
        beyond, is_lost, highest = self.tails(fullest.run.laws, table)
        if self._kept < math.inf:  # Only the kept paths show a tail.
            is_heavy = worst(beyond).max() > 0.1 * max(worst(scatters[0]).max(), 1)
            self._kept = _BYTES if is_heavy else _LIGHT_BYTES
        beyond += unseen
        # A variance that no path shows has no tolerance, but that does not make it known.
        is_blind = (
            np.isinf(tolerance) & (unseen > targets.request.atol) & (targets.request.order > 1)
        )
        is_blind[:, targets.second_order :] = False
        finest = self.finished[plan.keys[0]].trace
        strayed = finest.excursion * targets.scales(table)
        spread = scatters[0] + bias + beyond + strayed + stencil
        changes = Changes(change[None], 4 * change[None], np.array([margin]), np.zeros(1))
        doubts = np.where(is_lost, UNBOUNDED, beyond + strayed)
        finish = partial(self._tallies.finisher(), runs)
        result = partial(self._result, plan, finish, changes, shared, doubts, bias, factor, highest)
        met = (remark for key in plan.keys for remark in self.finished[key].trace.remarks)
        remarks = tuple(dict.fromkeys(met))
        errors = worst(np.where(is_lost, np.inf, spread))
        errors[is_blind.any(axis=1)] += 1 / (self.problem.rtol or 1e-9)
        self.best = Verdict(table, tolerance, errors, spread, fullest.run.laws, result, remarks)
        self.judged, self.failure, self.is_judged = plan, None, True
        self.is_provisional = len(plan.powers) < 3

        each = worst(scatters[2:]).max(axis=1) * plan.shares
        each[0] += min(worst(beyond).max(), 100 * each[0] + 1)
        self._choose(plan, each, float(worst(bias).max()), SHARED * margin * float(sure.max()))
        is_coarse = worst(unresolved).max() > max(0.3, np.linalg.norm(each) / 8)
        if self.plan is not None and is_coarse and plan.base < 6:
            self.plan = dataclasses.replace(self.plan, base=plan.base + 1)
        self._watch_domain(plan)
        for key in self.finished.keys() - {*plan.keys, *(self.plan.keys if self.plan else ())}:
            del self.finished[key]
            self._groups.pop(key, None)

    def _unseen(self, table: Array, plan: SamplePlan) -> Array:
        """The errors that neither the groups nor the levels show."""
        return self._tallies.unseen(table, 2 ** plan.powers[0])

    def _scout(self) -> Unreached:
        assert self.plan is not None
        key, compiled = self.plan.key(0, self.plan.powers[0]), self.problem.compiled
        setup = compiled.setup(self.start_of(key, compiled), 2049, compiled.clock.check)
        work = 30e9 * self.cost(key) / 2 ** self.plan.powers[0]
        return Unreached(compiled.model.system, setup, self.mesh, self.times, work)

    def _margin(self, sizes: list[float]) -> float:
        """The bias left, in units of the last change, given how far each difference stands out."""
        if len(sizes) == 1:
            return max(1.0, self.family.least)
        ratio = sizes[-1] / max(sizes[-2], 1e-300)
        # A ratio of 1/4 is second order, and one of 0.7 is order one half, which leaves 2.5
        # changes.
        return max(float(np.interp(ratio, [0.3, 0.7, 0.9], [0.0, 2.5, 6.0])), self.family.least)

    def tails(self, laws: tuple[_core.Law, ...], table: Array) -> tuple[Array, np.ndarray, int]:
        return tails(self.targets, laws, table)

    def _choose(self, plan: SamplePlan, errors: Array, bias: float, sure_bias: float) -> None:
        """`errors` are those of sampling in each term. All are in units of the tolerance."""
        noise = float(np.linalg.norm(errors))
        first = errors[1] / max(errors[0], 1e-300)
        errors[-1] += max(bias - sure_bias / SHARED, 0.0)
        room = 0.9 - min(sure_bias / SHARED, 0.4)
        self._wanted = plan.wanted(np.minimum(errors, 1e12), room)
        grown = plan.grown(self._wanted, self._most)
        # Crossing a level or reaching an edge within a step adds a noise that hardly falls with it.
        tallies = self.targets.tallies
        has_crossings = tallies.exits or (tallies.watched and self.problem.survey.guarded)
        may_rise = not has_crossings or plan.is_rough(first)
        finer = dataclasses.replace(grown, base=plan.base + 1) if grown and may_rise else None
        if noise + bias <= 1 and len(plan.powers) == 2:
            self.plan = plan.deeper()
        elif sure_bias > SHARED * max(0.4, noise / 8) or len(plan.powers) == 2:
            self.plan = (grown if grown and noise > max(1, bias) else plan).deeper()
            if finer and errors[1] > errors[0] and plan.base < 3:
                self.plan = finer
        else:
            # The bridge's noise has no Sobol points, so a difference that scatters this much is
            # better made part of level 0.
            is_wide = self._wanted[1] > max(self._wanted[0] - 1.5, plan.powers[1] + 1)
            self.plan = finer if finer and is_wide and plan.base < 4 else grown

    def _watch_domain(self, plan: SamplePlan) -> None:
        last = len(plan.powers) - 1
        keys = (plan.key(level, plan.powers[-1], last) for level in (last, last - 1))
        fine, coarse = (self.finished[key].trace for key in keys)
        if fine.excursion > max(_OUTSIDE, SHRINKING_EXCURSION * coarse.excursion):
            self.best, self.plan = None, plan.above(plan.base)
            if plan.base >= 4:
                self.plan, self.failure = None, SolverError(fine.complaint)

    def _result(
        self,
        plan: SamplePlan,
        finish: Callable[[], tuple[Run, ...]],
        changes: Changes,
        shared: Array,
        doubts: Array,
        bias: Array,
        factor: float,
        highest: int,
    ) -> Result:
        size, request = self.targets.size, self.targets.request
        evidence = Evidence(
            changes,
            np.full((1, len(self.times)), changes.least[0]),
            shared,
            (bias + doubts)[:, :size],
            *request.tolerance,
            0.0,
            max(highest, request.order),
            self.targets.variances(doubts),
            factor,
        )
        mesh = halved(self.mesh, plan.base)
        return Result(self.times, mesh, finish(), plan.vector(plan.shares), evidence)

    def _group_table(self, key: Key) -> Array:
        if key not in self._groups:
            laws, targets = self.finished[key].run.laws, self.targets
            count = self.engine.groups(laws[0])
            parts = [targets.group_tables(laws, count)]
            if targets.tallies.count:
                parts.append(group_tallies(targets.tallies, laws, count))
            self._groups[key] = np.concatenate(parts, axis=2)
        return self._groups[key]

    def _mesh(self, problem: Problem) -> Array:
        return jittered_steps(problem, self._seed)

    def _earlier_mesh(self, compiled: Compiled, earlier: Answer) -> Array:
        if id(earlier) not in self._meshes:
            problem = self._earlier_problem(compiled, earlier.result.times)
            self._meshes[id(earlier)] = self._mesh(problem)
        return self._meshes[id(earlier)]

    def _guess(self, key: Key) -> float:
        level, (power, halvings, is_wide, mirrored, *_) = key
        steps = len(self.mesh) * 2**level * (2 if halvings >= mirrored else 1)
        each = steps * self.family.cost(self.family.method) + 3e-7 * is_wide
        return float((2**power + 256 / 2**halvings) * each)

    def start_of(self, key: Key, compiled: Compiled) -> _core.Law | None:
        """The paths that a run starts from, if the model continues an earlier solve."""
        level, (_, halvings, *_) = key
        return start_of_run(
            compiled, self._steered(key), level - halvings, self._earlier_mesh, Trace()
        )

    def _follow(self, key: Key, budget: float, compiled: Compiled, trace: Trace) -> Run:
        mesh = halved(self.mesh, key[0] - key[1][1])
        fresh = with_fresh_noise(self._steered(key), compiled.model)
        follow(trace, compiled, fresh, mesh, self.times, self.start_of(key, compiled), budget)
        return Run(self.method(key), 0, tuple(trace.laws))

    def _steered(self, key: Key) -> Method:
        """The method with the settings that are not public: see `Sampling` in quasi.hpp."""
        private = {"kept_bytes": self._kept, "mirrored": key[1][3]}
        if self._kept < math.inf and (plan := self.plan) and key[1][0] < plan.powers[0]:
            private["kept_bytes"] = _DIFFERENCE_BYTES if key in plan.keys else self._kept
        return changed(self.method(key), private)
