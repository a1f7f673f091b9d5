"""Initial laws, their Gauss rules, and the statistics of a weighted cloud."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[np.float64]

Cloud = tuple[Array, Array]
"""Points of shape (states, count), and weights that sum to one."""


@dataclass(frozen=True)
class Start:
    """A ``Point`` at ``a``, or the dgpc law of that name with arguments ``a`` and ``b``."""

    law: str
    a: float
    b: float = 0.0

    def rule(self, nodes: int) -> tuple[Array, Array]:
        if self.law == "Point":
            return np.array([self.a]), np.ones(1)
        if self.law == "Uniform":
            z, weights = special.roots_sh_legendre(nodes)
            points = self.a + (self.b - self.a) * z
        elif self.law == "Gamma":
            z, weights = special.roots_genlaguerre(nodes, self.a - 1)
            points = self.b * z
        elif self.law == "Beta":
            z, weights = special.roots_jacobi(nodes, self.b - 1, self.a - 1)
            points = (1 + z) / 2
        else:
            z, weights = special.roots_hermitenorm(nodes)
            points = self.a + self.b * z
        return np.exp(points) if self.law == "LogNormal" else points, weights / weights.sum()

    def in_units(self, scale: float, offset: float) -> Start:
        """The law of ``offset + scale * x``, for the units that its kind allows."""
        if self.law == "Point":
            return Start(self.law, offset + scale * self.a)
        if self.law == "Normal":
            return Start(self.law, offset + scale * self.a, scale * self.b)
        if self.law == "Uniform":
            return Start(self.law, offset + scale * self.a, offset + scale * self.b)
        if self.law == "Gamma" and offset == 0:
            return Start(self.law, self.a, scale * self.b)
        if self.law == "LogNormal" and offset == 0:
            return Start(self.law, self.a + float(np.log(scale)), self.b)
        if (scale, offset) != (1, 0):
            raise ValueError(f"a {self.law} law cannot take scale {scale} and offset {offset}")
        return self


@dataclass(frozen=True)
class Statistics:
    """The mean vector, covariance matrix and marginal cumulants at one time."""

    mean: Array
    cov: Array
    third: Array
    fourth: Array


def start_cloud(starts: Sequence[Start], nodes: int) -> Cloud:
    """The tensor Gauss rule of independent starts, less its points of negligible weight."""
    points, weights = zip(*(start.rule(nodes) for start in starts), strict=True)
    weight = np.prod(tensor_grid(weights), axis=0)
    kept = weight > 1e-15
    return tensor_grid(points)[:, kept], weight[kept]


def tensor_grid(axes: Sequence[Array]) -> Array:
    return np.array([values.ravel() for values in np.meshgrid(*axes, indexing="ij")])


def cloud_statistics(points: Array, weights: Array) -> Statistics:
    weights = weights / weights.sum()
    mean = points @ weights
    centred = points - mean[:, None]
    cov = (centred * weights) @ centred.T
    squares = centred * centred
    fourth = (squares * squares) @ weights - 3 * np.diag(cov) ** 2
    return Statistics(mean, cov, (squares * centred) @ weights, fourth)
