"""The mean of an expression under a law.

Smooth terms come from each run's own rule, and terms with a kink from the distribution of their
argument. If the sum is far from the tolerance, the model is solved again with the mean under error
control. Otherwise it is checked against sampled paths, and gives way to them if they contradict it
or do better.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._base.record import record
from .._engines.apart import order_held
from .._engines.exact_moments import GAUSSIAN
from .._engines.registry import engine_of
from .._expressions.kinks import Nodes, as_function, order, split
from .._statistics.evidence import Evidence
from .finder import Finder, own_sample
from .marginal import apply
from .polynomials import degree, exact_mean, is_quadratic

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import Array
    from .._statistics.answer import Answer
    from .._statistics.result import Result

CLOSE_ENOUGH = 10.0
"""A mean within this many times the tolerance is not worth another solve."""
_SECONDS = 3.0
"""For such a solve at one time. A strip of strikes that is asked for one by one takes many."""
_SETTLING = 10.0
"""A tail of a stationary law may be this much further from its limit than the moments are."""
_MOST_SPREAD = 3
"""A product rule in more Gaussian variables than this is too coarse for a general function."""
_ROUGH = 1e-3
"""A mean with a larger relative error is worth another source."""
_FAR_OUT = 0.02
"""The bulk of a whole density is never this far out, so such an error comes from a tail."""
_GAIN = 4.0
"""The closer paths have about this many times less error than the first."""
_SLACK = 1.5
"""Paths dispute a mean by what lies beyond this many of their errors, or six standard errors."""
_TANGLED = (
    "it has a kink in a term that depends on several random quantities, so the value is rough. "
    "Write it as a sum of terms that each depend on one, or smooth the kink"
)


class NotFinite(Exception):
    """The expression is not finite on the law."""


@record
class Mean:
    value: float
    error: float
    size: float
    """About the mean of the magnitude."""
    doubt: str = ""
    is_checked: bool = False
    """Whether it is exact, or has met sampled paths already."""
    is_far_out: bool = False
    """Whether a whole density shows that it rests on a tail, which paths would not reach."""

    def __add__(self, other: Mean) -> Mean:
        sums = self.value + other.value, self.error + other.error, self.size + other.size
        flags = self.is_checked and other.is_checked, self.is_far_out or other.is_far_out
        return Mean(*sums, self.doubt or other.doubt, *flags)

    @property
    def is_rough(self) -> bool:
        return bool(self.doubt) or self.error > _ROUGH * self.size + 1e-12


def watched_means(again: Answer, first: Answer) -> tuple[Array, Array, Array] | None:
    """The values, errors and sizes of what a second solve watched, by time and expression.

    The error is inf where the mean of the magnitude has not settled, since runs can agree by
    symmetry on a mean that does not exist.
    """
    if not isinstance(again.result.evidence, Evidence):
        return None
    (values, errors), (sizes, doubts) = (again.result.tallied(p) for p in ("watched", "sizes"))
    if first.stationary and isinstance(evidence := first.result.evidence, Evidence):
        errors = errors + _SETTLING * evidence.bias * sizes
    is_sound = (doubts <= sizes / 4 + 2 * errors) & (sizes > 0) | (
        again.result.mesh[0] == again.result.times
    )[:, None]
    return values, np.where(is_sound, errors, math.inf), sizes


class Means:
    def __init__(self, answer: Answer, finder: Finder) -> None:
        self._answer = answer
        self._finder = finder
        self._t = answer.t
        self._found: dict[Nodes, Mean] = {}

    def of(self, nodes: Nodes, text: str | None) -> Mean:
        """Without the expression's `text`, the model is not solved again."""
        if nodes not in self._found:
            own = self._own(nodes)
            solved = None if text is None else self._solved(nodes, text, own)
            self._found[nodes] = solved or self._checked(nodes, own)
        return self._found[nodes]

    def reach(self, nodes: Nodes) -> float:
        """How far from its value an expression may be that the law holds as not random."""

        def square(law: _core.Law) -> float:
            points, weights = law.rule(nodes, self._t, 2)
            return float(weights @ (points - points @ weights) ** 2)

        mean = self._by_rule(self._answer.result, nodes)
        answer = self._answer
        read = [node[1] for node in nodes if node[0] == "variable"]
        is_start = answer.model.start is None and answer.result.times[0] == 0
        if is_start and not answer.model.inputs.mixing[read].any():
            return 1e-14 * abs(mean.value)  # It is given, whatever errors the runs have later.
        if not any(np.any(answer.estimates.var(answer.variables[i])) for i in read):
            return mean.error  # Its variables have no variance, and no error in that.
        value, error = answer.result.estimate(square, mean.value**2, 2, 0)
        return mean.error + math.sqrt(abs(float(value)) + float(error))

    def _solved(self, nodes: Nodes, text: str, own: Mean) -> Mean | None:
        """From a solve that watches the expression, if that does better."""
        answer, finder = self._answer, self._finder
        if finder.checker is None or answer.tolerance is None or finder.is_constant(nodes):
            return None
        rtol, atol, _ = answer.tolerance
        error = math.inf if own.doubt else own.error
        # What the solve had under control and missed, another would miss too.
        if error <= atol + CLOSE_ENOUGH * rtol * own.size or degree(nodes) <= 2:
            return None
        again = finder.shared.runs.watching([text], _SECONDS)
        if again is None or (found := watched_means(again, answer)) is None:
            return None
        value, bound, size = (float(part[-1, 0]) for part in found)
        if not bound < error or abs(value - own.value) > 3 * (bound + error):
            return None
        # An engine may give a floor in place of a size that it cannot resolve.
        return Mean(value, bound, min(size, max(abs(value), own.size)), is_checked=True)

    def _checked(self, nodes: Nodes, own: Mean) -> Mean:
        checker, evidence = self._finder.checker, self._answer.result.evidence
        if checker is None or own.is_far_out or (own.is_checked and not own.is_rough):
            return own
        # Paths have a mean even where the model's inputs say that there is none.
        highest = evidence.highest_order if isinstance(evidence, Evidence) else math.inf
        if highest < degree(nodes) < math.inf or self._finder.is_constant(nodes):
            return own
        error = math.inf if own.doubt else own.error

        def is_disputed(by: Mean) -> bool:
            return abs(by.value - own.value) > own.error + _SLACK * by.error

        if (first := checker.first(nodes)) is None:
            return own
        sampled = Mean(*first.mean())
        if not is_disputed(sampled) and not (own.is_rough and sampled.error < _GAIN * error):
            return own
        sampled = Mean(*(checker.closer(nodes) or first).mean())
        return sampled if is_disputed(sampled) or sampled.error < error else own

    def _own(self, nodes: Nodes) -> Mean:
        result, parts = self._answer.result, split(nodes, self._t)
        if parts.tangled is not None and engine_of(result.method).samples:
            if (sample := own_sample(result, nodes, self._t)) is None:
                raise NotFinite
            return Mean(*sample.mean())
        total = self._smooth(parts.smooth)
        for argument, function in parts.kinked:
            total += self._of_function(argument, function)
        if parts.tangled is not None:
            rough = self._by_rule(result, parts.tangled)
            is_known = self._finder.is_constant(parts.tangled)
            total += rough if is_known else Mean(rough.value, math.inf, rough.size, _TANGLED)
        return total

    def _smooth(self, nodes: Nodes) -> Mean:
        answer, finder, law = self._answer, self._finder, self._answer.law
        is_known = finder.is_raced and 2 < degree(nodes) <= order_held(law.size)
        has_moments = is_known or law.order is not None
        if has_moments and (exact := exact_mean(law, answer.estimates, nodes, self._t)):
            return Mean(*exact, is_checked=True)
        if degree(nodes) <= 2 or finder.is_constant(nodes):  # The solve has had these checked.
            low = self._by_rule(answer.result, nodes)
            return Mean(low.value, low.error, low.size, is_checked=True)
        if is_quadratic(answer, nodes):
            low = self._by_rule(answer.result, nodes)
            if not low.is_rough:
                return Mean(low.value, low.error, low.size, is_checked=True)
        own = self._by_rule(answer.result, nodes) if self._is_held(nodes) else None
        parts = as_function(nodes, self._t) if degree(nodes) == math.inf else None
        if parts is not None and (whole := finder.whole(parts[0])) is not None:
            # All runs can share a rule that is too coarse for the function, and a table shows that.
            value, error, size = whole.expect(parts[1])
            closer = math.inf if own is None else own.error + 2 * abs(own.value - value)
            # Where the table itself is lost, as at a pole, the two may agree by symmetry alone.
            if own is not None and closer < error <= _FAR_OUT * size:
                value, error = own.value, closer
            if math.isfinite(value):
                return Mean(value, error, size, "", True, error > _FAR_OUT * size)
        if (own is None or own.is_rough) and law.order is not None and finder.shaped is not None:
            other = self._by_rule(finder.shaped, nodes)
            own = other if own is None or other.error < own.error else own
        if own is None:
            rough = self._by_rule(answer.result, nodes)
            return Mean(rough.value, math.inf, rough.size, "it holds only moments")
        return own

    def _of_function(self, argument: Nodes, function: Nodes) -> Mean:
        marginal = self._finder.find(argument)
        if marginal is None or math.isnan((found := marginal.expect(function))[0]):
            raise NotFinite
        value, error, size = found
        if self._finder.is_constant(argument) and math.isfinite(error := self.reach(argument)):
            values = apply(function, marginal.table.x[0] + np.array([0.0, -error, error]))
            error = float(np.nanmax(np.abs(values - values[0]), initial=0.0))
        is_far_out = error > _FAR_OUT * size and marginal is self._finder.whole(argument)
        return Mean(value, error, size, marginal.doubt, True, is_far_out)

    def _is_held(self, nodes: Nodes) -> bool:
        """Whether the law has more than moments of the variables in an expression."""
        law = self._answer.law
        if law.order is None:
            return not self._finder.is_raced
        varies = law.arrays()["variables"][0]
        count = sum(varies[i] > 0 for i in {node[1] for node in nodes if node[0] == "variable"})
        return bool(count == 0 or (law.order == GAUSSIAN and count <= _MOST_SPREAD))

    def _by_rule(self, result: Result, nodes: Nodes) -> Mean:
        def rule(law: _core.Law) -> tuple[Array, Array]:
            points, weights = law.rule(nodes, self._t, 2)
            if not np.isfinite(points).all():
                raise NotFinite
            return points, weights

        points, weights = rule(result.mixture(0)[0][1])
        scale = float(np.hypot.reduce(np.sqrt(weights) * points, initial=0.0))
        value, error = result.estimate(lambda law: np.dot(*rule(law)), scale, order(nodes), 0)
        return Mean(float(value), float(error), scale)
