"""Refines the backward equation, and the rule of each random input, until the errors are small.

The figures are found at one rung of each axis of refinement. The error of an axis comes from the
changes along it, and the axis with the largest error is refined next.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._base.margins import ALLOWANCE, LUCKY_CHANGE, SLOWEST_RATIO
from .._base.system import Array
from .._control.request import Request
from .._model.model import Model
from .._statistics.evidence import Changes
from .finding import Finding, change, misses, mixed, numbers, with_any
from .rules import Ladder, Rule, ladders, product
from .solvers import FAR_FIELD, OUTSIDE_DOMAIN, Line, Solver, Surface
from .tails import Tails

Rungs = tuple[int, ...]
"""The level of the solver, then the rung of each source."""

MOST_SECONDS = 30.0
"""Nominal, for one rule over the parameters. Sampling does better than a larger one."""
_MOST_STARTS = 1_000_000
_ROUNDING = 2e-14
"""Relative, for each unit of a figure's logarithm."""
_GROWTH = 1.0
"""A moment is infinite if its logarithm grows by this much between two boxes, of which the smaller
is already thousands of times as wide as the region where most paths stay."""
_NO_LUCK = 3e-3
"""If the changes of all the figures fall below this share at once, the rule has truly converged."""
_SHARES = {"smooth rule": LUCKY_CHANGE, "grid": 1 / 5, "kinked": 1 / 2}
"""The least share of the change before that a change is taken to have. The error of a grid falls
by at most 7.5 in a level, and that of a kink depends on where it falls between the points."""


def left_over(last: Array, before: Array, share: float) -> Array:
    """The error after these two changes."""
    changes = Changes(last, before, np.ones(1), np.array([share]))
    with np.errstate(invalid="ignore"):
        error = changes.factors(last, before) * changes.unlucky(last, before)
    return np.nan_to_num(error, nan=math.inf, posinf=math.inf)


class Backward:
    def __init__(self, model: Model, solver: Solver, request: Request) -> None:
        self.model, self.solver, self.request = model, solver, request
        self._ladders = ladders(model, solver.passage)
        self._known: dict[tuple[Rungs, bool], Array] = {}
        self._beyond = np.zeros((1 + len(model.system.exits), 3))
        self._scans: dict[int, tuple[Tails, Array]] = {}
        self._infinite, self._place = np.zeros(self._beyond.shape, bool), ""

    def findings(self) -> Iterator[Finding]:
        """Better and better ones. It ends at the tolerance, or where nothing finer can be had."""
        rungs = [self.solver.history - 1]
        rungs += [min(2, len(ladder.sizes) - 1) for ladder in self._ladders]
        if not self._fits(rungs):
            return
        self._scan(rungs)
        while True:
            logs = self.logs(tuple(rungs))
            values = numbers(logs)
            parts = [self._error(tuple(rungs), axis, values) for axis in range(len(rungs))]
            finding, is_open = self._finding(tuple(rungs), logs, np.sum(parts, axis=0))
            yield finding
            worst = [
                misses(
                    values,
                    part * is_open if np.isfinite(part).all() else np.where(is_open, part, 0.0),
                    self.request,
                ).max()
                for part in parts
            ]
            if (
                sum(worst) <= ALLOWANCE / 2
                or finding.misses(self.request)[is_open].max(initial=0.0) <= ALLOWANCE
            ):
                return
            # An axis is no longer worth refining once one that cannot be refined outweighs it.
            for axis in np.argsort(worst)[::-1]:
                finer = [rung + (k == axis) for k, rung in enumerate(rungs)]
                if self._fits(finer) and worst[axis] >= 0.1 * min(max(worst), 1e3):
                    rungs = finer
                    break
            else:
                return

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
        return seconds <= MOST_SECONDS and starts <= _MOST_STARTS

    def _scan(self, rungs: list[int]) -> None:
        """Looks across the whole range of each parameter, and starts from a rule that suits it."""
        chosen = [
            k for k, each in enumerate(self._ladders) if not each.is_start and each.is_continuous
        ]
        if not chosen:
            return
        offset = self.model.inputs.offset
        typical = offset + sum(each.typical for each in self._ladders if not each.is_start)
        starts = product([each.at(0) for each in self._ladders if each.is_start], 0 * offset)
        tails = Tails(self.model, self.solver, typical, starts)
        scanned, scans = [self._ladders[k] for k in chosen], []
        for k, ladder in zip(chosen, scanned, strict=True):
            scans.append(tails.scan(ladder, ladder.first_cloud))
            self._scans[k] = tails, with_any(mixed(scans[-1], ladder.at(ladder.first_cloud)[1]))
        if isinstance(self.solver, Line):  # A grid would not resolve the neighbourhood of a pole.
            tails.search(scanned, scans)
            tails.approach_zeros()
        self._infinite, self._place, self._beyond = tails.infinite, tails.place, tails.beyond

    def _scan_error(self, source: int, rung: int) -> Array:
        """Relative. A Gauss rule does not see what happens beyond its outer nodes."""
        ladder = self._ladders[source]
        if source not in self._scans or rung >= ladder.first_cloud:
            return np.zeros(self._infinite.shape)
        tails, wide = self._scans[source]
        logs = with_any(mixed(tails.scan(ladder, rung), ladder.at(rung)[1]))
        with np.errstate(all="ignore"):
            return np.where(
                logs == wide,
                0.0,
                np.nan_to_num(np.abs(np.expm1(wide - logs)), nan=math.inf, posinf=math.inf),
            )

    def _error(self, rungs: Rungs, axis: int, values: Array) -> Array:
        ladder: Ladder | None = self._ladders[axis - 1] if axis else None
        if ladder is not None and ladder.is_exact(rungs[axis]):
            return np.zeros_like(values)
        count = self.solver.history if ladder is None else 3
        if rungs[axis] + 1 < count:
            return np.full_like(values, math.inf)
        # The changes along one axis hardly depend on the others, which can therefore be coarser.
        others = [min(rungs[0], self.solver.history - 2), *(max(rung - 1, 0) for rung in rungs[1:])]
        if ladder is None and isinstance(self.solver, Line):
            others = list(rungs)
        series = [
            self.logs((*others[:axis], rungs[axis] - k, *others[axis + 1 :])) for k in range(count)
        ]
        last = change(series[0], series[1])
        if count == 2:  # Each level gains several digits.
            return last
        before = change(series[1], series[2])
        if ladder is None:
            return left_over(
                last, before, _SHARES["kinked" if self.solver.passage.rough else "grid"]
            )
        with np.errstate(all="ignore"):
            now, earlier = (
                np.nan_to_num(x / values * ~self._infinite).max() for x in (last, before)
            )
        is_cloud = rungs[axis] > ladder.first_cloud
        share = (
            0.0 if now < _NO_LUCK * earlier else _SHARES["kinked" if is_cloud else "smooth rule"]
        )
        error = left_over(last, before, share)
        if is_cloud:  # Changes that are large and do not shrink are those of a divergent average.
            error[(last > SLOWEST_RATIO * before) & (last > 0.01 * values)] = math.inf
        shown = self._scan_error(axis - 1, rungs[axis])
        with np.errstate(invalid="ignore"):
            return np.fmax(error, np.where(shown > 0, 2 * shown * values, 0.0))

    def _finding(self, rungs: Rungs, logs: Array, errors: Array) -> tuple[Finding, np.ndarray]:
        """Also says which figures refinement could still improve."""
        values, notes = numbers(logs), []
        is_open = ~self._infinite
        with np.errstate(all="ignore"):
            rounding = np.nan_to_num(
                _ROUNDING * (5 + 500 * bool(self._ladders) + np.abs(logs)) * values, posinf=0.0
            )
            moments = values + np.outer(values[:, 1] ** 2, [0, 0, 1])
            unseen = np.where(self._beyond > 0, self._beyond * moments, 0.0)
        errors = errors + rounding + np.nan_to_num(unseen, posinf=0.0)
        if isinstance(self.solver, Surface):
            coarse = (min(rungs[0], 3), *(max(rung - 1, 0) for rung in rungs[1:]))
            whole, cut = self.logs(coarse), self.logs(coarse, cut=True)
            errors = errors + change(whole, cut)
        of_mean = errors[:, 1].copy()
        if self.solver.doubts & FAR_FIELD:
            errors[:, 1:], is_open[:, 1:] = math.inf, False
            if isinstance(self.solver, Line):
                errors[:, 0], is_open[:, 0] = np.maximum(errors[:, 0], 1 - values[:, 0]), False
            else:
                with np.errstate(invalid="ignore"):
                    grows = (whole - cut > _GROWTH) & [False, True, True]
                values[grows], errors[grows] = math.inf, 0.0
                # A mean that the box no longer changes is finite, whatever the variance does.
                is_firm = np.abs(whole[:, 1] - cut[:, 1]) < 0.01
                errors[is_firm, 1], is_open[is_firm, 1] = of_mean[is_firm], True
        if self.solver.doubts & FAR_FIELD and np.isinf(errors).any():
            notes.append(
                "Paths go further out than the backward equation could follow, so the mean time "
                "may be infinite. A reflecting boundary on the open side would settle that."
            )
        if self.solver.doubts & OUTSIDE_DOMAIN and misses(values, errors, self.request).max() > 1:
            notes.append(
                "Paths can reach values at which a root or a logarithm in the drift has a negative "
                "argument. Put a boundary there, or guard it, as in sqrt(max(x, 0))."
            )
        if (overflows := np.isinf(values) & np.isfinite(logs) & is_open).any():
            errors[overflows], is_open[overflows] = math.inf, False
            power = logs[overflows][0] / math.log(10)
            figure = "mean" if overflows[:, 1].any() else "variance of the"
            notes.append(f"The {figure} time is finite, but about 10^{power:.4g}, which overflows.")
        if self._infinite.any():
            values[self._infinite], errors[self._infinite] = math.inf, 0.0
            figure = "mean" if self._infinite[0, 1] else "variance of the"
            notes.append(
                f"The {figure} time is infinite because the random parameters can come near "
                f"{self._place or 'values at which it is'}, however rarely. A law that keeps away "
                "from there, such as a Uniform one, may make it finite."
            )
        if not all(ladder.is_known for ladder in self._ladders):
            notes.append("An input is known only by its moments, which do not fix a first passage.")
        return Finding(values, errors, self.solver.describe(rungs[0]), tuple(notes)), is_open
