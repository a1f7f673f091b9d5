"""Hermite polynomial chaos without restarts: a ladder of settings, smallest basis first."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Sequence

import dgpc
from dgpc._base.facade import inside

from ..problem import Measurement, Problem, best_time

_MODES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_DEGREES = (1, 2, 3, 4, 5, 6, 8, 10, 14, 20, 28)
_MOST_TERMS = 3000
_SEARCH_SECONDS = 2.0


def _ladder(problem: Problem) -> list[tuple[int, int]]:
    inputs = inside(problem.model).inputs.mixing.shape[1]

    def terms(setting: tuple[int, int]) -> int:
        modes, degree = setting
        return math.comb(modes * len(problem.fields) + inputs + degree, degree)

    settings = [(k, n) for k in (_MODES if problem.fields else (1,)) for n in _DEGREES]
    return sorted((s for s in settings if terms(s) <= _MOST_TERMS), key=terms)


def _error(problem: Problem, modes: int, degree: int) -> float:
    try:
        method = dgpc.HermitePC(modes, degree)
        solution = dgpc.solve(problem.model, t_eval=[problem.t_end], method=method, threads=1)
    except (dgpc.SolverError, dgpc.ModelError):
        return math.inf
    return problem.error([solution.var(name)[-1] for name in problem.names])


def measure(problem: Problem, accuracies: Sequence[float]) -> list[Measurement]:
    deadline = time.perf_counter() + _SEARCH_SECONDS
    trials: list[tuple[float, float, int, int]] = []
    for modes, degree in _ladder(problem):
        if time.perf_counter() > deadline or any(t[1] <= min(accuracies) for t in trials):
            break
        # A run cannot be interrupted, so skip whatever contains one that was already slow.
        if any(s > _SEARCH_SECONDS / 8 and k <= modes and n <= degree for s, _, k, n in trials):
            continue
        seconds, error = best_time(functools.partial(_error, problem, modes, degree), repeats=1)
        trials.append((seconds, error, modes, degree))

    results = []
    for accuracy in accuracies:
        good = [trial for trial in trials if problem.meets(trial[1], accuracy)]
        if good:
            _, _, modes, degree = min(good)
            seconds, error = best_time(functools.partial(_error, problem, modes, degree))
            setting = f"{modes} modes, degree {degree}"
            results.append(Measurement(accuracy, "measured", seconds, error, setting))
        else:
            least = min((trial[1] for trial in trials), default=math.inf)
            setting = f"least error {least:.1g} among {len(trials)} settings"
            results.append(Measurement(accuracy, "not reached", setting=setting))
    return results
