"""The cheapest step and number of paths with which a sampler reaches an accuracy.

A variance is reached when its step bias plus its 95% half-width is within the accuracy. The bias
comes from pairs of step sizes driven by the same noise, the half-width from the kurtosis. Drawing
the starts, compilation and these pilot runs are not charged to the sampler.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..problem import Measurement, Problem, best_time
from ..truth.laws import Array

# Increments take the four Gauss-Hermite values. They have the moments of a normal law to order
# seven, so a second-order scheme has the same leading bias as with normal increments.
INNER, OUTER = math.sqrt(3 - math.sqrt(6)), math.sqrt(3 + math.sqrt(6))
OUTER_CHANCE = (3 - math.sqrt(6)) / 6

_Z95 = 1.96
_BATCH = 2**15
_PILOT_SECONDS = 0.1
_LONGEST_RUN = 0.5
_SETTLED = 2e-3
"""Pilot runs stop halving the step once that changes the variances by less."""


@dataclass(frozen=True)
class Sampler:
    name: str
    order: int
    """The weak order on this problem."""
    block: int
    """The number of paths is a multiple of this."""
    simulate: Callable[[Array, int, int, int], Array]
    """``(starts, steps, pool, seed)`` to the final variables, both of shape (variables, paths).

    Each step takes the sum of ``pool`` (1 or 2) consecutive increments of the seed's stream.
    """


def measure_best(
    problem: Problem, samplers: Sequence[Sampler], accuracies: Sequence[float]
) -> list[Measurement]:
    with np.errstate(all="ignore"):
        pilots = [pilot for s in samplers if (pilot := _Pilot(problem, s)).levels]
        if not pilots:
            return [Measurement(a, "not reached", setting="no stable step") for a in accuracies]
        return [min(pilots, key=lambda p: p.plan(a)[0]).measure(a) for a in accuracies]


class _Pilot:
    """A sampler's bias by step count, its throughput, and the kurtosis of each state."""

    def __init__(self, problem: Problem, sampler: Sampler) -> None:
        self.problem, self.sampler = problem, sampler
        self.levels: list[int] = []
        steps = self._fewest_stable_steps()
        if steps is None:
            return
        changes = []
        while len(changes) < 10:
            starts = problem.draw_starts(self._paths_within(2 * steps, _PILOT_SECONDS), steps)
            coarse = self._final(starts, steps, 2, steps).var(axis=1)
            fine = self._final(starts, 2 * steps, 1, steps)
            change = coarse / fine.var(axis=1) - 1
            if np.all(np.abs(change) < 0.5):
                self.levels.append(steps)
                changes.append(change)
                if np.abs(change).max() + np.abs(changes[-2:]).max() / 10 < _SETTLED:
                    break
                steps *= 2
            elif steps > 100_000:
                break
            else:
                self.levels, changes, steps = [], [], math.ceil(1.3 * steps)
        if not changes:
            return
        remainder = changes[-1] / (2**sampler.order - 1)
        bias = np.abs(np.cumsum(changes[::-1], axis=0) + remainder)
        # A bias that passes through zero at some coarse step is luck, not accuracy.
        self.bias = np.maximum.accumulate(bias)[::-1] + 1e-300
        centred = fine - fine.mean(axis=1, keepdims=True)
        measured = np.mean(centred**4, axis=1) / fine.var(axis=1) ** 2 - 3
        self.kurtosis = np.where(np.isnan(problem.kurtosis), measured, problem.kurtosis)
        self.step_seconds = self._step_seconds(self.levels[-1])

    def _final(self, starts: Array, steps: int, pool: int, seed: int) -> Array:
        return self.sampler.simulate(starts, steps, pool, seed)[self.problem.observed]

    def _fewest_stable_steps(self) -> int | None:
        starts = self.problem.draw_starts(self.sampler.block, 0)

        def stable(steps: int) -> bool:
            variances = self._final(starts, steps, 1, 0).var(axis=1)
            return bool(np.all(variances < 100 * self.problem.variance))

        high = next((2**power for power in range(1, 17) if stable(2**power)), None)
        if high is None:
            return None
        return next((n for n in (math.ceil(high * k / 8) for k in (5, 6, 7)) if stable(n)), high)

    @functools.cached_property
    def _block_step_seconds(self) -> float:
        starts = self.problem.draw_starts(self.sampler.block, 0)
        return best_time(lambda: self._final(starts, 32, 1, 0), repeats=2)[0] / 32

    def _paths_within(self, steps: int, seconds: float) -> int:
        blocks = math.ceil(seconds / (steps * self._block_step_seconds))
        return min(blocks * self.sampler.block, 2**19)

    def _step_seconds(self, steps: int) -> float:
        """Per path and step, in a run of this length or the longest that is quick to time."""
        steps = min(steps, math.ceil(_PILOT_SECONDS / self._block_step_seconds))
        paths = min(self._paths_within(steps, _PILOT_SECONDS / 4), _BATCH)
        starts = self.problem.draw_starts(paths, 0)
        seconds, _ = best_time(lambda: self._sums(starts, steps, 0), repeats=3)
        return seconds / (paths * steps)

    def _sums(self, starts: Array, steps: int, seed: int) -> Array:
        final = self._final(starts, steps, 1, seed)
        return np.array([final.sum(axis=1), np.einsum("ip,ip->i", final, final)])

    def plan(self, accuracy: float) -> tuple[float, int, int]:
        """The least predicted time, with its steps and paths."""
        steps = np.unique(np.ceil(self.levels[0] * 1.03 ** np.arange(500)))
        logs = np.log(steps), np.log(self.levels)
        bias = np.exp([np.interp(*logs, np.log(column)) for column in self.bias.T])
        bias *= np.minimum(self.levels[-1] / steps, 1) ** self.sampler.order
        room = np.maximum(accuracy - bias, 0)
        paths = np.max(_Z95**2 * (self.kurtosis[:, None] + 2) / room**2, axis=0)
        best = np.argmin(paths * steps)
        blocks = math.ceil(paths[best] / self.sampler.block)
        cost = float(paths[best] * steps[best] * self.step_seconds)
        return cost, int(steps[best]), blocks * self.sampler.block

    def measure(self, accuracy: float) -> Measurement:
        predicted, steps, paths = self.plan(accuracy)
        step_seconds = self._step_seconds(steps)
        setting = (
            f"{self.sampler.name}, {steps} steps, {paths:.2g} paths, "
            f"{1e9 * step_seconds:.2g} ns per path and step"
        )
        if predicted > _LONGEST_RUN:
            return Measurement(
                accuracy, "extrapolated", paths * steps * step_seconds, None, setting
            )
        starts = self.problem.draw_starts(paths, 1)
        firsts = range(0, paths, _BATCH)
        seconds, sums = best_time(
            lambda: sum(self._sums(starts[:, i : i + _BATCH], steps, i + 1) for i in firsts), 2
        )
        error = self.problem.error(sums[1] / paths - (sums[0] / paths) ** 2)
        return Measurement(accuracy, "measured", seconds, error, setting)
