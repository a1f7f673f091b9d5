"""A high-order finite-difference Fokker-Planck solver for one and two variables, on SciPy.

The operator is the transpose of the discrete backward generator. A start is then a vector of
interpolation weights, so a point mass needs no smoothing, and one solve gives every moment. Time is
crossed by shift-and-invert Arnoldi: one banded factorisation and a few dozen solves.

A search over box, grid, order, boundary closure and Krylov size finds the cheapest setting. It
counts only if the next finer grid and the next Krylov size meet the accuracy too. The search is not
charged to the solver; assembly is.
"""

from __future__ import annotations

import functools
import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm, lapack

from ..formula import ZERO, Formula, dot
from ..problem import Measurement, Problem, best_time
from ..truth.laws import Array, Cloud, tensor_grid

_KRYLOV_SIZES = (6, 9, 12, 16, 20, 25, 32, 40, 50, 64)
_SEARCH_SECONDS = 6.0


@dataclass(frozen=True)
class _Setting:
    widening: float
    """The box, relative to the range of a few thousand paths."""
    reach: int
    """Stencils span this many points on each side."""
    reflecting: bool
    """Otherwise stencils become one-sided at the edges."""
    aspect: float
    points: int = 0

    def shape(self, variables: int) -> tuple[int, ...]:
        return (round(self.points * self.aspect), round(self.points / self.aspect))[:variables]


def _lagrange_weights(offsets: Array, derivative: int) -> Array:
    taylor = np.zeros(len(offsets))
    taylor[derivative] = math.factorial(derivative)
    return np.linalg.solve(np.vander(offsets, increasing=True).T.astype(float), taylor)


@functools.cache
def _stencils(size: int, reach: int, reflecting: bool, derivative: int, lean: int) -> Array:
    """Weights by point and offset at unit spacing; ``lean`` is the side with one more point."""
    weights = np.zeros((size, 2 * reach + 1))
    for i in range(size):
        left, right = min(reach, i), min(reach, size - 1 - i)
        if reflecting:
            left, right = min(left, right + abs(lean)), min(right, left + abs(lean))
        if lean > 0 and (reflecting or right):
            left = max(min(left, right - 1), 0)
        elif lean < 0 and (reflecting or left):
            right = max(min(right, left - 1), 0)
        offsets = np.arange(-left, right + 1)
        if reflecting and lean and (right if lean > 0 else left) == 0:
            continue
        if len(offsets) > derivative:
            weights[i, reach + offsets] = _lagrange_weights(offsets, derivative)
        elif derivative == 2:
            weights[i, [reach, reach + (1 if i == 0 else -1)]] = -2, 2
    return weights


def _interpolation(axis: Array, points: Array, reach: int) -> Array:
    """Local Lagrange weights, of shape (points, grid)."""
    count = min(2 * reach, len(axis))
    position = np.clip((points - axis[0]) / (axis[1] - axis[0]), 0, len(axis) - 1)
    first = np.clip(position.astype(int) - reach + 1, 0, len(axis) - count)
    nodes = np.arange(count)
    gaps = nodes[:, None] - nodes
    factors = ((position - first)[:, None, None] - nodes) / np.where(gaps, gaps, 1)
    weights = np.zeros((len(points), len(axis)))
    local = np.where(gaps, factors, 1).prod(axis=2)
    np.put_along_axis(weights, first[:, None] + nodes, local, axis=1)
    return weights


class _Solver:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.start: Cloud = problem.start_cloud(32)
        noise = list(zip(*problem.fields, strict=True))
        pairs = itertools.combinations_with_replacement(range(problem.size), 2)
        self.diffusion = {(i, j): dot(noise[i], noise[j]) for i, j in pairs if noise}
        self.low, self.high = self._range()

    def _range(self) -> tuple[Array, Array]:
        """The extremes of a few thousand Euler paths."""
        problem, steps, rng = self.problem, 400, np.random.default_rng(0)
        x, h = problem.draw_starts(2000, 0), problem.t_end / steps
        low, high = x.min(axis=1), x.max(axis=1)
        for _ in range(steps):
            moves = [h, *rng.normal(0, math.sqrt(h), (len(problem.fields), x.shape[1]))]
            for move, field in zip(moves, [problem.ito_drift, *problem.fields], strict=True):
                x = x + np.array([move * f(x) + 0 * x[0] for f in field])
            low, high = np.fmin(low, np.nanmin(x, axis=1)), np.fmax(high, np.nanmax(x, axis=1))
        return low, high

    def _axes(self, setting: _Setting) -> list[Array]:
        margin = (setting.widening - 1) * (self.high - self.low) / 2
        low = self.low - margin
        if not self.problem.additive:
            low = np.where(self.low > 0, np.maximum(low, 0), low)
        return list(map(np.linspace, low, self.high + margin, setting.shape(self.problem.size)))

    def _band(self, setting: _Setting, axes: list[Array], shift: float) -> tuple[Array, int]:
        """LAPACK's band storage of 1 - shift * (the forward operator), and its half-width."""
        shape, reach = [len(axis) for axis in axes], setting.reach
        mesh = np.meshgrid(*axes, indexing="ij")
        strides = [*shape[1:], 1]
        diagonals: dict[int, Array] = {0: np.ones(shape)}

        def add(coefficient: Array, *factors: tuple[int, int, int]) -> None:
            """A term with one factor (axis, derivative, lean), or two."""
            parts = []
            for axis, derivative, lean in factors:
                table = _stencils(shape[axis], reach, setting.reflecting, derivative, lean)
                table = table.T / (axes[axis][1] - axes[axis][0]) ** derivative
                columns = table.reshape(len(table), -1, *[1] * (len(shape) - 1 - axis))
                parts.append([((k - reach) * strides[axis], c) for k, c in enumerate(columns)])
            for choice in itertools.product(*parts):
                offset = sum(step for step, _ in choice)
                term = shift * coefficient * math.prod(column for _, column in choice)
                diagonals[offset] = diagonals.get(offset, 0) - term

        def values(f: Formula) -> Array:
            return np.broadcast_to(f(mesh), shape)

        for i, f in enumerate(self.problem.ito_drift):
            if f != ZERO:
                drift = values(f)
                if self.diffusion.get((i, i), ZERO) == ZERO or not setting.reflecting:
                    add(np.maximum(drift, 0), (i, 1, 1))
                    add(np.minimum(drift, 0), (i, 1, -1))
                else:
                    add(drift, (i, 1, 0))
        for (i, j), f in self.diffusion.items():
            if f != ZERO:
                add(values(f / 2), (i, 2, 0)) if i == j else add(values(f), (i, 1, 0), (j, 1, 0))
        width = max(diagonals)
        band = np.zeros((3 * width + 1, math.prod(shape)), order="F")
        for offset, diagonal in diagonals.items():
            band[2 * width + offset] = diagonal.ravel()
        return band, width

    def errors(self, setting: _Setting, sizes: Sequence[int]) -> Iterator[float]:
        """The error in the variances at each Krylov size, computed as they are asked for."""
        problem, axes = self.problem, self._axes(setting)
        shift = problem.t_end / 24
        band, width = self._band(setting, axes, shift)
        factors, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        points, weights = self.start
        first, *rest = (_interpolation(*p, setting.reach) for p in zip(axes, points, strict=True))
        mass = ((first.T * weights) @ rest[0]).ravel() if rest else weights @ first

        grid = tensor_grid(axes)[problem.observed]
        basis = np.zeros((sizes[-1] + 1, len(mass)))
        hessenberg = np.zeros((sizes[-1] + 1, sizes[-1]))
        basis[0] = mass / np.linalg.norm(mass)
        for m in range(1, sizes[-1] + 1):
            vector, _ = lapack.dgbtrs(factors, width, width, basis[m - 1], pivots)
            for _ in range(2):
                overlaps = basis[:m] @ vector
                vector -= overlaps @ basis[:m]
                hessenberg[:m, m - 1] += overlaps
            hessenberg[m, m - 1] = np.linalg.norm(vector)
            basis[m] = vector / hessenberg[m, m - 1]
            if m in sizes:
                try:
                    generator = (np.eye(m) - np.linalg.inv(hessenberg[:m, :m])) / shift
                    law = expm(problem.t_end * generator)[:, 0] @ basis[:m]
                except (np.linalg.LinAlgError, ValueError):
                    law = np.full(len(mass), math.nan)
                law /= law.sum()
                yield problem.error(grid**2 @ law - (grid @ law) ** 2)


_Trial = list[tuple[int, float, float]]
"""The Krylov size, error and seconds so far, at each size."""


def _trial(solver: _Solver, setting: _Setting) -> _Trial:
    unknowns = math.prod(setting.shape(solver.problem.size))
    sizes = [m for m in _KRYLOV_SIZES if m < unknowns]
    sizes += [unknowns] * (unknowns <= _KRYLOV_SIZES[-1])
    start, trial = time.perf_counter(), []
    for size, error in zip(sizes, solver.errors(setting, sizes), strict=True):
        trial.append((size, error, time.perf_counter() - start))
        if len(trial) > 2 and all(abs(e - error) < 0.05 * error for _, e, _ in trial[-3:]):
            break
    return trial


def _search(solver: _Solver, accuracies: Sequence[float]) -> dict[float, tuple[_Setting, int]]:
    """Refine the grid for every kind of setting, dropping the worse kinds as grids grow dear."""
    planar = solver.problem.size == 2
    aspects = (0.8, 1.0, 1.25) if planar else (1.0,)
    choices = itertools.product((1.0, 1.25, 1.6, 2.4), (2, 4, 6), (True, False), aspects)
    kinds = [_Setting(*choice) for choice in choices]
    deadline = time.perf_counter() + _SEARCH_SECONDS
    found: dict[float, tuple[float, _Setting, int]] = {}
    previous: dict[_Setting, tuple[_Setting, _Trial]] = {}
    for points in (round(10 * 1.2**level) for level in range(14 if planar else 20)):
        began, final_error = time.perf_counter(), {}
        for kind in kinds:
            if time.perf_counter() > deadline + _SEARCH_SECONDS / 2:
                break
            setting = replace(kind, points=points)
            trial = _trial(solver, setting)
            coarser, earlier = previous.get(kind, (setting, []))
            final_error[kind] = max(trial[-1][1], earlier[-1][1] / 4 if earlier else 0)
            for accuracy, (index, (size, _, seconds)) in itertools.product(
                accuracies, enumerate(earlier)
            ):
                worst = max(error for _, error, _ in [*earlier[index:], trial[-1]])
                if worst <= accuracy and seconds < found.get(accuracy, (math.inf,))[0]:
                    found[accuracy] = seconds, coarser, size
            previous[kind] = setting, trial
        if len(found) == len(accuracies) or time.perf_counter() > deadline:
            break
        if time.perf_counter() - began > _SEARCH_SECONDS / 15:
            kinds = sorted(final_error, key=final_error.__getitem__)[: max(2, len(kinds) // 2)]
    return {accuracy: (setting, size) for accuracy, (_, setting, size) in found.items()}


def measure(problem: Problem, accuracies: Sequence[float]) -> list[Measurement]:
    if problem.size > 2 or not problem.autonomous:
        reason = "over two variables" if problem.size > 2 else "coefficients depend on time"
        return [Measurement(a, "not applicable", setting=reason) for a in accuracies]

    def timed(accuracy: float, setting: _Setting, size: int) -> Measurement:
        seconds, error = best_time(lambda: next(solver.errors(setting, [size])))
        text = (
            f"{'×'.join(map(str, setting.shape(problem.size)))} points, order "
            f"{2 * setting.reach - 1}, box ×{setting.widening:g}, "
            f"{'reflecting' if setting.reflecting else 'one-sided'} edges, {size} Krylov vectors"
        )
        return Measurement(accuracy, "measured", seconds, error, text)

    with np.errstate(all="ignore"):
        solver = _Solver(problem)
        found = _search(solver, accuracies)
        missed = f"by any setting in a search of {_SEARCH_SECONDS:g} s"
        return [
            timed(a, *found[a]) if a in found else Measurement(a, "not reached", setting=missed)
            for a in accuracies
        ]
