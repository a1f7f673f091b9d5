"""The distribution of one smooth expression, fitted to the moments that a law's runs give it.

Two things are in doubt, and both enter its errors: the choice among the densities that have those
moments, and the moments themselves. Neither shows a feature that is too fine to move the moments.
"""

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
from .marginal import Marginal
from .recurrence import Recurrence
from .selection import GOOD_ENOUGH, Choice, choose
from .table import Table

if TYPE_CHECKING:
    from .._statistics.result import Result

LIMIT = 1e-2
"""The doubt, in L1, above which a law does not determine a density."""
_MAX_NODES = 13
"""A rule of this size has the moments up to order 25, which is all that rounding leaves."""
_SPREAD = 2e4
"""The points that stand for a mixture of Gaussians."""
_SINGLE = "its runs hold it as a single value"
_SAFETY = 2.0
"""On the difference from other fits, which may share a part of the error."""
_FLOOR = 1e-5
"""Newton's method stops at this distance in L1, so no fit is known to be better."""
_TAIL = 1e-3
"""Beyond this probability, the fits differ too much to say anything about the bulk."""
_TABLE_POINTS, _COARSE_POINTS = 16_001, 501

Rules = Callable[[_core.Law], tuple[Array, Array]]
"""The points and weights of the expression under a law."""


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
        cells = masses[kept][1:] + masses[kept][:-1]
        return Table(x[kept], cells / cells.sum(), density[kept]), kept


_PLAIN = _Chart(np.asarray, np.asarray, np.ones_like, (0.0, 1.0))


def fitted(result: Result, nodes: Nodes, t: float) -> Marginal | None:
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
        return Marginal.plain(Table.of_atoms(np.array([moments.mean]), np.ones(1)), _SINGLE)
    if own.size < min(size, 4):
        z, masses = own.rule()
        atoms = Table.of_atoms(own.mean + own.sd * z, masses)
        return Marginal.plain(atoms, f"it is held as only {own.size} values")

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
        return Marginal.plain(Table.of_atoms(own.mean + own.sd * z, masses), "no density fits it")
    return _assess(result, rule_of, found)


def constant(law: _core.Law, nodes: Nodes, t: float) -> bool:
    """Whether an expression takes a single value under a law, up to rounding."""
    points, weights = _rule(law, nodes, t)
    return bool(np.isfinite(points).all()) and Recurrence.of(points, weights, 1).sd == 0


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
        return Marginal.plain(table, f"it holds moments only up to order {highest}")
    # Fits of other kinds that are nearly as credible show what the choice of kind is worth.
    credible = [(each, way) for each, way in found[1:3] if each.risk < 3 * choice.risk]
    others = {way.table(each.fit)[0]: each.risk for each, way in credible}
    apart = max([choice.doubt, *(table.distance(other) - risk for other, risk in others.items())])
    if apart > LIMIT:
        doubt = f"the densities that fit its moments differ by {apart:.1%} of their mass"
        return Marginal.plain(table, doubt)
    shifts, moved = _shifts(result, rules, chart, choice.fit, _TABLE_POINTS)
    if moved > LIMIT:
        amount = f"could move {moved:.1%} of its mass" if moved < 1 else "are not resolved"
        return Marginal.plain(table, f"the errors of its moments {amount}")
    rivals = [chart.table(rival)[0] for rival in choice.rivals] + list(others)
    return _with_errors(table, rivals, shifts[:, kept])


def _with_errors(table: Table, rivals: list[Table], shifts: Array) -> Marginal:
    """Each row of `shifts` is the relative change of the density for the error of one moment."""
    x, density, levels = table.x, table.density, table.levels
    gaps = np.array([np.abs(rival.pdf(x) - density) for rival in rivals])
    # Differences have zeros by chance, so an error is at least its average share.
    share = max(table.average(np.minimum(gap / density, 1.0)) for gap in gaps) + _FLOOR
    pdf = _SAFETY * (gaps.max(axis=0) + share * density) + np.abs(shifts).sum(axis=0) * density
    local = np.max([np.abs(rival.cdf(x) - levels) for rival in rivals], axis=0)
    envelope = np.sqrt(table.tails * (1 - table.tails))
    bulk = envelope**2 > _TAIL
    floor = ((local[bulk] / envelope[bulk]).max() / 2 + _FLOOR) * envelope
    shifted = np.cumsum((shifts[:, 1:] + shifts[:, :-1]) * table.masses / 2, axis=1)
    cdf = _SAFETY * np.maximum(local, floor) + np.append(0.0, np.abs(shifted).sum(axis=0))
    # No path checks a tail that is rarer than the floor, so all of it is in doubt.
    unchecked = np.minimum(1.0, _FLOOR / np.maximum(table.tails, 1e-300))
    is_open = density * (x[-1] - x[0]) < 1e-2  # At an end of the support, the density may be large.
    cdf += unchecked * table.tails + 1e-15
    return Marginal(table, cdf, pdf + unchecked * density * is_open)
