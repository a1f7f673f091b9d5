"""Densities, quantiles and expectations of a law, by name or expression."""

from __future__ import annotations

import math
import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief
from .._base.errors import AccuracyWarning, ModelError
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes, as_function, has_kink, order, restricted, split
from .._statistics.result import Estimate
from .marginal import Marginal, find_marginal
from .table import Atoms

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .. import _core
    from .._base.system import Array
    from .._model.model import Model
    from .._statistics.estimates import Estimates
    from .._statistics.result import Result

_NEGLIGIBLE = 1e-4
_KINK = "it has a kink, which can pile up mass. Ask for the argument of abs, min or max instead"
_REMEDY = (
    "A smaller rtol or order=6 gives it more to go on, unless it has point masses or heavy tails."
)


class Marginals:
    """With `errors`, a method returns what `Law.error` does, and then gives no warning."""

    def __init__(self, model: Model, result: Result, estimates: Estimates, t: float) -> None:
        self._model = model
        self._result = result
        self._estimates = estimates
        self._t = t
        self._found: dict[Nodes, Marginal] = {}
        self._unknown = math.nan if np.isnan(estimates.mean(None).error).all() else math.inf

    def of(self, name: str) -> Marginal:
        """The distribution of a variable or of an expression."""
        return self._marginal(self._nodes(name), name)

    def evaluate(self, kind: str, name: str, at: ArrayLike, errors: bool) -> Array:
        """`kind` is pdf, cdf or quantile."""
        points = _read_points(kind, at)
        marginal = self.of(name)
        is_point = isinstance(marginal.table, Atoms) and not marginal.doubt
        if errors and marginal.uncertainty is not None and math.isinf(self._unknown):
            return np.asarray(getattr(marginal.uncertainty, kind)(points))
        if errors and is_point and kind != "pdf":
            centre = marginal.table.x[0]
            error = float(self._mean(self._nodes(name), name).error)
            reach = error + math.sqrt(self._spread(self._nodes(name), centre))
            if kind == "quantile" or math.isnan(reach):
                return np.full(points.shape, reach)
            return np.asarray(np.abs(points - centre) < reach, dtype=np.float64)
        if errors:
            return np.full(points.shape, self._unknown)
        if is_point and kind == "pdf":
            _warn(f"{brief(name)} is not random at t = {self._t:g}, so it has no density.")
        elif marginal.doubt:
            _warn(f"The law does not determine the {kind} of {brief(name)}: {_why(marginal)}")
        return np.asarray(getattr(marginal.table, kind)(points))

    def expect(self, text: str, errors: bool) -> float:
        """Smooth terms come from each run's own rule, and kinks from their argument's density."""
        parts = split(self._expression(text), self._t)
        value, error = map(float, self._mean(parts.smooth, text))
        doubts = []
        for argument, nodes in parts.kinked:
            function = partial(_apply, nodes)
            marginal = self._marginal(argument, text)
            value += marginal.table.expect(function)
            if marginal.doubt:
                doubts.append(_why(marginal))
                error += self._unknown
            elif marginal.uncertainty is not None:
                error += marginal.uncertainty.expect(function)
            else:
                error += self._at_point(marginal.table.x, argument, nodes, text)
        if parts.tangled is not None:
            value += float(self._mean(parts.tangled, text).value)
            doubts.append(
                "it has a kink in a term that depends on several random quantities, so the value "
                "is rough. Write it as a sum of terms that each depend on one, or smooth the kink."
            )
            error = math.nan
        if not math.isfinite(value):
            raise self._not_finite(text)
        if errors:
            return error if math.isinf(self._unknown) else math.nan
        if doubts:
            _warn(f"The law does not determine the mean of {brief(text)}: {doubts[0]}")
        return value

    def _nodes(self, name: str) -> Nodes:
        if isinstance(name, str) and not (name.isidentifier() or name in self._model.names):
            return self._expression(name)
        try:
            return (("variable", self._estimates.number(name), 0, 0.0),)
        except ModelError:
            if isinstance(name, str) and name in self._model.definition.template.shorthands:
                return self._expression(name)
            raise

    def _expression(self, text: str) -> Nodes:
        """Only a negligible share of the law may lie outside the expression's domain."""
        nodes: Nodes = self._model.expression(text)
        law = self._result.mixture(0)[0][1]
        for node, is_positive in restricted(nodes):
            points, weights = law.rule(nodes[: node + 1], self._t, (law.degree or 7) + 1)
            edge = 1e-3 * math.sqrt(weights @ (points - weights @ points) ** 2)
            below, above = weights[points < -edge].sum(), weights[points > edge].sum()
            if (below if is_positive else min(below, above)) > _NEGLIGIBLE:
                raise self._not_finite(text)
        return nodes

    def _marginal(self, nodes: Nodes, text: str) -> Marginal:
        if nodes not in self._found and (parts := as_function(nodes, self._t)):
            mapped = self._marginal(parts[0], text).mapped(partial(_apply, parts[1]))
            if mapped is not None:
                self._found[nodes] = mapped
        if nodes not in self._found:
            marginal = find_marginal(self._result, nodes, self._t)
            if marginal is None:
                raise self._not_finite(text)
            if len(marginal.table.x) > 1 and has_kink(nodes, self._t):
                marginal = Marginal(marginal.table, None, _KINK)
            self._found[nodes] = marginal
        return self._found[nodes]

    def _mean(self, nodes: Nodes, text: str) -> Estimate:
        def rule(law: _core.Law) -> tuple[Array, Array]:
            points, weights = law.rule(nodes, self._t, 2)
            if not np.isfinite(points).all():
                raise self._not_finite(text)
            return points, weights

        points, weights = rule(self._result.mixture(0)[0][1])
        scale = float(np.hypot.reduce(np.sqrt(weights) * points, initial=0.0))
        return self._result.estimate(lambda law: np.dot(*rule(law)), scale, order(nodes), 0)

    def _spread(self, nodes: Nodes, centre: float) -> float:
        """An upper estimate of the variance of what is held as the single value `centre`."""

        def square(law: _core.Law) -> float:
            points, weights = law.rule(nodes, self._t, 2)
            return float(weights @ (points - points @ weights) ** 2)

        value, error = self._result.estimate(square, centre**2, 2, 0)
        return abs(float(value)) + float(error)

    def _at_point(self, x: Array, argument: Nodes, function: Nodes, text: str) -> float:
        """The error of a function of an argument that is not random."""
        reach = float(self._mean(argument, text).error) + math.sqrt(self._spread(argument, x[0]))
        if not math.isfinite(reach):
            return reach
        values = _apply(function, x[0] + np.array([0.0, -reach, reach]))
        return float(np.nanmax(np.abs(values - values[0]), initial=0.0))

    def _not_finite(self, text: str) -> ModelError:
        return ModelError(
            f"{brief(text)} is not finite everywhere on the law at t = {self._t:g}. "
            "Keep the arguments of log, sqrt and division inside their domains."
        )


def _apply(nodes: Nodes, x: Array) -> Array:
    return evaluate(nodes, [x], 0.0, [-1]).ravel()


def _read_points(kind: str, at: ArrayLike) -> Array:
    what = "q" if kind == "quantile" else "x"
    try:
        raw = np.asarray(at)
        points = raw.astype(np.float64) if raw.dtype.kind in "iufO" else np.array(math.nan)
    except (TypeError, ValueError, OverflowError):
        points = np.array(math.nan)
    if np.isnan(points).any():
        raise ModelError(f"{what} of {kind} must be made of real numbers, but is {brief(at)}.")
    if kind == "quantile" and ((points < 0) | (points > 1)).any():
        raise ModelError(f"q must lie between 0 and 1, but is {brief(at)}. For 99%, give 0.99.")
    return points


def _why(marginal: Marginal) -> str:
    return f"{marginal.doubt}." + f" {_REMEDY}" * (marginal.doubt != _KINK)


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=4)
