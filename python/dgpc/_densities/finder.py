"""Finds the distribution of an expression from the best source there is, and has it checked.

The sources are tried in this order: a density that the runs hold whole, a new solve on a grid, the
law's own paths or a fit to its moments, and new sampled paths. Each of the first three has to pass
a test against the new paths, with which it shares nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.record import record
from .._engines.apart import is_raced
from .._engines.exact_moments import GAUSSIAN
from .._engines.registry import engine_of
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes, as_function, has_kink
from .._statistics.again import Reruns, reruns
from .._statistics.answer import Answer, ancestry
from .._statistics.evidence import Evidence
from .checker import Checker, Levels
from .fitted import constant, fitted
from .held import Held, is_normal
from .limits import levels_of
from .marginal import Goal, Marginal
from .paths import Paths, Sample
from .table import Table

if TYPE_CHECKING:
    from .._base.system import Array
    from .._statistics.result import Result

_USUAL_RTOL = 1e-4
"""For an answer without a relative tolerance."""
_GOOD = 3e-4
"""Neither a fit nor paths are likely to beat a cdf that typically has a smaller error."""
_POOR = 1.5e-3
"""Sampled paths usually do better than this."""
_BLURRED = 0.03
"""Likewise for the density."""
_SMOOTHER = 3.0
"""Paths give a noisy density, so they replace a sound one only if they are this much better."""
_FIT_SECONDS = 1.0
"""A fit takes up to about this long, and cannot be stopped halfway."""
_KINK = "it has a kink, which can pile up mass. Ask for the argument of abs, min or max instead"
_ONLY_MOMENTS = "it holds only moments, and no other method could solve the model"
_UNCHECKED = "no sampled paths could be followed to check the density that fits its moments"
_UNSETTLED = "the law itself is in doubt, as its report explains"


@record
class Shared:
    """What the questions about all the times of one answer have in common."""

    runs: Reruns
    goal: Goal
    levels: Levels

    @classmethod
    def of(cls, answer: Answer, *, needs_pdf: bool = True) -> Shared:
        rtol = (answer.tolerance and answer.tolerance[0]) or _USUAL_RTOL
        return cls(reruns(answer), Goal(rtol, needs_pdf), {})


class Finder:
    def __init__(self, answer: Answer, shared: Shared, index: int = 0) -> None:
        """`answer` has one time, which has this `index` among those of the shared runs."""
        self.shared = shared
        self.checks_wholes = True
        """It may be turned off where the same runs have passed the check at other times."""
        self.is_disputed = False
        """Whether paths have contradicted a whole density."""
        self._index = index
        self._answer = answer
        self._result = result = answer.result
        self._t = answer.t
        self._found: dict[Nodes, Marginal | None] = {}
        self._wholes: dict[Nodes, Marginal | None] = {}
        self._constants: dict[Nodes, bool] = {}
        self.is_raced = is_raced(answer.model, result.method)
        """Whether the points of the law stand for a few moments, and show nothing else."""
        evidence = result.evidence
        is_lost = evidence == "unchecked" or getattr(evidence, "highest_order", 1) == 0
        self.is_unsettled = answer.stationary and is_lost
        """Paths to the same horizon would share the fault of such a law."""
        # A fixed method is taken at its word, unless its moments say nothing of the question.
        is_asked = evidence != "fixed" or answer.law.order is not None or self.is_raced
        self.checker = None
        if is_asked and not self.is_unsettled:
            self.checker = Checker(answer, shared.runs, index, shared.levels)

    def find(self, nodes: Nodes) -> Marginal | None:
        """None if the expression is not finite on the law."""
        if nodes not in self._found:
            found = self._search(nodes)
            if found is not None and self.is_unsettled:
                found = Marginal.plain(found.table, _UNSETTLED)
            self._found[nodes] = found
        return self._found[nodes]

    def is_constant(self, nodes: Nodes) -> bool:
        """An expression can also look constant because no run gets behind a kink."""
        if nodes not in self._constants:
            leaves = [node for node in nodes if node[0] == "variable"]
            parts = [(leaf,) for leaf in leaves] if has_kink(nodes, self._t) else [nodes]
            laws = [law for _, law in self._result.mixture(0)]
            doubts = getattr(self._result.evidence, "variance_doubts", None)
            is_doubted = doubts is not None and any(doubts[0, leaf[1]] > 0 for leaf in leaves)
            self._constants[nodes] = not is_doubted and all(
                constant(law, part, self._t) for law in laws for part in parts
            )
        return self._constants[nodes]

    def rule(self, nodes: Nodes) -> tuple[Array, Array]:
        """Values and weights that show where an expression lies. A few moments do not show that."""
        law = self._result.mixture(0)[0][1]
        is_few = self.is_raced or law.order not in (None, GAUSSIAN)
        is_vague = is_few and not self.is_constant(nodes)
        if is_vague and self.checker is not None and (sample := self.checker.first(nodes)):
            values, weights, _ = sample.runs[0]
            return values, weights / weights.sum()
        return law.rule(nodes, self._t, (law.degree or 7) + 1)

    def whole(self, nodes: Nodes) -> Marginal | None:
        """The best that does not rest on moments or on paths, if it has passed the check."""
        if nodes not in self._wholes:
            best, goal = None, self.shared.goal
            runs = None if self.checker is None else self.checker.runs
            for found in Held(self._answer, nodes, goal, runs, self._index):
                if best is not None and goal.shortfall(found) >= goal.shortfall(best):
                    continue
                if self.checks_wholes and not self._passes(nodes, found, is_whole=True):
                    self.is_disputed = True
                elif goal.shortfall(best := found) <= goal.aim(0.0):
                    break
            self._wholes[nodes] = best
        return self._wholes[nodes]

    @cached_property
    def shaped(self) -> Result | None:
        """A result whose runs hold more than a few moments."""
        if self.is_raced:  # Only sampling could solve it again, and the checker has paths.
            return None
        if self._answer.law.order is None:
            return self._result
        again = self.shared.runs.shaped()
        return again and again.only(self._index)

    def _search(self, nodes: Nodes) -> Marginal | None:
        if self.is_constant(nodes):
            means = self._result.means().value.T
            value = evaluate(nodes, means, self._t, [-1])[0]
            is_finite = np.isfinite(value).all()
            return Marginal.plain(Table.of_atoms(value, np.ones(1))) if is_finite else None
        parts = as_function(nodes, self._t)
        if parts and (inner := self.find(parts[0])) and (mapped := inner.mapped(parts[1])):
            return mapped
        # Over many times, even reading the runs can outlast the limit. Paths are read fastest.
        is_late = self.shared.runs.remaining < 0
        if is_late and self.checker is not None and (check := self.checker.first(nodes)):
            return check.cautious
        whole = self.whole(nodes)
        if self.checker is None:
            return whole or self._from_runs(self._result, nodes)
        if whole is not None and self.shared.goal.shortfall(whole) <= 1:
            return whole
        if whole is not None and whole.looseness < _GOOD and not self._is_blurred(whole):
            return whole
        return self._with_paths(self.checker, nodes, whole)

    def _with_paths(self, checker: Checker, nodes: Nodes, best: Marginal | None) -> Marginal | None:
        """The choice between `best`, what the law's own runs give, and new paths."""
        check = checker.first(nodes)
        # No fit has a point mass, so none is worth the time where the paths show one. Nor is a fit
        # at each of many times.
        is_fitted = check is None or (self.shared.goal.needs_pdf and not check.has_atoms)
        is_fitted &= check is None or self.shared.runs.remaining > _FIT_SECONDS
        is_sampled = engine_of(self._result.method).samples
        # A fair whole density is not worth a solve for more moments.
        is_fitted &= self._answer.law.order is None or best is None or best.looseness > _POOR
        result = self.shaped if is_fitted or is_sampled else None
        own = None if result is None else self._from_runs(result, nodes)
        if check is None:
            if best is not None:
                return best
            if own is not None and self._starts_from_chaos:
                return own
            found = own or fitted(self._result, nodes, self._t)
            doubt = (own.doubt or _UNCHECKED) if own else _ONLY_MOMENTS
            return found and Marginal.plain(found.table, doubt)
        is_better = own is not None and own.looseness < (best.looseness if best else math.inf)
        if own is not None and is_better and self._passes(nodes, own, is_whole=False):
            best = own
        if best is None or best.looseness > _POOR or self._is_blurred(best):
            closer = checker.closer(nodes) or check
            gain = 1.0 if best is own and is_sampled else _SMOOTHER
            is_rough = checker.is_rough(check) or check.is_spread
            sampled = closer.cautious if is_rough else closer.marginal
            if best is None or gain * sampled.looseness < best.looseness:
                return sampled
            if self._is_blurred(best) and _SMOOTHER * sampled.blur < best.blur:
                return sampled
        if best is own and (check.is_slow or checker.is_rough(check)):
            return best.widened((checker.closer(nodes) or check).cautious)
        # Behind a kink that no path has crossed, a fitted tail may be wrong by any factor.
        return best.floored(check.unseen) if best is own and checker.has_kinks else best

    def _is_blurred(self, found: Marginal) -> bool:
        """A grid can give a good cdf and a ragged density, as for max(x, y)."""
        return self.shared.goal.needs_pdf and found.blur > _BLURRED

    @property
    def _starts_from_chaos(self) -> bool:
        """No path can start from the chaos of a fixed method, so such a law has only its fit."""
        earlier = ancestry(self._answer.model.start)
        return any(each.result.evidence == "fixed" and each.law.degree for each in earlier)

    def _passes(self, nodes: Nodes, found: Marginal, *, is_whole: bool) -> bool:
        """A dispute counts once more paths have confirmed it."""
        if self.checker is None or (is_whole and is_normal(self._answer.law, nodes, self._t)):
            return True
        check = self.checker.first(nodes, is_needed=not is_whole)
        if check is None or not check.disputes(found):
            return True
        return not (self.checker.closer(nodes) or check).disputes(found)

    def _from_runs(self, result: Result, nodes: Nodes) -> Marginal | None:
        if engine_of(result.method).samples and result.runs[0].laws[0].count >= 8:
            limits = levels_of(self._answer.model.system, nodes, self._t)
            sample = own_sample(result, nodes, self._t, limits)
            return None if sample is None else sample.marginal
        found = fitted(result, nodes, self._t)
        if found is not None and has_kink(nodes, self._t):
            return Marginal.plain(found.table, _KINK)
        return found


def own_sample(
    result: Result, nodes: Nodes, t: float, limits: Sequence[float] = ()
) -> Sample | None:
    """From the paths of a sampled result. Those of a fixed method get one standard error."""
    laws, evidence = [run.laws[0] for run in result.runs], result.evidence
    mix, groups = np.zeros((3, len(laws))), engine_of(result.method).groups(laws[0])
    mix[0] = result.weights
    if not isinstance(evidence, Evidence):
        return Paths(laws, mix, groups, 1.0).sample(nodes, t, limits)
    mix[1] = max(float(evidence.factors.max()), 1.0) * evidence.changes.last[0]
    mix[2] = 4 * mix[1]
    return Paths(laws, mix, groups).sample(nodes, t, limits)
