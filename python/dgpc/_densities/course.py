"""Means, variances and quantiles of an expression over all the times of an answer.

Whatever has to be run again is run once, to all the times.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.errors import ModelError
from .._base.margins import FAINT
from .._expressions.kinks import Nodes, split
from .finder import Shared
from .means import CLOSE_ENOUGH, watched_means
from .polynomials import degree, is_quadratic, quadratic_rule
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
        found = self._singly(lambda law: law.distribution("quantile", text, levels))
        return reply(found, errors)

    def _singly(
        self, ask: Callable[[Marginals], Reply], times: Iterable[int] | None = None
    ) -> Reply:
        """Time by time, at all of them or at these."""
        laws = self._laws
        wanted = list(range(len(laws)) if times is None else times)
        # The last time comes first, since it settles the steps of the paths for all.
        checked = dict.fromkeys(wanted[(len(wanted) - 1) // 3**k] for k in range(_CHECKS))
        found = {}
        for i in (*checked, *(i for i in wanted if i not in checked)):
            is_disputed = any(laws[each].finder.is_disputed for each in checked)
            laws[i].finder.checks_wholes = i in checked or is_disputed
            found[i] = ask(laws[i])
        return _stacked([found[i] for i in wanted])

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

        def ask(law: Marginals) -> Reply:
            return law.mean(text) if is_mean else law.variance(text)

        if is_mean and self._is_blended(nodes):
            return _forgiving(self._singly(ask))
        if (solved := self._solved(text, is_mean)) is not None:
            best = solved if best is None else _better(best, solved)
        if best is None:
            return _forgiving(self._singly(ask))
        # What nothing has resolved so far, such as a tail that is still empty, is taken singly.
        value, error, warning = best
        if len(rest := np.flatnonzero(~np.isfinite(error))):
            value[rest], error[rest], warning = self._singly(ask, rest.tolist())
        return _forgiving(Reply(value, error, warning))

    def _is_blended(self, nodes: Nodes) -> bool:
        """Whether its kinks are best taken from whole densities.

        A kink that moves with a random parameter needs many nodes in a solve, and few in those.
        """
        answer, last = self._answer, self._laws[-1].finder
        parts = split(nodes, answer.t)
        if len(answer.variables) == len(answer.names) or parts.tangled or not parts.kinked:
            return False
        wholes = (last.whole(argument) for argument, _ in parts.kinked)
        return all(each is not None and self._shared.goal.shortfall(each) <= 1 for each in wholes)

    def _by_rule(self, nodes: Nodes, is_mean: bool) -> tuple[Reply, Array] | None:
        """With its sizes, if the runs' own rules suit it."""
        result, power = self._answer.result, 2 - is_mean
        if not is_quadratic(self._answer, nodes, power):
            return None
        rows = []
        for i, t in enumerate(result.times.tolist()):

            def moments(law: _core.Law, t: float = t) -> Array:
                values, weights = quadratic_rule(law, nodes, t)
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


def _forgiving(found: Reply) -> Reply:
    """A mean that is faint beside its peak over time needs no digits of its own."""
    with np.errstate(invalid="ignore"):
        is_sound = (found.error <= FAINT * np.abs(found.value).max()).all()
    return found._replace(warning="") if is_sound else found


def _stacked(replies: list[Reply]) -> Reply:
    """Over time, with the first of their warnings."""
    values, errors, warnings = zip(*replies, strict=True)
    return Reply(np.array(values), np.array(errors), next(filter(None, warnings), ""))
