"""The laws of gradient systems dx = -∇V dt + σ dW, by a spectral Kolmogorov solve.

With ψ = exp(-V/σ²), the backward generator is -ψ⁻¹ H ψ for the symmetric operator
H = -(σ²/2) Δ + |∇V|²/(2σ²) - ΔV/2. H is discretised by sinc functions on a uniform grid, so that
E f(x(t)) is a weighted sum of f over the grid, with spectral accuracy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..formula import Formula
from .laws import Array, Cloud, tensor_grid


@dataclass(frozen=True)
class Well:
    """A gradient system whose clock runs ``rate`` times as fast."""

    potential: Formula
    sigma: float
    rate: float = 1.0


def independent_laws(
    wells: Sequence[Well], start: Cloud, times: Sequence[float], fine: bool
) -> list[Cloud]:
    """One or two scalar systems with independent noises, from a joint start."""
    points, weights = start
    axes, kernels = [], []
    for well, origins in zip(wells, points, strict=True):
        grid = _Grid(well, origins[None], times[0] * well.rate, fine)
        values, vectors = np.linalg.eigh(grid.kinetic[0] + np.diag(grid.diagonal))
        modes = (grid.interpolation[0] / grid.ground_at_start[:, None]) @ vectors
        decays = [np.exp(-(values - values[0]) * well.rate * t) for t in times]
        kernels.append([(modes * decay) @ vectors.T * grid.ground for decay in decays])
        axes.append(grid.axes[0])
    if len(wells) == 1:
        return [(tensor_grid(axes), weights @ kernel) for kernel in kernels[0]]
    pairs = zip(*kernels, strict=True)
    return [(tensor_grid(axes), ((a.T * weights) @ b).ravel()) for a, b in pairs]


def coupled_laws(well: Well, start: Cloud, times: Sequence[float], fine: bool) -> list[Cloud]:
    """A system of two states, by the Chebyshev series of exp(-Ht)."""
    points, weights = start
    grid = _Grid(well, points, times[0], fine)
    left, right = grid.interpolation
    wave = (left.T * (weights / grid.ground_at_start)) @ right
    # H is positive, and ψ vanishes where its diagonal is large: a cap shortens the series.
    diagonal = np.minimum(grid.diagonal, 1500 if fine else 1000)
    radius = (diagonal.max() + (well.sigma * np.pi / grid.spacing) ** 2) / 2

    def shifted(values: Array) -> Array:
        energy = grid.kinetic[0] @ values + values @ grid.kinetic[1] + diagonal * values
        return values - energy / radius

    laws = []
    for span in np.diff([0, *times]):
        series = special.ive(np.arange(20 + int(9 * np.sqrt(radius * span))), radius * span)
        previous, current = wave, shifted(wave)
        wave = series[0] * previous
        for coefficient in series[1:]:
            wave += 2 * coefficient * current
            previous, current = current, 2 * shifted(current) - previous
        laws.append((tensor_grid(grid.axes), (wave * grid.ground).ravel()))
    return laws


class _Grid:
    """The parts of H on a box that holds the start and the invariant law."""

    def __init__(self, well: Well, origins: Array, first_time: float, fine: bool) -> None:
        potential, variance = well.potential, well.sigma**2
        count = len(origins)
        probe = tensor_grid([np.linspace(-16, 16, 161)] * count)
        height = potential(probe) / variance
        floor = height.min()
        reached = np.hstack([probe[:, height - floor < (26 if fine else 21)], origins])
        margin = 0.6 if fine else 0.4
        resolved = min(well.sigma * min(0.36 * np.sqrt(first_time), 0.17), 0.12)
        self.spacing = resolved / (1.25 if fine else 1)
        self.axes = [np.arange(x.min() - margin, x.max() + margin, self.spacing) for x in reached]

        mesh = np.meshgrid(*self.axes, indexing="ij")
        slopes = [potential.derivative(i) for i in range(count)]
        self.diagonal = sum(
            slope(mesh) ** 2 / (2 * variance) - slope.derivative(i)(mesh) / 2
            for i, slope in enumerate(slopes)
        )
        self.ground = np.exp(floor - potential(mesh) / variance)
        self.ground_at_start = np.exp(floor - potential(origins) / variance)
        self.kinetic = [variance / self.spacing**2 * _kinetic(len(axis)) for axis in self.axes]
        self.interpolation = [
            np.sinc((x[:, None] - axis) / self.spacing)
            for x, axis in zip(origins, self.axes, strict=True)
        ]


def _kinetic(size: int) -> Array:
    """Minus half the second derivative of sinc functions at unit spacing."""
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.where(distance, (-1.0) ** distance / np.maximum(distance, 1) ** 2, np.pi**2 / 6)
