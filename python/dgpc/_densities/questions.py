"""Densities, quantiles and expectations of a law, by name or expression, with their warnings."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._expressions.kinks import Nodes, restricted
from .finder import Finder, Shared
from .limits import support
from .marginal import NEGLIGIBLE, USELESS, Marginal
from .means import Means, NotFinite
from .replies import Reply, enclosed, reply, rooted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from .._base.system import Array
    from .._statistics.answer import Answer

_EDGE = 1e-3
"""The share of a law that counts as its edge."""
_VAGUE = 0.5
"""An error above this share of its natural scale comes with a warning."""


class Marginals:
    """With `errors`, a method returns what `Law.error` does, and then gives no warning."""

    def __init__(self, answer: Answer, shared: Shared | None = None, index: int = 0) -> None:
        """As one of the times of a `Course`, it uses the runs that those share, and its clock."""
        self._is_alone = shared is None
        self._answer = answer
        self._model = answer.model
        self._estimates = answer.estimates
        self._t = answer.t
        self._atol = answer.tolerance[1] if answer.tolerance and answer.converged else 0.0
        self.finder = Finder(answer, shared or Shared.of(answer), index)
        self._means = Means(answer, self.finder)
        self.has_errors = not np.isnan(answer.estimates.mean(None).error).all()
        """A fixed method has none, unless it samples."""

    def of(self, name: str) -> Marginal:
        """The distribution of a variable or of an expression."""
        self._begin()
        marginal = self.finder.find(self._nodes(name))
        if marginal is None:
            raise self._not_finite(name)
        return marginal

    def evaluate(self, kind: str, name: str, at: ArrayLike, errors: bool) -> Array:
        """`kind` is pdf, cdf or quantile."""
        return reply(self.distribution(kind, name, read_points(kind, at)), errors)

    def expect(self, text: str, errors: bool) -> float:
        return float(reply(self.mean(text), errors))

    def moment(self, kind: str, text: str, errors: bool) -> float:
        """`kind` is mean, var or std."""
        found = self.mean(text) if kind == "mean" else self.variance(text)
        return float(reply(rooted(found) if kind == "std" else found, errors))

    def distribution(self, kind: str, name: str, points: Array) -> Reply:
        if self._is_void:
            self._model.expression(name)
            return self._void(points.shape)
        marginal, nodes = self.of(name), self._nodes(name)
        table, doubt = marginal.table, marginal.doubt
        values = np.asarray(getattr(table, kind)(points))
        is_point = not doubt and self.finder.is_constant(nodes)
        if not self.has_errors:
            error = np.full(points.shape, math.nan)
        elif doubt or (table.is_discrete and kind == "pdf"):
            error = np.full(points.shape, math.inf)
        elif is_point:
            reach = self._means.reach(nodes)
            is_near = np.abs(points - table.x[0]) < reach
            error = (
                np.full(points.shape, reach) if kind == "quantile" else np.asarray(1.0 * is_near)
            )
            doubt = "its value is not resolved" * math.isinf(reach)
        else:
            error = np.asarray(getattr(marginal, f"{kind}_error")(points))
            values, error = _within(support(self._answer, nodes), kind, points, values, error)
            doubt = _uselessness(kind, marginal, points, values, error)
        if table.is_discrete and kind == "pdf" and not marginal.doubt:
            how = "is not random" if is_point else "takes only separate values"
            warning = f"{brief(name)} {how} at t = {self._t:g}, so it has no density."
            return Reply(values, error, warning)
        return Reply(values, error, self._undetermined(kind, name, doubt))

    def mean(self, text: str) -> Reply:
        if self._is_void:
            self._model.expression(text)
            return self._void(())
        if isinstance(text, str) and (watched := self._estimates.watched(text)) is not None:
            return Reply(watched.value[-1], watched.error[-1])
        self._begin()
        try:
            mean = self._means.of(self._expression(text), text if self._is_alone else None)
        except NotFinite:
            raise self._not_finite(text) from None
        if not math.isfinite(mean.value):
            raise self._not_finite(text)
        doubt, error = mean.doubt, math.inf if mean.doubt else mean.error
        if self.has_errors and not doubt and error > _VAGUE * mean.size + self._atol:
            doubt = (
                f"its error is {error:.1g}, beside a value of {mean.value:.1g}. It rests on a far "
                "tail, or may not exist"
            )
        value, bound = np.array(mean.value), np.array(error if self.has_errors else math.nan)
        return Reply(value, bound, self._undetermined("mean", text, doubt))

    def variance(self, text: str) -> Reply:
        """The mean square about the mean, which keeps its digits if the spread is small."""
        mean = self.mean(text)
        if self._is_void:
            return mean
        square = self.mean(f"({enclosed(text)} - ({float(mean.value)!r}))^2")
        warning = self._undetermined("variance", text, "it may not exist" * bool(square.warning))
        error = square.error + mean.error**2
        return Reply(np.maximum(square.value, 0.0), error, mean.warning or warning)

    def require_finite(self, text: str) -> None:
        """Raise ModelError if the law reaches outside the domain of an expression."""
        if not self._is_void:
            self._expression(text)

    @property
    def _is_void(self) -> bool:
        """Whether it is the law of the survivors at a time when some run has none."""
        return self._answer.is_conditional and bool(
            np.isnan(self._estimates.mean(None).value).any()
        )

    def _void(self, shape: tuple[int, ...]) -> Reply:
        warning = f"Nothing has survived until t = {self._t:g}, so the survivors have no law."
        return Reply(np.full(shape, math.nan), np.full(shape, math.inf), warning)

    def _begin(self) -> None:
        if self._is_alone:
            self.finder.shared.runs.begin()

    def _undetermined(self, kind: str, name: str, doubt: str) -> str:
        when = "" if self._is_alone else f" at t = {self._t:g}"
        return doubt and f"The law{when} does not determine the {kind} of {brief(name)}: {doubt}."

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
        for node, is_positive in restricted(nodes):
            points, weights = self.finder.rule(nodes[: node + 1])
            edge = 1e-3 * math.sqrt(weights @ (points - weights @ points) ** 2)
            below, above = weights[points < -edge].sum(), weights[points > edge].sum()
            if (below if is_positive else min(below, above)) > NEGLIGIBLE:
                raise self._not_finite(text)
        return nodes

    def _not_finite(self, text: str) -> ModelError:
        return ModelError(
            f"{brief(text)} is not finite everywhere on the law at t = {self._t:g}. "
            "Keep the arguments of log, sqrt and division inside their domains."
        )


def read_points(kind: str, at: ArrayLike) -> Array:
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


def _within(
    ends: tuple[float, float], kind: str, at: Array, values: Array, errors: Array
) -> tuple[Array, Array]:
    """The values and the errors of a law that has no mass beyond these ends."""
    low, high = ends
    if kind == "quantile":
        return np.asarray(values.clip(low, high)), np.minimum(errors, high - low)
    is_beyond = (at < low) | (at > high)
    beyond = 1.0 * (at > high) * (kind == "cdf")
    return np.where(is_beyond, beyond, values), np.where(is_beyond, 0.0, errors)


def _uselessness(kind: str, marginal: Marginal, at: Array, values: Array, errors: Array) -> str:
    """A reason for a warning if any of the errors is too large to be of use."""
    table = marginal.table
    low, high = table.quantile(np.array([0.1, 0.9]))
    if kind == "cdf":
        limits = np.full(at.shape, USELESS)
    elif kind == "pdf":
        limits = _VAGUE * (values + 1 / max(high - low, 1e-300))
        # Right at the edge of a law, the density always depends on which side a point is.
        is_edge = np.abs(table.cdf(at) - 0.5) > 0.5 - _EDGE
        limits = np.where(is_edge & np.isfinite(errors), np.inf, limits)
    else:
        spread = high - low or table.x[-1] - table.x[0]
        limits = _VAGUE * np.maximum(spread, np.abs(values - (low + high) / 2))
    useless = np.flatnonzero(errors > limits)
    if not len(useless):
        return ""
    where, error = at.flat[useless[0]], errors.flat[useless[0]]
    return (
        f"at {where:g} its error is {error:.1g}. Nothing resolves the law there, as happens far "
        "out in a tail and close to an edge"
    )
