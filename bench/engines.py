"""Measure the engines: the product's rate, threads, scaling in size and time, and start-up.

Run it on an idle machine. Times that are compared are medians, and the others the best of a few.
"""

from __future__ import annotations

import argparse
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

import dgpc
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._engines.compiled import Compiled
from dgpc._engines.runs import Stepper

from . import ROOT
from .problem import best_time
from .reference import compare, load_case
from .subject import peak_megabytes


def _evolve_further(stepper: Stepper, span: float) -> None:
    stepper.time += span
    stepper.core.evolve(stepper.time)


def product() -> Iterator[str]:
    """One Galerkin product in each Runge-Kutta stage, with the stage's other work left in."""
    square = np.random.default_rng(0).random((1000, 1000))
    model = dgpc.SDE(
        "dx = -(1 + y)*x dt + 0.5 dW1\ndy = -y dt + 0.2 dW2",
        initial={"x": dgpc.Normal(1, 0.2), "y": dgpc.Normal(0, 0.2)},
    )
    substeps = 200
    for noise_degree in (2, 3):
        indices = [(a, b) for a in range(noise_degree + 1) for b in range(noise_degree + 1 - a)]
        triples = sum(
            all(sum(t) % 2 == 0 and 2 * max(t) <= sum(t) for t in zip(i, j, k, strict=True))
            for i in indices
            for j in indices
            for k in indices
        )
        for degree in (6, 8, 10):
            method = dgpc.Galerkin(1, 1, noise_degree, degree, correction=False, substeps=substeps)
            stepper = Stepper(Compiled(inside(model), Clock(), 1), method, np.array([0.0, 1.0]))
            stepper.core.open_interval(1.0)
            tasks = [partial(_evolve_further, stepper, 1 / 20), lambda: square @ square]
            seconds, product_seconds = _in_turns(tasks, 19)
            peak = 2e9 / product_seconds
            size = math.comb(degree + 2, 2)
            rate = 4 * substeps / 20 * 2 * (len(indices) * size**3 + triples * size**2) / seconds
            yield (
                f"{size} polynomials, {len(indices)} noise terms: {rate / 1e9:.0f} GFLOP/s, "
                f"{rate / peak:.0%} of NumPy's {peak / 1e9:.0f}"
            )


def _in_turns(tasks: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The median seconds of each. Taking turns gives all the same share of any disturbance."""
    seconds = [[best_time(task, 1)[0] for task in tasks] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*seconds, strict=True)]


def threads() -> Iterator[str]:
    for name, rtol, rounds in (("van_der_pol", 1e-4, 41), ("lorenz96", 2e-2, 5)):
        case = load_case(name)
        task = partial(dgpc.solve, case.model(), t_eval=case.times, rtol=rtol)
        tasks = [partial(task, threads=n) for n in (1, 2)]
        first, second = (each() for each in tasks)
        one, two = _in_turns(tasks, rounds)
        same = "the same" if np.array_equal(first.cov(), second.cov()) else "DIFFERENT"
        yield f"{name} at {rtol:g}: {one:.2f} s, {two:.2f} s on two, {one / two:.2f}x, {same} bits"


def _field(points: int, steps: int) -> tuple[float, float]:
    """Seconds and the megabytes added. The grid spacing is fixed, and with it the stiffness."""
    angle = 2 * np.pi * np.arange(points) / 64
    shapes = np.stack([np.cos(k * angle) / (2 * k) for k in (1, 2, 3)], axis=1)

    def drift(t: float, u: np.ndarray) -> np.ndarray:
        left, right = np.roll(u, 1), np.roll(u, -1)
        return 20 * (left - 2 * u + right) - 2 * (right**2 - left**2)

    before = peak_megabytes()
    model = dgpc.SDE.from_functions(drift, lambda t, u: shapes, initial=np.sin(angle) / 2)
    method = dgpc.Galerkin(0.05, 1, 1, 2, total_degree=2, components=6)
    task = partial(dgpc.solve, model, t_eval=[0.05 * steps], method=method, threads=1)
    return best_time(task)[0], peak_megabytes() - before


def scaling() -> Iterator[str]:
    for points, steps in ((64, 40), (192, 40), (640, 40), (64, 400)):
        code = f"from bench.engines import _field; print(*_field({points}, {steps}))"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
        seconds, megabytes = map(float, output.split())
        each = 1e3 * seconds / steps
        yield f"{points} points, {steps} steps: {each:.2f} ms a step, {megabytes:.1f} MB"


def _stiff_chain(states: int, rate: float, end: float) -> str:
    """Every other state is fast, and follows the slow one before it."""
    lines = [
        f"dx{i} = {rate}*(0.5*x{i - 1} - x{i}) dt + {0.2 * rate**0.5} dW{i}"
        if i % 2
        else f"dx{i} = (x{(i - 1) % states} - x{i} - x{i}^3) dt + 0.4 dW{i}"
        for i in range(states)
    ]
    before = peak_megabytes()
    model = dgpc.SDE("\n".join(lines), initial={f"x{i}": 1.0 for i in range(states)})
    start = time.process_time()
    solution = dgpc.solve(model, t_eval=[end], rtol=3e-2, threads=1)
    seconds, megabytes = time.process_time() - start, peak_megabytes() - before
    return f"{seconds:.1f} s, {megabytes:.0f} MB, converged: {solution.converged}"


def stiff() -> Iterator[str]:
    for states, rate, end in ((4, 1e4, 5), (4, 1e8, 5), (4, 1e4, 50), (4, 1e4, 5e4), (40, 1e4, 5)):
        code = f"from bench.engines import _stiff_chain as f; print(f({states}, {rate}, {end}))"
        output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True)
        yield f"{states} states, rate {rate:g}, to t = {end:g}: {output.strip()}"


def large() -> Iterator[str]:
    """The fixed settings that are within 2e-2 in every mean, variance and covariance."""
    for name, method in (
        ("lorenz96", dgpc.Galerkin(0.1, 1, 1, 2, total_degree=2)),
        ("burgers", dgpc.Galerkin(0.04, 1, 1, 2, total_degree=2, components=6)),
    ):
        case = load_case(name)
        task = partial(dgpc.solve, case.model(), t_eval=case.times, method=method, threads=1)
        seconds, solution = best_time(task)
        error = compare(solution, case.rows, 1.0).of_tolerance
        yield f"{name}: {seconds:.2f} s, error {error:.1e}"


def start_up() -> Iterator[str]:
    cubic = load_case("cubic")
    task = partial(dgpc.solve, cubic.model(), t_eval=[4], method=dgpc.Galerkin(0.02, 1, 2, 8))
    yield f"cubic, K=1, N=2, L=8, 200 restarts: {1e3 * best_time(task)[0]:.1f} ms"
    commands = (["-c", "import numpy"], ["-m", "dgpc", "run", str(cubic.model_file)])
    runs = [partial(subprocess.check_output, [sys.executable, *words]) for words in commands]
    bare, whole = _in_turns(runs, 41)
    yield f"dgpc run on cubic: {whole:.3f} s, {whole - bare:.3f} s more than importing NumPy"


def main() -> None:
    parts = {part.__name__: part for part in (product, threads, scaling, stiff, large, start_up)}
    parser = argparse.ArgumentParser(prog="python -m bench.engines", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        print(name)
        for line in parts[name]():
            print(" ", line, flush=True)


if __name__ == "__main__":
    main()
