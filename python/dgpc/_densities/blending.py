"""Fills in the laws between the nodes of the rule in the random parameters.

A sum over the nodes needs them to be closer than the noise is wide, which can take hundreds in each
parameter. But the law at a node moves smoothly with the parameters, even where its density at a
fixed place does not. So its quantiles Y(z), at the levels of a normal variable z, are interpolated
by a polynomial in one parameter, and summed over a fine rule in it. That gives quantiles again, at
the nodes of the other parameters, which are then taken in turn. The work grows with the sum of the
sizes of the fine rules, and not with their product.

Every approximation here is refined with the number of nodes, so a comparison of runs shows it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._base.record import record
from .._base.system import Array, Inputs
from .cells import NONE, Cells, Scores, quantiles, scores
from .fine_rules import at_levels, fine_rule, grain, is_continuous, normal_cells

MOST_NODES = 16
"""A larger rule may consist of several side by side, through which no one polynomial should go."""
_REACH = 5.4
"""Of z. A grid knows little of the 7e-8 that lies beyond."""
_MOST_FINE = 4000
_FAVOUR = 100.0
"""A logarithm is taken even if it amplifies errors by the root of this."""
_MOST_RATIO = 100.0
"""Of the spread that a parameter causes to that of the noise. It bounds the work."""


@record
class _Axis:
    source: Any
    nodes: Array
    """In the source's own variable, increasing."""

    def fine(self, count: int, fineness: int = 0) -> tuple[Array, Array]:
        """The weights of a fine rule, and the interpolation to its nodes."""
        x, weights = fine_rule(self.source, count, fineness)
        return weights, self.to(x)

    def to(self, x: Array) -> Array:
        """The interpolation to these values of the source."""
        return _lagrange(self._chart(self.nodes), self._chart(x))

    @property
    def _chart(self) -> Callable[[Array], Array]:
        return _tamest(self.source, tuple(self.nodes.tolist()))


@record
class Blend:
    """Sheets on a product of rules in independent sources."""

    axes: list[_Axis]
    order: np.ndarray
    """The sheets in the order of that product."""
    shares: Array
    """In the shape of the product: how much of each sheet's mass is not in lumps."""
    fineness: int
    """Of the fine rules and of the steps in z."""

    @classmethod
    def of(
        cls,
        inputs: Inputs,
        states: int,
        sheets: tuple[Array, Array],
        lumps: tuple[Array, Array],
        refinement: int,
    ) -> Blend | None:
        """Both pairs hold variables, a column for each, and masses. None if there is no product."""
        count, masses = len(sheets[1]), np.append(sheets[1], lumps[1])
        columns = np.flatnonzero(inputs.mixing[states:].any(axis=0))
        if count < 2 or len(inputs.sources) != inputs.mixing.shape[1] or not len(columns):
            return None
        mixing = inputs.mixing[states:, columns]
        sizes = np.abs(mixing).max(axis=1, keepdims=True) + 1e-300
        values = np.hstack([sheets[0], lumps[0]])[states:] - inputs.offset[states:, None]
        axes, numbers = [], np.zeros(len(masses), int)
        for column, x in zip(
            columns, np.linalg.pinv(mixing / sizes) @ (values / sizes), strict=True
        ):
            ordered = np.sort(x)
            nodes = ordered[np.append(True, np.diff(ordered) > 1e-9 * (1 + np.abs(ordered[1:])))]
            source: Any = inputs.sources[column]
            if len(nodes) > MOST_NODES or len(fine_rule(source, 64)[0]) > _MOST_FINE:
                return None
            axes.append(_Axis(source, nodes))
            numbers = numbers * len(nodes) + np.searchsorted(nodes, x, "right") - 1
        shape, order = [len(axis.nodes) for axis in axes], numbers[:count].argsort()
        if math.prod(shape) != count or (numbers[order] != np.arange(count)).any():
            return None
        # Rules that already have every value of their sources leave nothing to fill in.
        is_whole = all(len(axis.nodes) >= len(set(fine_rule(axis.source, 64)[0])) for axis in axes)
        if is_whole or not (sheets[1] > 0).all():
            return None
        shares = (sheets[1][order] / np.bincount(numbers, masses)).reshape(shape)
        # This grows with each rung of a ladder, whose rules have 4, 6, 8, 11 and 15 nodes.
        return cls(axes, order, shares, max(shape) // 2 * refinement)

    @property
    def scores(self) -> Scores:
        return scores(41 + 10 * self.fineness, _REACH)

    def cells(self, values: Array, lumps: tuple[Array, Array] = (NONE, NONE)) -> Cells | None:
        """`values` has a row for each sheet, and a column for each of the `scores`."""
        if not np.isfinite(values).all():
            return None
        # Quantities that keep one sign and span decades are smoother in their logarithm.
        middle = values[:, values.shape[1] // 2]
        sign = float(np.sign(middle[0]))
        is_wide = (sign * values > 0).all() and np.abs(middle).max() > 1.5 * np.abs(middle).min()
        y = (np.log(sign * values) if is_wide else values)[self.order]
        if (found := self._summed(y.reshape(*self.shares.shape, -1))) is None:
            return None
        with np.errstate(all="ignore"):
            places = sign * np.exp(found.places) if is_wide else found.places
            densities = found.densities / np.abs(places) if is_wide else found.densities
        return Cells(places, found.masses, densities, found.doubts, lumps, found.lost)

    def _summed(self, y: Array) -> Cells | None:
        """Over one parameter after another, starting with the one that moves the law most."""
        shares, axes, fineness = self.shares, list(self.axes), self.fineness
        lost = 0.0
        while axes:
            spreads, width = _spreads(y, axes)
            axis = axes.pop(place := int(spreads.argmax()))
            y, shares = np.moveaxis(y, place, -2), np.moveaxis(shares, place, -1)
            if width == 0:  # Without noise, this parameter takes the place of z.
                if not is_continuous(axis.source) or np.ptp(shares) > 1e-12:
                    return None
                y = y[..., 0] @ axis.to(at_levels(axis.source, self.scores[1], fineness)).T
                shares, lost = shares[..., 0], grain(axis.source)
                continue
            # A normal rule of 13 points for each width resolves the sum.
            ratio = min(spreads[place] / width, _MOST_RATIO)
            weights, lagrange = axis.fine(int(16 + (7 + 3 * fineness) * ratio), fineness)
            masses = weights * np.maximum(shares @ lagrange.T, 0)
            if not axes:
                return normal_cells(lagrange @ y, masses, self.scores).losing(lost)
            pairs = zip(y.reshape(-1, *y.shape[-2:]), masses.reshape(-1, len(weights)), strict=True)
            mixed = [self._mixed(lagrange @ rows, own) for rows, own in pairs]
            y, shares = np.reshape(mixed, (*y.shape[:-2], -1)), masses.sum(axis=-1)
        return normal_cells(y[None], shares[None], self.scores).losing(lost)

    def _mixed(self, y: Array, weights: Array) -> Array:
        """The quantiles of a mixture, from those of its parts."""
        cells = normal_cells(y, weights, self.scores)
        x = cells.points(160 + 40 * self.fineness)
        if len(x) < 2 or not weights.any():
            return np.asarray(y[0])
        masses, densities, _ = cells.summed(x)
        owners = np.zeros(len(x), int)
        return quantiles(x, np.append(masses, math.nan), densities, owners, self.scores[1]).ravel()


def _spreads(y: Array, axes: list[_Axis]) -> tuple[Array, float]:
    """The standard deviation of the median along each axis, and about that within a sheet."""
    weights = [np.abs(np.dot(*axis.fine(64))) for axis in axes]
    joint = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0)
    count = y.shape[-1]
    step = round(count / (2 * _REACH))
    middle, widths = (
        y[..., count // 2],
        np.ptp(y[..., count // 2 - step :][..., : 2 * step], axis=-1),
    )
    gaps = (
        middle - np.average(middle, place, own, keepdims=True) for place, own in enumerate(weights)
    )
    spreads = np.sqrt([np.average(gap**2, weights=joint) for gap in gaps])
    if not widths.any():
        return spreads, 0.0
    return spreads, math.exp(np.average(np.log(widths + 1e-300), weights=joint)) / 2.5


@lru_cache(256)
def _tamest(source: Any, nodes: tuple[float, ...]) -> Callable[[Array], Array]:
    """The variable in which interpolation amplifies least. The engines' rules suit one of these."""
    x, weights = fine_rule(source, 256)
    whole = source.cloud(256)[0]
    low, high = min(whole.min(), nodes[0]) - 1e-9, max(whole.max(), nodes[-1]) + 1e-9
    charts: list[Callable[[Array], Array]] = [
        np.asarray,
        lambda x: np.log(np.maximum(x - low, 1e-12)),
        lambda x: np.log(np.maximum(high - x, 1e-12)),
        np.arcsinh,
    ]

    def gain(chart: Callable[[Array], Array]) -> float:
        with np.errstate(all="ignore"):
            total = weights @ (_lagrange(chart(np.array(nodes)), chart(x)) ** 2).sum(axis=1)
        return float(np.nan_to_num(total, nan=math.inf))

    # What depends on a skewed parameter, such as its inverse, is smoother in its logarithm.
    skewness = float(weights @ x**3)
    favoured = charts[1 if skewness > 0 else 2] if abs(skewness) > 0.1 else None
    return min(charts, key=lambda chart: gain(chart) / (_FAVOUR if chart is favoured else 1))


def _lagrange(nodes: Array, x: Array) -> Array:
    """The value at each x of the polynomial of each node."""
    same = np.eye(len(nodes), dtype=bool)
    factors = (x[:, None, None] - nodes) / np.where(same, 1.0, nodes[:, None] - nodes)
    return np.asarray(np.where(same, 1.0, factors).prod(axis=2))
