"""Refines the backward equation, and the rule of each random input, until the errors are small.

The figures are found at one rung of each axis of refinement. The error of an axis comes from the
changes along it, and the axis with the largest error is refined next.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from .._base.errors import SolverError
from .._base.margins import ALLOWANCE, LUCKY_CHANGE, SLOWEST_RATIO
from .._base.system import Array
from .._control.request import Request
from .._model.model import Model
from .._statistics.evidence import Changes
from .caveats import Caveats
from .finding import Finding, change, misses, mixed, numbers, with_any
from .rules import Ladder, ladders, product
from .solvers import FAR_FIELD, OUTSIDE_DOMAIN, Rule, Solver, Surface
from .tails import Tails

Rungs = tuple[int, ...]
"""The level of the solver, then the rung of each source."""

MOST_SECONDS = 30.0
"""Nominal, for one rule over the parameters. Sampling does better than a larger one."""
_MOST_STARTS = 1_000_000
_LUCK_OF_A_GRID, _LUCK_AT_A_KINK = 1 / 5, 1 / 2
"""A change below this share of the one before it is taken for luck. The error of a grid falls by at
most 7.5 in a level, and that of a kink depends on where it falls between the points."""
_NO_LUCK = 3e-3
"""If the changes of all the figures fall below this share at once, the rule has truly converged."""


def _left_over(last: Array, before: Array, luck: float) -> Array:
    """The error after these two changes."""
    changes = Changes(last, before, np.ones(1), np.array([luck]))
    with np.errstate(invalid="ignore"):
        error = changes.factors(last, before) * changes.unlucky(last, before)
    return np.nan_to_num(error, nan=math.inf, posinf=math.inf)


class Backward:
    def __init__(self, model: Model, solver: Solver, request: Request) -> None:
        self.model, self.solver, self.request = model, solver, request
        self._ladders = ladders(model, solver)
        self._known: dict[tuple[Rungs, bool], Array] = {}
        self._tails: Tails | None = None
        self._missed: dict[tuple[int, int], Array] = {}
        """The relative errors that scans have shown, by axis and rung."""

    def findings(self) -> Iterator[Finding]:
        """Better and better ones. It ends at the tolerance, or where nothing finer can be had."""
        rungs = [self.solver.history - 1]
        rungs += [min(2, len(ladder.sizes) - 1) for ladder in self._ladders]
        if not self._fits(rungs):
            return
        suited = rungs
        if any(len(ladder.sizes) > 1 for ladder in self._ladders):
            rough = numbers(self.logs((0,) * len(rungs)))
            yield Finding(rough, np.full_like(rough, math.inf), self.solver.describe(0))
            suited = self._scan(rungs)
        while True:
            logs = self.logs(tuple(rungs))
            parts = [self._error(tuple(rungs), axis, numbers(logs)) for axis in range(len(rungs))]
            judged = self._judge(tuple(rungs), logs, np.sum(parts, axis=0))
            values, is_open = judged.values, judged.is_open
            yield Finding(
                values, judged.errors, self.solver.describe(rungs[0]), tuple(judged.notes)
            )
            whole, *worst = (
                misses(values, errors, self.request)[is_open].max(initial=0.0)
                for errors in (judged.errors, *parts)
            )
            if whole <= ALLOWANCE or sum(worst) <= ALLOWANCE / 2:
                return
            if (finer := np.maximum(rungs, suited).tolist()) == rungs:
                # An axis is no longer worth refining once one that cannot be refined outweighs it.
                least = 0.1 * min(max(worst), 1e3)
                axes = [axis for axis in np.argsort(worst)[::-1] if worst[axis] >= least]
                finer = next(filter(self._fits, (_raised(rungs, axis) for axis in axes)), None)
            if finer is None:
                return
            rungs = finer

    def logs(self, rungs: Rungs, *, cut: bool = False) -> Array:
        if (rungs, cut) not in self._known:
            if isinstance(self.solver, Surface):
                self.solver.is_cut = cut
            self._known[rungs, cut] = with_any(self.average(rungs))
        return self._known[rungs, cut]

    def average(self, rungs: Rungs) -> Array:
        offset = self.model.inputs.offset
        sheets, weights = product(self._rules(rungs, is_start=False), offset)
        starts = product(self._rules(rungs, is_start=True), 0 * offset)
        return mixed(self.solver.tables(sheets, starts, rungs[0]), weights)

    def _rules(self, rungs: Rungs, *, is_start: bool) -> list[Rule]:
        pairs = zip(self._ladders, rungs[1:], strict=True)
        return [ladder.at(rung) for ladder, rung in pairs if ladder.is_start == is_start]

    def _fits(self, rungs: list[int]) -> bool:
        limits = [len(self.solver.levels), *(len(ladder.sizes) for ladder in self._ladders)]
        if any(rung >= limit for rung, limit in zip(rungs, limits, strict=True)):
            return False
        sheets, starts = (
            math.prod(len(rule[1]) for rule in self._rules(tuple(rungs), is_start=kind))
            for kind in (False, True)
        )
        seconds = sheets * (self.solver.seconds + 1e-6 * starts)
        return (
            seconds <= min(MOST_SECONDS, max(self.request.max_seconds, 1.0))
            and starts <= _MOST_STARTS
        )

    def _scan(self, rungs: list[int]) -> list[int]:
        """Looks across the whole range of each source, and returns the rungs that suit them."""
        is_grid = isinstance(self.solver, Surface)
        chosen = {
            axis: each
            for axis, each in enumerate(self._ladders, 1)
            if each.is_known and len(each.sizes) > 1 and not (is_grid and each.is_start)
        }
        typical = self.model.inputs.offset + sum(each.typical for each in self._ladders)
        tails = self._tails = Tails(self.model, self.solver, typical)
        scans = {axis: self._scan_of(tails, ladder) for axis, ladder in chosen.items()}
        continuous = [axis for axis, ladder in chosen.items() if ladder.is_continuous]
        if is_grid:
            tails.suspect_poles([scans[axis] for axis in continuous])
        elif continuous:
            tails.search([chosen[axis] for axis in continuous], [scans[k] for k in continuous])
            tails.approach_zeros()
        for axis, ladder in chosen.items():
            while (rung := rungs[axis]) < ladder.first_cloud:
                missed = 2 * tails.missed(ladder, rung, scans[axis])
                # The finer Gauss rules are taken to miss no more.
                self._missed |= {(axis, k): missed for k in range(rung, ladder.first_cloud)}
                is_enough = 4 * len(chosen) * missed.max() <= max(self.request.rtol, 1e-12)
                if is_enough or not self._fits(_raised(rungs, axis)):
                    break
                rungs = _raised(rungs, axis)
        return rungs

    def _scan_of(self, tails: Tails, ladder: Ladder) -> Array:
        if not isinstance(self.solver, Surface):
            with contextlib.suppress(SolverError):
                return tails.scan(ladder, ladder.first_cloud)
        ladder.shorten()
        return tails.scan(ladder, ladder.first_cloud)

    def _error(self, rungs: Rungs, axis: int, values: Array) -> Array:
        ladder = self._ladders[axis - 1] if axis else None
        if ladder is not None and ladder.is_exact(rungs[axis]):
            return np.zeros_like(values)
        count = self.solver.history if ladder is None else 3
        if rungs[axis] + 1 < count:
            return np.full_like(values, math.inf)
        # The changes along one axis hardly depend on the others, which can therefore be coarser.
        others = [self.solver.history - 2, *(max(rung - 1, 0) for rung in rungs[1:])]
        others = list(rungs) if count == 2 else others
        series = [
            self.logs((*others[:axis], rungs[axis] - k, *others[axis + 1 :])) for k in range(count)
        ]
        last = change(series[0], series[1])
        if count == 2:  # Each level gains several digits.
            return last
        before = change(series[1], series[2])
        if ladder is None:
            is_rough = self.solver.passage.rough
            return _left_over(last, before, _LUCK_AT_A_KINK if is_rough else _LUCK_OF_A_GRID)
        counts = self._tails is None or ~self._tails.infinite
        with np.errstate(all="ignore"):
            now, earlier = (np.nan_to_num(x / values * counts).max() for x in (last, before))
            shown = np.nan_to_num(self._missed.get((axis, rungs[axis]), 0.0) * values)
        is_cloud = rungs[axis] > ladder.first_cloud
        luck = _LUCK_AT_A_KINK if is_cloud else LUCKY_CHANGE
        error = _left_over(last, before, 0.0 if now < _NO_LUCK * earlier else luck)
        if is_cloud:  # Changes that are large and do not shrink are those of a divergent average.
            error[(last > SLOWEST_RATIO * before) & (last > 0.01 * values)] = math.inf
        return np.maximum(error, shown)

    def _judge(self, rungs: Rungs, logs: Array, errors: Array) -> Caveats:
        judged = Caveats(logs, errors)
        if isinstance(self.solver, Surface):
            coarse = (min(rungs[0], 3), *(max(rung - 1, 0) for rung in rungs[1:]))
            whole, cut = self.logs(coarse), self.logs(coarse, cut=True)
            judged.count_box(whole, cut, is_endless=bool(self.solver.doubts & FAR_FIELD))
        elif self.solver.doubts & FAR_FIELD:
            judged.doubt_far_field()
        if self.solver.doubts & OUTSIDE_DOMAIN:
            judged.doubt_domain(self.request)
        if self._tails is not None:
            judged.count_tails(self._tails)
        judged.note_overflow()
        if not all(ladder.is_known for ladder in self._ladders):
            judged.notes.append(
                "An input is known only by its moments, which fix no first passage."
            )
        return judged


def _raised(rungs: list[int], axis: int) -> list[int]:
    return [rung + int(k == axis) for k, rung in enumerate(rungs)]
