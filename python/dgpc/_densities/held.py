"""The densities that engines hold whole: those of a law's own runs, and of new and finer ones."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._engines.exact_moments import ExactMoments
from .._engines.grid_ladders import FokkerPlanck
from .._statistics.answer import Answer, ancestry
from .._statistics.evidence import Evidence
from .drawn import drawn
from .gaussians import Gaussians, whitened
from .reading import Reading
from .rows import Rows
from .whole import GRID_LUCK, MARGIN, NODES_LUCK, combined

if TYPE_CHECKING:
    from .. import _core
    from .._engines.runs import Run
    from .._expressions.kinks import Nodes
    from .._statistics.again import Reruns
    from .marginal import Goal, Marginal

_NODES = (4, 6, 8, 11, 15, 21, 32, 48, 72, 108, 162, 243, 365, 547)
"""In each parameter. A density can need far more of them than its moments do."""
_MIXTURES = tuple(ExactMoments(nodes=nodes) for nodes in _NODES)
_FINEST = 16
_SHARE = 1 / 6
"""Of the time that a question has, for all the runs of one ladder."""
_BANDS_WORK = 2.5
"""For bands without parameters. More would go to the few early times that no grid resolves."""
_UNKNOWN_RATE = 6.0
"""The margin on a single change, which does not show how fast the changes shrink."""
_STALLED = 2.0
"""A ladder is left once two rungs in a row have gained less than this."""


class Held:
    """The sources of one expression at one time. Without `reruns`, it reads only the own runs."""

    def __init__(
        self, answer: Answer, nodes: Nodes, goal: Goal, reruns: Reruns | None, index: int
    ) -> None:
        self._answer = answer
        self._nodes = nodes
        self._goal = goal
        self._reruns = reruns
        self._index = index
        """Of this time among those of the reruns."""

    def __iter__(self) -> Iterator[Marginal]:
        """The cheapest comes first."""
        if (own := self._own()) is not None:
            yield own
        if self._reruns is None:
            return
        if (given := self._from_inputs()) is not None:
            yield given
        work, found = _SHARE * self._reruns.seconds, None
        if not self._goal.needs_pdf and len(self._answer.variables) == len(self._answer.names):
            work = min(work, _BANDS_WORK)
        parts = Gaussians.of(self._answer.law, self._nodes, self._answer.t)
        if parts is not None and len(parts.weights) > 1:
            found = self._climbed(self._reruns.ladder(_MIXTURES, work), self._reruns)
        elif parts is None:
            found = self._from_normal()
        if found is None:  # A grid has the same rule in the parameters, so it would do no better.
            first = min(max(math.ceil(-math.log10(self._goal.rtol) / 0.75), 5), _FINEST - 4)
            pairs = zip(range(first, _FINEST + 1), _NODES, strict=False)
            grids = tuple(FokkerPlanck(resolution, nodes=nodes) for resolution, nodes in pairs)
            read = {node[1] for node in self._nodes if node[0] == "variable"}
            found = self._climbed(self._reruns.ladder(grids, work, read), self._reruns)
        if found is not None:
            yield found

    def _own(self) -> Marginal | None:
        result, evidence = self._answer.result, self._answer.result.evidence
        if evidence == "unchecked" and self._reruns is not None:
            return None
        held = []
        for run in result.runs:
            if (cells := self._reading(run, 0).summed) is None:
                return None
            held.append(cells)
        changes, bias, margin, before = np.zeros((1, len(held))), 0.0, MARGIN, None
        if isinstance(evidence, Evidence):
            changes = evidence.changes.last.reshape(-1, len(held))
            bias = evidence.bias + evidence.blind + _twin_error(self._answer.law, self._nodes)
            margin = max(margin, float(evidence.changes.least.max(initial=0.0)))
            if isinstance(result.method, FokkerPlanck):  # Its first axis is the resolution.
                before = evidence.changes.before.reshape(-1, len(held))[0]
        count = self._goal.points
        return combined(
            held, result.weights, changes, bias=bias, count=count, margin=margin, before=before
        )

    def _from_inputs(self) -> Marginal | None:
        """Only for quantiles. A fit does better for a density, which may end sharply."""
        answer, model = self._answer, self._answer.model
        is_start = answer.result.times[0] == 0 and not model.system.boundaries
        is_still = all(n[0] != "variable" or n[1] >= len(model.names) for n in self._nodes)
        if self._goal.needs_pdf or model.start is not None:
            return None
        if not (is_start or (is_still and not answer.is_conditional)):
            return None
        runs = [drawn(model.inputs, self._nodes, answer.t, fineness) for fineness in (4, 2)]
        if runs[0] is None or runs[1] is None:
            return None
        rows, count = np.eye(2), self._goal.points
        found = [runs[0], runs[1]]
        return combined(
            found, rows[0], rows[:1] - rows[1], bias=0.0, count=count, margin=_UNKNOWN_RATE
        )

    def _from_normal(self) -> Marginal | None:
        """A nonlinear function of a normal law needs no run, only a rectangle that holds that."""
        law, goal = self._answer.law, self._goal
        if (nodes := whitened(law, self._nodes)) is None:
            return None
        sizes = [round(size * goal.refinement**0.5) for size in (90, 66, 48)]
        runs = [
            Rows.normal(size).image(nodes, self._answer.t, goal.points, False) for size in sizes
        ]
        rows, bias = np.eye(3), _twin_error(law, self._nodes) + 1e-13
        return combined(
            runs,
            rows[0],
            rows[:1] - rows[1],
            bias=bias,
            count=goal.points,
            before=rows[1] - rows[2],
        )

    def _climbed(self, ladder: Iterator[tuple[Run, float]], reruns: Reruns) -> Marginal | None:
        """The best of the rungs up to the first that meets the goal, if two could be compared."""
        evidence = self._answer.result.evidence
        # New runs to the same horizon share a stationary law's doubts about its settling.
        is_late = any(each.stationary for each in ancestry(self._answer))
        bias = evidence.bias if is_late and isinstance(evidence, Evidence) else 0.0
        best, shortfalls, rungs, unseen = None, [math.inf] * 2, list[Reading](), 0.0
        for run, blind in ladder:
            rungs = [self._reading(run, self._index), *rungs[:2]]
            if not rungs[0].is_held:
                return best
            unseen = bias + blind + _twin_error(rungs[0].law, self._nodes)
            if len(rungs) < 3:
                continue
            found = self._compared(rungs, unseen)
            now = math.inf if found is None else self._goal.shortfall(found)
            best = found if now < min(shortfalls) else best
            # The settling of a stationary law is in doubt on any grid.
            is_enough = now <= max(self._goal.aim(reruns.spent), 3 * bias / self._goal.rtol)
            # Until the nodes of a rule are close enough, more of them seem to gain nothing.
            is_stalled = _STALLED * min(now, shortfalls[-1]) > min(shortfalls[:-1])
            if is_enough or (is_stalled and not rungs[0].has_many_sheets):
                break
            shortfalls.append(now)
        return self._compared(rungs, unseen) if len(rungs) == 2 else best

    def _compared(self, rungs: Sequence[Reading], unseen: float) -> Marginal | None:
        """The first rung is the finest. Its sheets are blended or summed, as works better."""
        best, rows = None, np.eye(len(rungs))
        margin, before = (MARGIN, rows[1] - rows[2]) if len(rungs) > 2 else (_UNKNOWN_RATE, None)
        for way in ("blended", "summed"):
            if getattr(rungs[0], way) is None or any(getattr(r, way) is None for r in rungs):
                continue
            found = combined(
                [getattr(rung, way) for rung in rungs],
                rows[0],
                rows[:1] - rows[1],
                bias=unseen,
                count=self._goal.points,
                margin=margin,
                before=before,
                luck=NODES_LUCK if rungs[0].has_many_sheets else GRID_LUCK,
            )
            best = min(filter(None, (best, found)), key=self._goal.shortfall, default=None)
            if best is not None and self._goal.shortfall(best) <= 1:
                break
        return best

    def _reading(self, run: Run, index: int) -> Reading:
        return Reading(self._answer, run, run.laws[index], self._nodes, self._goal)


def is_normal(law: _core.Law, nodes: Nodes, t: float) -> bool:
    """Whether the model's structure makes an expression normal, which needs no check."""
    held = Gaussians.of(law, nodes, t)
    return held is not None and held.is_single


def _twin_error(law: _core.Law, nodes: Nodes) -> float:
    """What rounding and the steps in time leave in the means and variances of exact moments."""
    if (twin := law.twin) is None:
        return 0.0
    read = [node[1] for node in nodes if node[0] == "variable"]
    variances = np.maximum(law.variances()[read], 1e-300)
    shifts = np.abs(twin.means() - law.means())[read] / np.sqrt(variances)
    changes = np.abs(twin.variances() - law.variances())[read] / variances
    return 4 * float((shifts + changes)[law.variances()[read] > 0].max(initial=0.0))
