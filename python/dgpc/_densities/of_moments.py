"""Densities, quantiles and expectations of a law that is held as moments.

The mean of a polynomial is a sum of moments, and so is exact. A mixture of Gaussians is a whole
law, and answers other questions itself. Any other set of moments does not determine a law, as those
of a lognormal show, so the question goes to a new solve by the other engines.
"""

from __future__ import annotations

import math
import warnings
from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief
from .._base.errors import AccuracyWarning
from .._engines.exact_moments import GAUSSIAN
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .._expressions.tape import operands
from .._statistics.again import solved_again
from .._statistics.estimates import MAX_ORDER, Estimates
from .marginal import Marginal
from .questions import Marginals

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .. import _core
    from .._base.system import Array

Polynomial = dict[tuple[int, ...], float]
"""The coefficient of each product of the variables' distances from their means."""

_MOST_SPREAD = 3
"""A product rule in more Gaussian variables than this is too coarse for a general function."""
_MOST_TERMS = 20_000
_ROUGH = 1e-3
"""A mean with a larger relative error is worth a new solve."""
_ONLY_MOMENTS = "it holds only moments, and no other method could solve the model"


class MomentMarginals(Marginals):
    def of(self, name: str) -> Marginal:
        if (other := self._better_for(name)) is not None:
            return other.of(name)
        marginal = super().of(name)
        if self._is_whole(self._nodes(name)):
            return marginal
        return Marginal(marginal.table, None, _ONLY_MOMENTS)

    def evaluate(self, kind: str, name: str, at: ArrayLike, errors: bool) -> Array:
        return Marginals.evaluate(self._better_for(name) or self, kind, name, at, errors)

    def expect(self, text: str, errors: bool) -> float:
        nodes = self._model.expression(text)
        if (exact := self._of_polynomial(nodes)) is not None:
            return exact[errors]
        error = math.inf
        if self._is_whole(nodes):
            error = super().expect(text, True)
            size = abs(float(self._mean(nodes, text).value))
            if math.isnan(self._unknown) or error <= _ROUGH * size + 1e-12:
                return super().expect(text, errors)
        if self._other is not None and not error < self._other.expect(text, True):
            return self._other.expect(text, errors)
        if self._is_whole(nodes):
            return super().expect(text, errors)
        if not errors:
            message = f"The law does not determine the mean of {brief(text)}: {_ONLY_MOMENTS}."
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return math.inf if errors else float(self._mean(nodes, text).value)

    @cached_property
    def _law(self) -> _core.Law:
        return self._result.runs[0].laws[0]

    @cached_property
    def _other(self) -> Marginals | None:
        result = solved_again(self._model, self._result, None)
        if result is None:
            return None
        return Marginals(self._model, result, Estimates(self._model, result), self._t)

    def _is_whole(self, nodes: Nodes) -> bool:
        """Whether the law has all there is to know of the variables in an expression."""
        varies = self._law.arrays()["variables"][0]
        count = sum(varies[i] > 0 for i in {node[1] for node in nodes if node[0] == "variable"})
        return bool(count == 0 or (self._law.order == GAUSSIAN and count <= _MOST_SPREAD))

    def _better_for(self, name: str) -> Marginals | None:
        """The other engines' answer, where this law does not determine a distribution."""
        is_whole = self._is_whole(self._nodes(name))
        if is_whole and not super().of(name).doubt:
            return None
        if self._other is None or (is_whole and self._other.of(name).doubt):
            return None
        return self._other

    def _of_polynomial(self, nodes: Nodes) -> tuple[float, float] | None:
        """The mean and its error, if the expression is a polynomial whose moments can be had."""
        centre = self._law.means()
        terms = _expanded(nodes, centre, self._t)
        if terms is None:
            return None
        order = max(map(len, terms))
        result = self._estimates.holding(list(terms))

        def mean(law: _core.Law) -> float:
            own = _expanded(nodes, law.means(), self._t) or {}
            return own[()] + sum(c * law.central_moment(f) for f, c in own.items() if len(f) > 1)

        sds = np.sqrt(np.abs(self._law.variances()))
        scale = sum(abs(c) * math.prod(sds[list(factors)]) for factors, c in terms.items())
        value, error = map(float, result.estimate(mean, scale, max(order, 1), 0))
        return (value, error) if math.isfinite(value) else None


def _expanded(nodes: Nodes, centre: Array, t: float) -> Polynomial | None:
    """About the means, which keeps the digits of (x - 1e6)^3. It is None for any other function."""
    with np.errstate(all="ignore"):
        values = evaluate(nodes, centre[:, None], t, range(len(nodes)))[:, 0].tolist()
    found: list[Polynomial] = []
    for node, value in zip(nodes, values, strict=True):
        operation, a, b, _ = node
        terms: Polynomial | None = None
        if operation == "variable":
            terms = {(): value, (a,): 1.0}
        elif all(len(found[read]) == 1 for read in operands(node)):
            terms = {(): value}
        elif operation in ("add", "sub"):
            terms = defaultdict(float, found[a])
            for factors, c in found[b].items():
                terms[factors] += c if operation == "add" else -c
        elif operation in ("neg", "mul"):
            terms = _product(found[a], found[b] if operation == "mul" else {(): -1.0})
        elif operation == "div" and len(found[b]) == 1 and values[b]:
            terms = _product(found[a], {(): 1 / values[b]})
        elif operation == "pow" and len(found[b]) == 1 and values[b] in range(MAX_ORDER + 1):
            terms = {(): 1.0}
            for _ in range(int(values[b])):
                terms = terms and _product(terms, found[a])
        if terms is None:
            return None
        found.append(terms)
    return found[-1]


def _product(first: Polynomial, second: Polynomial) -> Polynomial | None:
    degree = max(map(len, first)) + max(map(len, second))
    if degree > MAX_ORDER or len(first) * len(second) > _MOST_TERMS:
        return None
    terms: Polynomial = defaultdict(float)
    for left, a in first.items():
        for right, b in second.items():
            terms[tuple(sorted(left + right))] += a * b
    return terms
