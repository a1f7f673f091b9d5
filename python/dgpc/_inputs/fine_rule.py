"""A continuous law that is known by its density, held as one fine quadrature rule.

The support is cut into panels, each with a Gauss-Legendre rule. A panel is halved until the
polynomial through its points follows the density, so the panels close in on kinks, jumps and
singularities. The rule is plain data, and can be saved.

A coarser rule comes from cutting the fine one into runs of neighbouring points, and replacing each
run by its own Gauss rule. That keeps the points in order and the weights positive. The Gauss rule
of a run comes from the Lanczos process.

Source: W. Gautschi, Orthogonal Polynomials: Computation and Approximation, Oxford, 2004.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._base.record import record
from .._base.system import Array
from .sources import INSIDE, normalised

_NODES = 16
_PANELS = 512
"""The least number of panels, so that the rule is as dense as any cloud that is asked of it."""
_MOST_PANELS = 20_000
_ACCURACY = 1e-13
_NEGLIGIBLE = 1e-50
"""The mass of a tail that is left out. That of a normal law beyond 15 standard deviations."""

Density = Callable[[Array], Array]


@record
class FineRule:
    """A source given by increasing points, of shape (count, 1), and their weights."""

    points: Array
    weights: Array
    finite_moments: float = math.inf
    known_moments: float = math.inf

    def cloud(self, size: int) -> tuple[Array, Array]:
        x, weights = self.points[:, 0], self.weights
        if size >= len(x):
            return self.points.copy(), weights.copy()
        # The runs are equally long in a score that is about the normal quantile.
        below, above = np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1]
        score = np.sqrt(-np.log(np.minimum(above, 1.0))) - np.sqrt(-np.log(np.minimum(below, 1.0)))
        levels = np.linspace(score[0], score[-1], max(size // _NODES, 1) + 1)[1:-1]
        cuts = np.unique(np.searchsorted(score, levels))
        runs = zip(np.split(x, cuts), np.split(weights, cuts), strict=True)
        return normalised(*map(np.concatenate, zip(*(_gauss(*run) for run in runs), strict=True)))


def _gauss(x: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss rule of these weighted points."""
    if len(x) <= _NODES:
        return x, weights
    mass, width = weights.sum(), x[-1] - x[0] or 1.0
    centre = x[weights.argmax()]
    unit = (x - centre) / width
    basis = np.sqrt(weights / mass)[None]
    while len(basis) < _NODES:
        following = unit * basis[-1]
        for _ in range(2):  # the second pass removes what rounding left of the first
            following = following - basis @ following @ basis
        length = np.linalg.norm(following)
        if length < 1e-14:
            break
        basis = np.vstack([basis, following / length])
    nodes, vectors = np.linalg.eigh(basis * unit @ basis.T)
    return np.clip(centre + width * nodes, x[0], x[-1]), mass * vectors[0] ** 2


def standardised(x: Array, weights: Array, finite_moments: float) -> tuple[float, float, FineRule]:
    """The mean, the standard deviation and the source of a rule whose points are in any order."""
    order = np.argsort(x, kind="stable")
    points, weights = normalised(x[order], weights[order])
    origin = points[weights.argmax(), 0]
    mean = float(origin + weights @ (points[:, 0] - origin))
    sd = math.sqrt(weights @ (points[:, 0] - mean) ** 2)
    points = (points - mean) / sd
    return mean, sd, FineRule(points.clip(*points[[0, -1], 0] * INSIDE), weights, finite_moments)


def rule_of(density: Density, seeds: Array, low: float, high: float) -> tuple[Array, Array] | None:
    """Points and weights for a density on (low, high), or None if they do not add up to 1.

    `seeds` are increasing points spread over the bulk of the law, such as some quantiles.
    """
    edges = np.unique(
        [*_outwards(density, seeds[::-1], low), *seeds, *_outwards(density, seeds, high)]
    )
    parts = np.linspace(edges[:-1], edges[1:], math.ceil(_PANELS / len(edges)) + 1)
    left, right = parts[:-1].ravel(), parts[1:].ravel()
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)

    def panels(left: Array, right: Array) -> tuple[Array, Array]:
        half = (right - left)[:, None] / 2
        x = left[:, None] + half * (1 + nodes)
        weights = density(x.ravel()).reshape(x.shape) * half * shares
        return x, np.where((weights > 0) & (weights < np.inf), weights, 0.0)

    # Gauss points keep away from the ends of a panel, and so would miss a kink close to one.
    # The polynomial through them is therefore compared with the density just inside each end.
    legendre = np.polynomial.legendre.legvander
    probes = np.array([-1 + 1e-9, 1 - 1e-9])
    extend = legendre(probes, _NODES - 1) @ np.linalg.inv(legendre(nodes, _NODES - 1)) / shares
    done = []
    while len(left):
        x, weights = panels(left, right)
        half = (right - left)[:, None] / 2
        ends = density((left[:, None] + half * (1 + probes)).ravel()).reshape(-1, 2) * half
        error = np.abs(weights @ extend.T - ends).max(axis=1)
        is_fine = ~(error > _ACCURACY) | (half[:, 0] <= 1e-13 * np.abs(left) + 1e-200)
        done.append((x[is_fine].ravel(), weights[is_fine].ravel()))
        middle = (left + half[:, 0])[~is_fine]
        left, right = np.append(left[~is_fine], middle), np.append(middle, right[~is_fine])
        if len(left) + sum(len(x) for x, _ in done) / _NODES > _MOST_PANELS:
            return None
    # A density that is infinite at an end other than 0 loses about 1e-8 of its mass to rounding.
    x, weights = map(np.concatenate, zip(*done, strict=True))
    return (x, weights) if abs(weights.sum() - 1) < 1e-7 else None


def _outwards(density: Density, seeds: Array, end: float) -> list[float]:
    """Edges from the last seed to `end`, in growing steps, until no mass is left."""
    step = (seeds[-1] - seeds[len(seeds) // 2]) / 8
    edges = seeds[-1] + step * (1.5 ** np.arange(1.0, 200.0) - 1)
    edges = edges[(end - edges) * step > 0]
    found = []
    for edge in edges.tolist():  # one at a time, since many densities overflow far out
        found.append(edge)
        if not density(np.array([edge]))[0] * abs(edge - seeds[-1]) > _NEGLIGIBLE:
            return found
    return [*found, end] if math.isfinite(end) else found


def tail_index(density: Density, centre: float, scale: float) -> float:
    """The order from which moments are infinite: a, if the density falls like x^-(a + 1)."""
    index = math.inf
    for side in (-scale, scale):
        far = np.log10(density(centre + side * np.array([1e6, 1e8, 1e10])))
        near_slope, far_slope = -np.diff(far) / 2
        if np.isfinite(far).all() and abs(far_slope - near_slope) < 0.01 * far_slope:
            index = min(index, round(float(far_slope) - 1, 3))
    return index
