"""A family of sampled runs, refined by more paths where they scatter and shorter steps where not.

The error of a statistic is the sum of three parts: a multiple of its standard error that covers all
the statistics at once, the bias that the last levels of the step suggest, and what a heavy tail may
hold beyond the largest path. `sample_plan` has the estimator.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.margins import HEAVY_TAIL, ONE_PATH, SHARED, SHRINKING_EXCURSION
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.ladder import Family
from .._engines.mesh import fitted_mesh, halved
from .._engines.quasi_monte_carlo import Thinned
from .._engines.runs import Run, Trace, follow
from .._engines.seam import Problem
from .._engines.settings import Method, changed
from .._statistics.answer import Answer
from .._statistics.evidence import UNBOUNDED, Changes, Evidence
from .._statistics.result import Result
from .._statistics.sampling import coverage, standard_error
from .history import start_of_run, with_fresh_noise
from .plan import Key
from .sample_plan import SamplePlan
from .sample_tallies import group_tallies, with_total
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
_STOPPED_BYTES = 6e7
"""The same with absorbing boundaries, where every kept point is calibrated."""
_MOST_THINNED = 27
_MOST_CALIBRATED = 12
"""With up to this many variables a run can keep only some of its paths, so it may have more."""
_STRICT_SECONDS = 3.0
"""Fluxes and survivors get the full tolerance if that costs no more, or at most as many times."""
_STENCIL_MARGIN = 2.0
"""The error of a flux's stencil, in units of its last change."""
_FREE = 400
"""A survey with more steps than this has met a fast rate."""
_JITTER = 0.4
"""Each point of the mesh moves within this share of the steps beside it, so no period fits them."""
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
        self._unreached: Unreached | None = None
        self._sharpened: list[int] = []
        """The base levels at which the stencil of the fluxes was halved too."""
        self._meshes: dict[int, Array] = {}
        each = 8 * (targets.size + 1) * len(problem.times) * (1 + targets.tallies.exits)
        self._most = max(min(int(math.log2(_BYTES / each)), _MOST), _FIRST.powers[0] + 1)
        self._kept = math.inf
        """The bytes beyond which a run keeps only some of its paths."""
        is_fresh = problem.compiled.model.start is None
        if is_fresh and targets.size <= _MOST_CALIBRATED and targets.request.order <= 2:
            self._kept = min(
                each * 2**self._most, _STOPPED_BYTES if targets.tallies.exits else _BYTES
            )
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
            if powers == plan.powers or powers[0] <= judged.powers[0]:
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
        table = tables[0] + np.tensordot(weights, tables - tables[0], 1)
        tolerance = self._tolerance(table, is_eased=True)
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
        stencil, sure_stencil = self._stencil(fullest.run.laws, table, factor)
        if targets.tallies.exits:
            tolerance[(unseen >= UNBOUNDED) & self._of_survivors] = np.inf
            tolerance = self._strictest(plan, table, tolerance, scatters[0] + unseen + stencil)
        last, sizes = sums[1], worst(sums[2:] - scatters[2:]).max(axis=1).tolist()
        margin = self._margin(sizes[1:])
        # A bias that happens to vanish in one statistic still shows in the others.
        sure = np.sort(relative(last - scatters[1] / 2), axis=1)
        shared = SHARED * margin * sure[:, int(_TYPICAL * sure.shape[1])]
        bias = np.maximum(margin * last, shared[:, None] * np.nan_to_num(tolerance, posinf=0.0))
        beyond, is_lost, highest = self.tails(fullest.run.laws, table)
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
        result = partial(self._result, plan, changes, shared, doubts, bias, factor, highest)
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
        if self.plan is not None and worst(sure_stencil).max() > 0.3 and plan.base < 6:
            self.plan = dataclasses.replace(self.plan, base=plan.base + 1)
            self._sharpened.append(plan.base + 1)
        self._watch_domain(plan)
        for key in self.finished.keys() - {*plan.keys, *(self.plan.keys if self.plan else ())}:
            del self.finished[key]
            self._groups.pop(key, None)

    def _tolerance(self, table: Array, *, is_eased: bool) -> Array:
        rtol, rarest = self.problem.rtol, self.family.rarest
        return self.targets.tolerance(
            table, self.mesh, self.times, rtol, rarest=rarest, is_eased=is_eased
        )

    def _strictest(self, plan: SamplePlan, table: Array, eased: Array, errors: Array) -> Array:
        """The full tolerance if it is affordable, and otherwise the `eased` one."""
        strict = np.where(np.isfinite(eased), self._tolerance(table, is_eased=False), np.inf)
        with np.errstate(all="ignore"):
            hard, easy = (np.fmax.reduce(errors / x, axis=None, initial=0) for x in (strict, eased))
        # The paths needed grow with the square of the accuracy.
        cost = sum(map(self.cost, plan.keys))
        seconds = min(_STRICT_SECONDS, self.targets.request.max_seconds / 8)
        return strict if hard <= max(1.0, math.sqrt(seconds / cost)) else eased

    @cached_property
    def _of_survivors(self) -> np.ndarray:
        others = np.zeros(self.targets.tallied.start, bool)
        return np.concatenate([others, self.targets.tallies.columns("survivors")])

    def _unseen(self, table: Array, plan: SamplePlan) -> Array:
        if not self.targets.tallies.count or not self.problem.survey.random_variables:
            return np.zeros_like(table)
        if self._unreached is None:
            key, compiled = plan.key(0, plan.powers[0]), self.problem.compiled
            setup = compiled.setup(self.start_of(key, compiled), 2049, compiled.clock.check)
            work = 30e9 * self.cost(key) / 2 ** plan.powers[0]
            self._unreached = Unreached(compiled.model.system, setup, self.mesh, self.times, work)
        return self._unreached.doubts(self.targets, table, 2 ** plan.powers[0], self.family.rarest)

    def _stencil_level(self, base: int) -> int:
        return sum(level <= base for level in self._sharpened)

    def _stencil(self, laws: tuple[_core.Law, ...], table: Array, factor: float) -> Array:
        """The error of the fluxes that no halving shows, and the part that is surely not noise."""
        found, tallies = np.zeros((2, *table.shape)), self.targets.tallies
        if tallies.exits:
            changes = with_total(np.stack([law.flux_changes() for law in laws], axis=1))
            sizes = np.abs(changes.mean(axis=0))
            both = np.array([sizes, sizes - factor / 2 * standard_error(changes)])
            found[:, :, self.targets.tallied][:, :, tallies.parts["flux"]] = _STENCIL_MARGIN * both
        return found

    def _margin(self, sizes: list[float]) -> float:
        """The bias left, in units of the last change, given how far each difference stands out."""
        if len(sizes) == 1:
            return max(1.0, self.family.least)
        ratio = sizes[-1] / max(sizes[-2], 1e-300)
        # A ratio of 1/4 is second order, and one of 0.7 is order one half, which leaves 2.5
        # changes.
        return max(float(np.interp(ratio, [0.3, 0.7, 0.9], [0.0, 2.5, 6.0])), self.family.least)

    def tails(self, laws: tuple[_core.Law, ...], table: Array) -> tuple[Array, np.ndarray, int]:
        """What lies beyond the largest paths, where that is unknown, and the highest sound
        order.
        """
        largest, index = np.array([_core.tails(law) for law in laws]).transpose(1, 0, 2)
        k = np.minimum(index, 0.9)
        # Up to 0.3, which normal laws show too, the standard error covers the tail.
        share = HEAVY_TAIL * largest * np.maximum(k - 0.3, 0) / (1 - k)
        of_mean = np.sqrt(largest / laws[0].count) * np.minimum(share / (largest + 1e-300), 4)
        beyond = self.targets.spread(share, of_mean) * self.targets.scales(table, central=True)
        is_lost = self.targets.spread(*[1.0 * (largest > ONE_PATH)] * 2) > 0
        return beyond, is_lost, max(int(1.1 / max(index.max(), 0.1)), 2)

    def _choose(self, plan: SamplePlan, errors: Array, bias: float, sure_bias: float) -> None:
        """`errors` are those of sampling in each term. All are in units of the tolerance."""
        noise = float(np.linalg.norm(errors))
        errors[-1] += max(bias - sure_bias / SHARED, 0.0)
        room = 0.9 - min(sure_bias / SHARED, 0.4)
        self._wanted = plan.wanted(np.minimum(errors, 1e12), room)
        grown = plan.grown(self._wanted, self._most)
        if noise + bias <= 1 and len(plan.powers) == 2:
            self.plan = plan.deeper()
        elif sure_bias > SHARED * max(0.4, noise / 8) or len(plan.powers) == 2:
            self.plan = (grown if grown and noise > max(1, bias) else plan).deeper()
            if grown and errors[1] > errors[0] and plan.base < 3:
                self.plan = dataclasses.replace(grown, base=plan.base + 1)
        elif (
            grown
            and self._wanted[1] > max(self._wanted[0] - 1.5, plan.powers[1] + 1)
            and plan.base < 4
        ):
            # The bridge's noise has no Sobol points, so a difference that scatters this much is
            # better made part of level 0.
            self.plan = dataclasses.replace(grown, base=plan.base + 1)
        else:
            self.plan = grown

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
        runs = tuple(self.finished[key].run for key in plan.keys)
        return Result(
            self.times, halved(self.mesh, plan.base), runs, plan.vector(plan.shares), evidence
        )

    def _group_table(self, key: Key) -> Array:
        if key not in self._groups:
            laws, targets = self.finished[key].run.laws, self.targets
            count = self.engine.groups(laws[0])
            parts = [targets.group_tables(laws, count)[:, :, : targets.tallied.start]]
            if targets.tallies.count:
                parts.append(group_tallies(targets.tallies, laws, count))
            self._groups[key] = np.concatenate(parts, axis=2)
        return self._groups[key]

    def _mesh(self, problem: Problem) -> Array:
        survey = problem.survey
        # Without noise the drift picks its own substeps, and the mesh need not follow a fast rate.
        is_bounded = bool(problem.compiled.model.system.boundaries)
        is_free = not survey.noises and len(survey.times) > _FREE and not is_bounded
        mesh = fitted_mesh(
            problem.compiled.start, problem.times, survey, math.inf if is_free else 1
        )
        if is_bounded:
            compiled = problem.compiled
            setup = compiled.setup(compiled._stand_in, 512, compiled.clock.check)
            mesh = np.array(_core.graded_mesh(setup, mesh.tolist()))
        steps, places = np.diff(mesh), np.arange(1.0, len(mesh) - 1)
        shifts = np.modf(places**2 * (math.sqrt(2 + 3 * self._seed) % 1))[0] - 0.5
        fixed = np.searchsorted(mesh, [*problem.times, *survey.landmarks])
        shifts[fixed[(fixed > 0) & (fixed < len(mesh) - 1)] - 1] = 0.0
        mesh[1:-1] += _JITTER * shifts * np.minimum(steps[1:], steps[:-1])
        return mesh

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
        """The method with the settings that are not public."""
        private = {"kept_bytes": self._kept, "mirrored": key[1][3]}
        if self._kept < math.inf:
            base = key[0] - key[1][1]
            private["flux_stride"] = 2 ** max(base - self._stencil_level(base), 0)
        return changed(Thinned(64, 1.0), vars(self.method(key)) | private)
