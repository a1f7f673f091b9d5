"""Randomised quasi-Monte Carlo along the directions of the noise that matter most.

Scrambled Sobol points from SciPy drive the leading singular vectors of a few path gradients, and
pseudo-random numbers drive the rest (the gradient PCA of Xiao and Wang). The paths are those of the
Numba peer. The variance of the estimate over independent scramblings is fitted by a/N + b/N², which
gives the number N of paths for a 95% interval within the accuracy.

The figures favour the sampler: it is not charged for the bias of its step, for finding its
directions, for scrambling or for compilation.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numba
import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ..problem import Measurement, Problem, best_time
from ..truth.laws import Array
from .numba_sampler import LANES, compile_kernel

_STEP = 0.1
"""So long a step has a bias of up to a few percent. It is halved where it is unstable."""
_DIRECTIONS, _GRADIENTS = 24, 64
"""Beyond a few dozen dimensions, Sobol points are no better than random ones."""
_MOST_NORMALS = 1024
"""For one path. Gradients by differences take memory in the square of this."""
_PILOT_PATHS = (2**8, 2**10, 2**12, 2**14)
_SCRAMBLINGS = 24
"""These know a standard deviation to about 15%."""
_BATCH = 1024
"""The normals of this many paths stay in the cache."""
_Z95 = 1.96
_QUANTILES = special.ndtri((np.arange(2**16) + 0.5) / 2**16)
_NORMALS = (_QUANTILES / _QUANTILES.std()).astype(np.float32)
"""Sixteen random bits pick a normal from these, several times faster than NumPy draws one."""


@numba.njit(inline="always")
def _read(dw: Array, normals: Array, root: float, keep: float, first: int, step: int) -> None:
    noises = len(dw) // LANES
    for j in range(noises):
        row = normals[step * noises + j, first : first + LANES]
        for p in range(LANES):
            dw[j * LANES + p] = root * row[p]


class _Sampler:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.noises = problem, len(problem.fields)
        self.kernel = compile_kernel(problem, problem.size <= 32, _read)
        self.steps = math.ceil(problem.t_end / _STEP)
        self.directions = np.zeros((0, 0), np.float32)

    @property
    def normals(self) -> int:
        return self.steps * self.noises

    def final(self, starts: Array, normals: Array) -> Array:
        """The observed states at the end, for normals of shape (steps × noises, paths)."""
        paths = np.array(starts, order="C")
        work = np.zeros(self.problem.size * LANES), np.zeros(self.noises * LANES)
        self.kernel(paths, *work, np.ascontiguousarray(normals), self.problem.t_end, self.steps, 1)
        return paths[self.problem.observed]

    def prepare(self) -> bool:
        """Find a stable step and the leading directions, unless paths need too many normals."""
        rng, starts = np.random.default_rng(0), self.problem.draw_starts(_BATCH, 0)
        while max(self.normals, self.steps) <= _MOST_NORMALS:
            final = self.final(starts, rng.standard_normal((self.normals, _BATCH)))
            if self.problem.error(final.var(axis=1)) < 1:
                break
            self.steps *= 2
        else:
            return False
        if self.noises:
            width = LANES * math.ceil((self.normals + 1) / LANES)
            nudges, gradients = 1e-6 * np.eye(self.normals, width, 1), []
            for start in starts.T[:_GRADIENTS]:
                normals = rng.standard_normal((self.normals, 1)) + nudges
                final = self.final(np.tile(start[:, None], width), normals)
                change = final[:, 1 : self.normals + 1] - final[:, :1]
                gradients.append(change / np.sqrt(self.problem.variance)[:, None])
            vectors = np.linalg.svd(np.vstack(gradients), full_matrices=False)[2]
            self.directions = vectors[:_DIRECTIONS].astype(np.float32)
        return True

    def scrambled(self, seed: int) -> qmc.Sobol:
        return qmc.Sobol(self.problem.sources + len(self.directions), seed=seed)

    def variances(self, points: qmc.Sobol, paths: int, seed: int) -> Array:
        bits, sums = np.random.SFC64(seed), np.zeros((2, 1))
        batch, sources = min(paths, _BATCH), self.problem.sources
        points.reset()
        for _ in range(paths // batch):
            # The points lie on a grid of 2⁻³⁰ that includes 0, whose normal quantile is infinite.
            uniforms = points.random(batch).T + 2.0**-31
            picks = bits.random_raw((self.normals, batch // 4)).view(np.uint16)
            normals = _NORMALS.take(picks, mode="wrap")
            leading = special.ndtri(uniforms[sources:]).astype(np.float32)
            leading -= self.directions @ normals
            normals += self.directions.T @ leading
            final = self.final(self.problem.starts_at(uniforms[:sources]), normals)
            sums = sums + np.array([final.sum(axis=1), (final * final).sum(axis=1)])
        return sums[1] / paths - (sums[0] / paths) ** 2


def measure(problem: Problem, accuracies: Sequence[float]) -> list[Measurement]:
    sampler = _Sampler(problem)
    with np.errstate(all="ignore"):
        if not sampler.prepare():
            reason = f"a path needs over {_MOST_NORMALS} steps or normals"
            return [Measurement(a, "not applicable", setting=reason) for a in accuracies]
        points = [sampler.scrambled(seed) for seed in range(_SCRAMBLINGS)]
        pilots = np.array(
            [[sampler.variances(p, n, i) for i, p in enumerate(points)] for n in _PILOT_PATHS]
        )
    if not np.isfinite(pilots).all():
        return [Measurement(a, "not reached", setting="the step is unstable") for a in accuracies]
    bias = problem.error(pilots[-1].mean(axis=0))
    terms = np.array(_PILOT_PATHS, float)[:, None] ** [-1, -2]
    spreads = (pilots / problem.variance).var(axis=1, ddof=1).T
    a, b = np.transpose([optimize.nnls(terms / s[:, None], np.ones(len(s)))[0] for s in spreads])

    def timed(accuracy: float) -> Measurement:
        allowed = (accuracy / _Z95) ** 2
        paths = max(float(np.max(a + np.sqrt(a * a + 4 * b * allowed))) / (2 * allowed), LANES)
        run = min(2 ** math.ceil(math.log2(paths)), _PILOT_PATHS[-1])
        seconds, _ = best_time(functools.partial(sampler.variances, points[0], run, 0))
        setting = f"{sampler.steps} steps, {paths:.2g} paths, step bias {bias:.1g} not charged"
        status = "measured" if paths <= run else "extrapolated"
        return Measurement(accuracy, status, seconds * paths / run, None, setting)

    return [timed(accuracy) for accuracy in accuracies]
