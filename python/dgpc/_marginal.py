"""Finds the distribution of one smooth expression from the runs behind a law."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ._density import Atoms, Table, Uncertainty
from ._entropy import Fit
from ._evaluation import evaluate
from ._kinks import Nodes
from ._recurrence import Recurrence
from ._selection import GOOD_ENOUGH, Choice, choose
from ._system import Array

if TYPE_CHECKING:
    from . import _core
    from ._result import Result

LIMIT = 1e-2
"""The doubt, in L1, above which a law does not determine a density."""
_MAX_NODES = 13
_TABLE_POINTS = 16_001


@dataclass(frozen=True)
class Marginal:
    table: Table
    uncertainty: Uncertainty | None
    doubt: str
    """Why the table cannot be trusted, or the empty string."""


@dataclass(frozen=True)
class _Chart:
    """An increasing change of variable from x to y, and its inverse with its slope."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    ends: tuple[float, ...]

    def table(self, fit: Fit) -> Table:
        z, masses, density = fit.table(_TABLE_POINTS)
        y = fit.moments.mean + fit.moments.sd * z
        with np.errstate(all="ignore"):
            x, density = self.inverse(y), density / fit.moments.sd / self.slope(y)
        kept = np.isfinite(x) & np.isfinite(density) & (density > 0)
        return Table(x[kept], masses[kept], density[kept])


_PLAIN = _Chart(np.asarray, np.asarray, np.ones_like, (0.0, 1.0))


def find_marginal(result: Result, nodes: Nodes, t: float) -> Marginal | None:
    """For the one time in `result`. It is None if the expression is not finite."""
    mixture = result.mixture(0)
    degree = mixture[0][1].degree
    rules = [_rule(law, nodes, t) for _, law in mixture]
    points = np.concatenate([rule[0] for rule in rules])
    weights = np.concatenate([c * rule[1] for (c, _), rule in zip(mixture, rules, strict=True)])
    if not np.isfinite(points).all():
        return None
    size = _MAX_NODES if degree is None else min(degree + 1, _MAX_NODES)
    moments = Recurrence.of(points, weights, size)
    own = Recurrence.of(*rules[0], size)
    if moments.sd == 0 or own.sd == 0:
        return Marginal(Atoms(np.array([moments.mean]), np.ones(1), np.ones(1)), None, "")
    if own.size < min(size, 4):
        z, masses = own.rule()
        atoms = Atoms(own.mean + own.sd * z, masses, masses)
        return Marginal(atoms, None, f"it is held as only {own.size} values")

    best: tuple[Choice, _Chart] | None = None
    for chart in _charts(points, rules[0], moments) if degree is None else [_PLAIN]:
        choice = choose(Recurrence.of(chart.forward(points), weights, size), chart.ends)
        if choice is not None and (best is None or choice.doubt < best[0].doubt):
            best = choice, chart
        if best is not None and best[0].doubt < 4 * GOOD_ENOUGH:
            break
    if best is None:
        z, masses = own.rule()
        return Marginal(Atoms(own.mean + own.sd * z, masses, masses), None, "no density fits it")
    return _assess(result, nodes, t, *best)


def _rule(law: _core.Law, nodes: Nodes, t: float) -> tuple[Array, Array]:
    if law.degree is not None:
        return law.rule(nodes, t, law.degree + 1)
    arrays = law.arrays()
    (values,) = evaluate(nodes, arrays["points"], t, [-1])
    return values, arrays["weights"] / arrays["weights"].sum()


def _charts(points: Array, finest: tuple[Array, Array], moments: Recurrence) -> Iterator[_Chart]:
    """Points, unlike a chaos, also give the moments of a variable with tamer tails."""
    yield _PLAIN
    if points.min() > 0:
        yield _Chart(np.log, np.exp, np.exp, (0.0,))
    if points.max() < 0:
        yield _Chart(lambda x: -np.log(-x), lambda y: -np.exp(-y), lambda y: np.exp(-y), (0.0,))
    order = finest[0].argsort()
    low, centre, high = np.interp([0.25, 0.5, 0.75], finest[1][order].cumsum(), finest[0][order])
    width = max(high - low, 1e-6 * moments.sd)
    yield _Chart(
        lambda x: np.arcsinh((x - centre) / width),
        lambda y: centre + width * np.sinh(y),
        lambda y: width * np.cosh(y),
        (),
    )


def _assess(result: Result, nodes: Nodes, t: float, choice: Choice, chart: _Chart) -> Marginal:
    table = chart.table(choice.fit)
    if not choice.rivals or (choice.doubt >= 0.05 and choice.fit.moments.size < 4):
        highest = 2 * choice.fit.moments.size - 1
        return Marginal(table, None, f"it holds moments only up to order {highest}")
    if choice.doubt > LIMIT:
        doubt = f"the densities that fit its moments differ by {choice.doubt:.0%} of their mass"
        return Marginal(table, None, doubt)

    # To first order, an error in the mean of an orthonormal polynomial adds that much of it.
    y = chart.forward(table.x)
    basis = Recurrence.of(y, table.masses, choice.fit.order + 1)

    def means(law: _core.Law) -> Array:
        points, weights = _rule(law, nodes, t)
        z = (chart.forward(points) - basis.mean) / basis.sd
        return np.asarray(basis.polynomials(z)[0][1:] @ weights)

    with np.errstate(all="ignore"):
        errors = result.estimate(means, 1.0, 2, 0).error
        shifts = errors[:, None] * basis.polynomials((y - basis.mean) / basis.sd)[0][1:]
        moved = math.sqrt(((np.abs(shifts) @ table.masses) ** 2).sum())
    if moved > LIMIT:
        amount = f"could move {moved:.0%} of its mass" if moved < 1 else "are not resolved"
        return Marginal(table, None, f"the errors of its moments {amount}")
    rivals = [chart.table(rival) for rival in choice.rivals]
    return Marginal(table, Uncertainty(table, rivals, shifts), "")
