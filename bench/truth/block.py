"""A small model with one observed state whose law is known, and the quadrature that gives it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import special

from .laws import Array, Start


@dataclass(frozen=True)
class Marginal:
    """The law of one number, as weighted points."""

    points: Array
    weights: Array
    whole: bool = True
    """False if the points stand only for the mean and the variance."""


@dataclass(frozen=True)
class Block:
    """An Itô model in dimensionless time ``s``, whose observed state is ``x@``.

    Every name holds an ``@``, which becomes a label when blocks are put side by side.
    """

    features: list[str]
    equations: dict[str, dict[str, str]]
    """For each state, the coefficient of ``dt`` and of each noise."""
    starts: dict[str, Start]
    law: Callable[[float, bool], Marginal]
    """Of ``x@`` at a time, at the coarse or the fine of two resolutions."""
    parameters: dict[str, Start] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The arguments of each ``dgpc.Table``."""
    domain: str = "real"
    """Of ``x@``: ``real``, ``positive``, or ``edged`` if paths may touch an edge."""


def between(rng: Generator, low: float, high: float) -> float:
    """A uniform number of three digits."""
    return float(f"{rng.uniform(low, high):.3g}")


def pick(rng: Generator, *options: Any) -> Any:
    return options[rng.integers(len(options))]


def point(value: float) -> Start:
    return Start("Point", float(value))


def panels(edges: Array, fine: bool) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights between increasing edges, along the last axis."""
    z, weights = np.polynomial.legendre.leggauss(11 if fine else 8)
    half = np.diff(edges)[..., None] / 2
    shape = (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + z)).reshape(shape), (half * weights).reshape(shape)


def graded(centre: float, width: float, levels: int = 30) -> Array:
    """Edges that close in on a point from both sides."""
    offsets = width * 0.5 ** np.arange(levels)
    return np.concatenate([centre - offsets, [centre], centre + offsets])


def input_rule(law: Start, breaks: Sequence[float] | Array, fine: bool) -> tuple[Array, Array]:
    """Panels over a law, with edges at the breaks. Positive laws are taken in their logarithm."""
    if law.law == "Point":
        return np.array([law.a]), np.ones(1)
    breaks = np.asarray(breaks, float)
    if law.law == "Uniform":
        edges = np.linspace(law.a, law.b, 33)
    elif law.law == "Gamma":
        # The density of the logarithm falls as exp(shape * u) on the left.
        edges = np.log(law.b) + np.append(-np.geomspace(36 / law.a, 12, 16), np.arange(-12, 4, 0.3))
    else:
        edges = law.a + law.b * np.linspace(-8.5, 8.5, 52)
    positive = law.law in ("Gamma", "LogNormal")
    inner = np.log(breaks[breaks > 0]) if positive else breaks
    u, weights = panels(np.union1d(edges, np.clip(inner, edges.min(), edges.max())), fine)
    if law.law == "Gamma":
        weights = weights * np.exp(law.a * u - np.exp(u) / law.b)
    elif law.law != "Uniform":
        weights = weights * np.exp(-(((u - law.a) / law.b) ** 2) / 2)
    return np.exp(u) if positive else u, weights / weights.sum()


def normal_mixture(
    means: Array | float, variances: Array | float, weights: Array | float, fine: bool
) -> Marginal:
    z, shares = special.roots_hermitenorm(40 if fine else 30)
    means, variances, weights = (np.reshape(a, (-1, 1)) for a in (means, variances, weights))
    points, weights = np.broadcast_arrays(means + np.sqrt(variances) * z, weights * shares)
    return Marginal(points.ravel(), weights.ravel() / weights.sum())


def two_moments(mean: float, variance: float) -> Marginal:
    return Marginal(mean + np.sqrt(variance) * np.array([-1.0, 1.0]), np.full(2, 0.5), whole=False)
