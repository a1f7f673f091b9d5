"""The means of polynomials under a law that is held as moments. They are sums of those moments."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container
from typing import TYPE_CHECKING

import numpy as np

from .._engines.exact_moments import ExactMoments
from .._engines.grid_ladders import FokkerPlanck
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes, has_kink
from .._expressions.tape import operands
from .._statistics.estimates import MAX_ORDER, Estimates

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import Array
    from .._statistics.answer import Answer

Polynomial = dict[tuple[int, ...], float]
"""The coefficient of each product of the variables' distances from their means."""

_MOST_TERMS = 20_000


def degree(nodes: Nodes, variables: Container[int] | None = None) -> float:
    """Of an expression in these variables, or in all. It is inf for any but a polynomial."""
    found: list[float] = []
    for node in nodes:
        operation, a, b, _ = node
        if operation == "variable":
            found.append(float(variables is None or a in variables))
        elif not any(found[read] for read in operands(node)):
            found.append(0.0)
        elif operation in ("add", "sub", "neg"):
            found.append(max(found[read] for read in operands(node)))
        elif operation == "mul" or (operation == "div" and not found[b]):
            found.append(found[a] + found[b])
        elif operation == "pow" and nodes[b][0] == "constant" and nodes[b][3] in range(1, 100):
            found.append(found[a] * nodes[b][3])
        else:
            found.append(math.inf)
    return found[-1]


def is_quadratic(answer: Answer, nodes: Nodes, power: int = 1) -> bool:
    """Whether the runs' own rules are as good for this power of an expression as for a variance.

    That takes degree two in the states. It may be any smooth function of the parameters if error
    control has refined a rule in each of them.
    """
    has_rules = isinstance(answer.result.method, ExactMoments | FokkerPlanck)
    read = range(len(answer.names)) if has_rules else None
    return power * degree(nodes, read) <= 2 and not has_kink(nodes, answer.t)


def quadratic_rule(law: _core.Law, nodes: Nodes, t: float) -> tuple[Array, Array]:
    """The values and the weights of such an expression, from as few points as that needs."""
    if law.order is not None:
        law = law.spread(sorted({node[1] for node in nodes if node[0] == "variable"}), 0)
    if law.degree is not None:
        return law.rule(nodes, t, 3)
    arrays = law.arrays()
    return evaluate(nodes, arrays["points"], t, [-1])[0], arrays["weights"]


def exact_mean(
    held: _core.Law, estimates: Estimates, nodes: Nodes, t: float
) -> tuple[float, float, float] | None:
    """The mean, its error and its scale, for a polynomial whose moments can be had."""
    terms = _expanded(nodes, held.means(), t)
    if terms is None:
        return None
    order = max(map(len, terms))
    result = estimates.holding(list(terms))

    def mean(law: _core.Law) -> float:
        own = _expanded(nodes, law.means(), t) or {}
        return own[()] + sum(c * law.central_moment(f) for f, c in own.items() if len(f) > 1)

    sds = np.sqrt(np.abs(held.variances()))
    scale = sum(abs(c) * math.prod(sds[list(factors)]) for factors, c in terms.items())
    value, error = map(float, result.estimate(mean, scale, max(order, 1), 0))
    return (value, error, scale) if math.isfinite(value) else None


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
