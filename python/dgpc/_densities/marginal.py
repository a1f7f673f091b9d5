"""Finds the distribution of one smooth expression from the runs behind a law."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .._statistics.evidence import Evidence
from .entropy import Fit
from .recurrence import Recurrence
from .selection import GOOD_ENOUGH, Choice, choose
from .table import Atoms, Table, Uncertainty

if TYPE_CHECKING:
    from .._statistics.result import Result

LIMIT = 1e-2
"""The doubt, in L1, above which a law does not determine a density."""
_MAX_NODES = 13
_SPREAD = 2e4
"""The points that stand for a mixture of Gaussians."""
_TABLE_POINTS, _COARSE_POINTS = 16_001, 501

Rules = Callable[[_core.Law], tuple[Array, Array]]
"""The points and weights of the expression under a law."""


@record
class Marginal:
    table: Table
    uncertainty: Uncertainty | None
    doubt: str
    """Why the table cannot be trusted, or the empty string."""

    def mapped(self, function: Callable[[Array], Array]) -> Marginal | None:
        """That of a function of the variable, if the function is strictly monotonic on it."""
        found = None if isinstance(self.table, Atoms) else self.table.mapped(function)
        if found is None:
            return None
        table, places = found
        if self.uncertainty is None:
            return Marginal(table, None, self.doubt)
        rivals = [each[0] for rival in self.uncertainty.rivals if (each := rival.mapped(function))]
        uncertainty = Uncertainty(table, rivals, self.uncertainty.shifts[:, places])
        return Marginal(table, uncertainty, "") if rivals else None


@record
class _Chart:
    """An increasing change of variable from x to y, and its inverse with its slope."""

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    ends: tuple[float, ...]

    def table(self, fit: Fit) -> tuple[Table, np.ndarray]:
        """With the points of the fit's own table that it keeps."""
        z, masses, density = fit.table(_TABLE_POINTS)
        y = fit.moments.mean + fit.moments.sd * z
        with np.errstate(all="ignore"):
            x, density = self.inverse(y), density / fit.moments.sd / self.slope(y)
        kept = np.isfinite(x) & np.isfinite(density) & (density > 0)
        return Table(x[kept], masses[kept], density[kept]), kept


_PLAIN = _Chart(np.asarray, np.asarray, np.ones_like, (0.0, 1.0))


def find_marginal(result: Result, nodes: Nodes, t: float) -> Marginal | None:
    """For the one time in `result`. It is None if the expression is not finite."""
    mixture = result.mixture(0)
    degree = mixture[0][1].degree or None
    rule_of = cache(partial(_rule, nodes=nodes, t=t))
    rules = [rule_of(law) for _, law in mixture]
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

    def noise(chart: _Chart, fit: Fit) -> float:
        return _shifts(result, rule_of, chart, fit, _COARSE_POINTS)[1]

    found: list[tuple[Choice, _Chart]] = []
    for chart in _charts(points, rules[0], moments) if degree is None else [_PLAIN]:
        charted = Recurrence.of(chart.forward(points), weights, size)
        found += [(each, chart) for each in choose(charted, chart.ends, partial(noise, chart))]
        found.sort(key=lambda pair: pair[0].risk)
        if found and found[0][0].risk < 4 * GOOD_ENOUGH:
            break
    if not found:
        z, masses = own.rule()
        return Marginal(Atoms(own.mean + own.sd * z, masses, masses), None, "no density fits it")
    return _assess(result, rule_of, found)


def _rule(law: _core.Law, nodes: Nodes, t: float) -> tuple[Array, Array]:
    if law.order is not None:
        law = law.spread(sorted({node[1] for node in nodes if node[0] == "variable"}), _SPREAD)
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


def _shifts(
    result: Result, rules: Rules, chart: _Chart, fit: Fit, count: int
) -> tuple[Array, float]:
    """The relative change of the density for the error of each moment, and all of them in L1.

    To first order, an error in the mean of an orthonormal polynomial adds that much of it.
    """
    z, masses, _ = fit.table(count)
    basis = Recurrence.of(z, masses, fit.order + 1)

    def polynomials(z: Array) -> Array:
        return basis.polynomials((z - basis.mean) / basis.sd)[0][1:]

    def means(law: _core.Law) -> Array:
        points, weights = rules(law)
        z = (chart.forward(points) - fit.moments.mean) / fit.moments.sd
        return np.asarray(polynomials(z) @ weights)

    with np.errstate(all="ignore"):
        errors = result.estimate(means, 1.0, 2, 0).error
        if isinstance(result.evidence, Evidence):
            # These means are nearly zero, and their changes show a trend only when taken together.
            changes = result.evidence.changes
            last, before = changes.of(np.array([means(run.laws[0]) for run in result.runs]))
            factors = changes.factors(*(np.linalg.norm(x, axis=1) for x in (last, before)))
            errors = np.maximum(np.minimum(factors, 2.0) @ last, errors[:2].max())
        shifts = errors[:, None] * polynomials(z)
        moved = math.sqrt(((np.abs(shifts) @ masses) ** 2).sum())
    return shifts, 0.0 if result.evidence == "fixed" and math.isnan(moved) else min(1.0, moved)


def _assess(result: Result, rules: Rules, found: list[tuple[Choice, _Chart]]) -> Marginal:
    choice, chart = found[0]
    table, kept = chart.table(choice.fit)
    if not choice.rivals or (choice.doubt >= 0.05 and choice.fit.moments.size < 4):
        highest = 2 * choice.fit.moments.size - 1
        return Marginal(table, None, f"it holds moments only up to order {highest}")
    # Fits of other kinds that are nearly as credible show what the choice of kind is worth.
    credible = [(each, way) for each, way in found[1:3] if each.risk < 3 * choice.risk]
    others = {way.table(each.fit)[0]: each.risk for each, way in credible}
    apart = max([choice.doubt, *(table.distance(other) - risk for other, risk in others.items())])
    if apart > LIMIT:
        doubt = f"the densities that fit its moments differ by {apart:.1%} of their mass"
        return Marginal(table, None, doubt)
    shifts, moved = _shifts(result, rules, chart, choice.fit, _TABLE_POINTS)
    if moved > LIMIT:
        amount = f"could move {moved:.1%} of its mass" if moved < 1 else "are not resolved"
        return Marginal(table, None, f"the errors of its moments {amount}")
    rivals = [chart.table(rival)[0] for rival in choice.rivals] + list(others)
    return Marginal(table, Uncertainty(table, rivals, shifts[:, kept]), "")
