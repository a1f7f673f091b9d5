"""The timing of dgpc itself: the whole ``solve`` call, with its trial runs and error estimate."""

from __future__ import annotations

import functools
import resource
import subprocess
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import dgpc

from . import ROOT
from .problem import Measurement, Problem, best_time
from .reference import load_case


def _solve(model: dgpc.SDE, t_end: float, rtol: float, max_seconds: float) -> dgpc.Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dgpc.AccuracyWarning)
        return dgpc.solve(model, t_eval=[t_end], rtol=rtol, max_seconds=max_seconds, threads=1)


def _time(problem: Problem, accuracy: float, max_seconds: float) -> Measurement:
    task = functools.partial(_solve, problem.model, problem.t_end, accuracy, max_seconds)
    try:
        seconds, solution = best_time(task)
    except (dgpc.SolverError, dgpc.ModelError) as failure:
        return Measurement(accuracy, "not reached", setting=str(failure), converged=False)
    error = problem.error([solution.var(name)[-1] for name in problem.names])
    status = "measured" if problem.meets(error, accuracy) else "not reached"
    method, converged = repr(solution.method), bool(solution.converged)
    return Measurement(accuracy, status, seconds, error, method, converged)


def measure(
    problem: Problem, accuracies: Sequence[float], max_seconds: float, memory: bool = False
) -> list[Measurement]:
    """With ``memory``, the tightest accuracy is solved again in a process of its own."""
    results = [_time(problem, accuracy, max_seconds) for accuracy in accuracies]
    if memory and results[-1].seconds is not None:
        arguments = [problem.case.name, str(accuracies[-1]), str(max_seconds)]
        command = [sys.executable, "-m", __name__, *arguments]
        output = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
        results[-1] = replace(results[-1], peak_megabytes=float(output.stdout))
    return results


def peak_megabytes() -> float:
    # On Linux, getrusage would report the parent's peak if that was higher.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    _case = load_case(sys.argv[1])
    _solve(_case.model(), _case.t_end, float(sys.argv[2]), float(sys.argv[3]))
    print(peak_megabytes())
