"""Means, variances and quantiles of an expression over all the times of an answer.

Whatever has to be run again is run once, to all the times.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import ModelError
from .._engines.exact_moments import ExactMoments
from .._engines.grid_ladders import FokkerPlanck
from .._expressions.kinks import Nodes, has_kink
from .finder import Shared
from .means import CLOSE_ENOUGH, watched_means
from .polynomials import degree
from .questions import Marginals, read_points
from .replies import Reply, enclosed, reply, rooted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .. import _core
    from .._base.system import Array
    from .._statistics.answer import Answer

_SECONDS = 10.0
"""For a solve that watches an expression."""
_CHECKS = 3
"""At so many of the times, sampled paths check a density that all the times take from one run."""


class Course:
    """With `errors`, a method returns what `Solution.error` does, and then gives no warning."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._found: dict[tuple[str, bool], Reply] = {}

    def evaluate(self, kind: str, text: str, errors: bool) -> Array:
        """`kind` is expect, mean, var or std."""
        nodes, is_mean = self._nodes(text), kind in ("expect", "mean")
        if (text, is_mean) not in self._found:
            self._found[text, is_mean] = self._moment(text, nodes, is_mean)
        found = self._found[text, is_mean]
        return reply(rooted(found) if kind == "std" else found, errors)

    def quantile(self, text: str, q: ArrayLike, errors: bool) -> Array:
        levels = read_points("quantile", q)
        self._nodes(text)
        self._shared.runs.begin()
        laws, count = self._laws, len(self._laws)
        # The last time comes first, since it settles the steps of the paths for all.
        checked = dict.fromkeys((count - 1) // 3**k for k in range(_CHECKS))
        found = {i: laws[i].distribution("quantile", text, levels) for i in checked}
        is_disputed = any(laws[i].finder.is_disputed for i in checked)
        for i in sorted(set(range(count)) - set(checked)):
            laws[i].finder.checks_wholes = is_disputed
            found[i] = laws[i].distribution("quantile", text, levels)
        return reply(_stacked([found[i] for i in range(count)]), errors)

    @cached_property
    def _shared(self) -> Shared:
        return Shared.of(self._answer, needs_pdf=False)

    @cached_property
    def _laws(self) -> list[Marginals]:
        count = len(self._answer.result.times)
        return [Marginals(self._answer.at(i), self._shared, i) for i in range(count)]

    def _nodes(self, text: str) -> Nodes:
        try:
            return (("variable", self._answer.estimates.number(text), 0, 0.0),)
        except ModelError:
            definition = self._answer.model.definition
            known = {"t", *definition.template.shorthands, *definition.fixed()}
            if isinstance(text, str) and text.isidentifier() and text not in known:
                raise
        return self._answer.model.expression(text)

    def _moment(self, text: str, nodes: Nodes, is_mean: bool) -> Reply:
        """From the runs at hand if they suffice, else from a new solve, else time by time."""
        answer, estimates = self._answer, self._answer.estimates
        if is_mean and (watched := estimates.watched(text)) is not None:
            return Reply(*watched)
        if len(nodes) == 1 and nodes[0][0] == "variable":
            name = answer.variables[nodes[0][1]]
            return Reply(*(estimates.mean(name) if is_mean else estimates.var(name)))
        self._shared.runs.begin()
        best, sizes = self._by_rule(nodes, is_mean) or (None, None)
        rtol, atol, _ = answer.tolerance or (math.inf, math.inf, 0)
        if best is not None and sizes is not None:
            is_controlled = degree(nodes) * (2 - is_mean) <= 2 or answer.tolerance is None
            if is_controlled or (best.error <= atol + CLOSE_ENOUGH * rtol * sizes).all():
                return best
        for law in (self._laws[0], self._laws[-1]):
            law.require_finite(text)
        if (solved := self._solved(text, is_mean)) is not None:
            best = solved if best is None else _better(best, solved)
        # What nothing has resolved so far, such as a tail that is still empty, is taken singly.
        found = []
        for i, law in enumerate(self._laws):
            if best is not None and np.isfinite(best.error[i]):
                found.append(Reply(best.value[i], best.error[i], best.warning))
            else:
                own = law.mean(text) if is_mean else law.variance(text)
                # A mean that is faint beside its peak needs no digits of its own.
                peak = 0.0 if best is None else float(np.nanmax(np.abs(best.value)))
                found.append(own._replace(warning="") if own.error < 1e-2 * peak else own)
        return _stacked(found)

    def _by_rule(self, nodes: Nodes, is_mean: bool) -> tuple[Reply, Array] | None:
        """With its sizes, if the runs' own rules are as good for it as for the second moments.

        That takes a polynomial of degree two in the states. It may be any smooth function of the
        parameters if error control has refined the rule in each of them.
        """
        result, power = self._answer.result, 2 - is_mean
        has_rules = isinstance(result.method, ExactMoments | FokkerPlanck)
        read = range(len(self._answer.names)) if has_rules else None
        if power * degree(nodes, read) > 2 or has_kink(nodes, self._answer.t):
            return None
        rows = []
        for i, t in enumerate(result.times.tolist()):

            def moments(law: _core.Law, t: float = t) -> Array:
                values, weights = law.rule(nodes, t, 3)
                mean = weights @ values
                return np.array([mean, weights @ (values - mean) ** 2])

            with np.errstate(all="ignore"):
                mean, variance = moments(result.runs[0].laws[i])
            if not math.isfinite(variance):
                return None
            size = math.hypot(mean, math.sqrt(abs(variance))) if is_mean else abs(variance)
            found = result.estimate(lambda law: moments(law)[power - 1], size, 2, i)
            rounding = 0.0 if is_mean else (1e-14 * mean) ** 2
            rows.append([found.value, found.error + rounding, size + 1e12 * rounding])
        value, error, sizes = np.array(rows).T
        return Reply(value if is_mean else np.maximum(value, 0.0), error), sizes

    def _solved(self, text: str, is_mean: bool) -> Reply | None:
        texts = [text, f"{enclosed(text)}^2"][: 2 - is_mean]
        again = self._shared.runs.watching(texts, _SECONDS)
        if again is None or (found := watched_means(again, self._answer)) is None:
            return None
        values, errors, sizes = found
        if is_mean:
            return Reply(values[:, 0], errors[:, 0])

        def variance(law: _core.Law) -> float:
            mean, square = law.sums()[:, 0] + law.sums()[:, 2]
            return float(square - mean * mean)

        mean = values[:, 0]
        value = np.maximum(values[:, 1] - mean**2, 0.0)
        apart = Reply(value, errors[:, 1] + (2 * np.abs(mean) + errors[:, 0]) * errors[:, 0])
        # The errors of the two terms largely cancel, which shows if each run takes its own.
        own, error = again.result.estimate(variance, value, 2)
        error = np.where(np.isfinite(apart.error), error + 1e-13 * sizes[:, 1], math.inf)
        return _better(apart, Reply(np.maximum(own, 0.0), error))


def _better(first: Reply, second: Reply) -> Reply:
    """At each time, the one with the smaller error."""
    wins = second.error < first.error
    return Reply(np.where(wins, second.value, first.value), np.fmin(first.error, second.error))


def _stacked(replies: list[Reply]) -> Reply:
    """Over time, with the first of their warnings."""
    values, errors, warnings = zip(*replies, strict=True)
    return Reply(np.array(values), np.array(errors), next(filter(None, warnings), ""))
