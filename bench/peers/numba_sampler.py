"""Weak second-order sampling, generated from the model and compiled with Numba.

The inner loop runs over a block of paths in double precision, without calls or branches, so that it
becomes vector instructions. Two schemes compete on each problem: a cheap one, and Strang splitting
with an RK4 drift, which takes longer steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np

from ..formula import ZERO, Formula
from ..problem import Measurement, Problem
from ..truth.laws import Array
from .sampling import INNER, OUTER, OUTER_CHANCE, Sampler, measure_best

LANES = 128
_compile = numba.njit(fastmath={"contract", "reassoc", "arcp", "nsz"}, error_model="numpy")

# Runge-Kutta methods in which each stage reads only the one before: (nodes, weights).
_Tableau = tuple[tuple[float, ...], tuple[float, ...]]
_RK2: _Tableau = (0, 1), (1 / 2, 1 / 2)
_RK4: _Tableau = (0, 1 / 2, 1 / 2, 1), (1 / 6, 1 / 3, 1 / 3, 1 / 6)

_THRESHOLD = np.uint64(round(OUTER_CHANCE * 2**31))
_SINE = tuple(
    np.polynomial.Chebyshev.interpolate(lambda s: np.sinc(2 * np.sqrt(s)), 7, (0, 0.25))
    .convert(kind=np.polynomial.Polynomial)
    .coef
)

_KERNEL = """
def kernel(paths, x, dw, stream, t_end, steps, pool):
    h = t_end / steps
    root = math.sqrt(h / pool)
    for first in range(0, paths.shape[1], {lanes}):
        for i in range({size}):
            for p in range({lanes}):
                x[i * {lanes} + p] = paths[i, first + p]
        for k in range(steps + {split}):
            t = max(k - {split} / 2, 0.0) * h
            span = h / 2 if {split} and (k == 0 or k == steps) else h
            if k == steps:
                for p in range({noises} * {lanes}):
                    dw[p] = 0.0
            else:
                for repeat in range(pool):
                    draw(dw, stream, root, 1.0 if repeat else 0.0, first, k)
{body}
        for i in range({size}):
            for p in range({lanes}):
                paths[i, first + p] = x[i * {lanes} + p]
"""


@_compile
def _sin(x: float) -> float:
    """A polynomial good to 1e-10: the library's sine would stop vectorisation."""
    turns = x / (2 * math.pi) - np.rint(x / (2 * math.pi))
    s, c = turns * turns, _SINE
    high = c[4] + s * (c[5] + s * (c[6] + s * c[7]))
    return 2 * math.pi * turns * (c[0] + s * (c[1] + s * (c[2] + s * (c[3] + s * high))))


@_compile
def _cos(x: float) -> float:
    return _sin(x + math.pi / 2)


@_compile
def _sqrt(x: float) -> float:
    return math.sqrt(x if x > 1e-200 else 1e-200)


@_compile
def _increment(bits: np.uint64, root: float) -> float:
    """One of four values, from the low 32 bits."""
    size = OUTER * root if bits & np.uint64(2**31 - 1) < _THRESHOLD else INNER * root
    return size if bits & np.uint64(2**31) else -size


def _drawer(count: int) -> Any:
    half = count // 2

    @numba.njit(fastmath=True, inline="always")
    def draw(dw: Array, stream: Any, root: float, keep: float, first: int, step: int) -> None:
        """Scale ``dw`` by ``keep`` and add increments, two from each xorshift128+ generator."""
        for p in range(half):
            a, b = stream[p], stream[half + p]
            a ^= a << np.uint64(23)
            a ^= b ^ (a >> np.uint64(18)) ^ (b >> np.uint64(5))
            stream[p], stream[half + p] = b, a
            dw[p] = keep * dw[p] + _increment(a + b, root)
            dw[half + p] = keep * dw[half + p] + _increment((a + b) >> np.uint64(32), root)

    return draw


def _flow(
    field: Sequence[Formula], tableau: _Tableau, length: str, clock: str, kicks: dict[int, str]
) -> list[str]:
    """One Runge-Kutta step along a field, with a constant push of ``kicks`` spread over it."""
    moving = [i for i, f in enumerate(field) if f != ZERO or i in kicks]
    lines = []
    for stage, node in enumerate(tableau[0]):
        names = [f"y{i}" if stage and i in moving else f"x{i}" for i in range(len(field))]
        names.append(f"({clock.format(node=node)})")
        if stage:
            lines += [f"y{i} = x{i} + {node} * k{stage - 1}_{i}" for i in moving]
        for i in moving:
            terms = [f"{length} * ({field[i].text(names)})", *([kicks[i]] if i in kicks else [])]
            lines.append(f"k{stage}_{i} = {' + '.join(terms)}")
    for i in moving:
        lines.append(f"x{i} += " + " + ".join(f"{w} * k{s}_{i}" for s, w in enumerate(tableau[1])))
    return lines


def _kicks(problem: Problem, noises: Sequence[int], clock: str) -> dict[int, str]:
    """What the given additive noises add to each variable in one step."""
    names = [""] * problem.size + [f"({clock})"]
    kicks = {}
    for i in range(problem.size):
        present = [j for j in noises if problem.fields[j][i] != ZERO]
        if present:
            kicks[i] = " + ".join(f"w{j} * ({problem.fields[j][i].text(names)})" for j in present)
    return kicks


def _step(problem: Problem, tableau: _Tableau, split: bool, noises: Sequence[int]) -> list[str]:
    """The loop that takes every path of the block through one step."""
    lines = [f"x{i} = x[{i * LANES} + p]" for i in range(problem.size)]
    lines += [f"w{j} = dw[{j * LANES} + p]" for j in noises]
    kicks = {} if split else _kicks(problem, noises, "t + span / 2")
    lines += _flow(problem.stratonovich_drift, tableau, "span", "t + {node} * span", kicks)
    for j in noises if split else ():
        if problem.is_additive(problem.fields[j]):
            lines += [f"x{i} += {kick}" for i, kick in _kicks(problem, [j], "t + span").items()]
        else:
            lines += _flow(problem.fields[j], _RK4, f"w{j}", "t + span", {})
    lines += [f"x[{i * LANES} + p] = x{i}" for i in range(problem.states)]
    return [f"for p in range({LANES}):", *_indent(lines)]


def _indent(lines: Sequence[str], depth: int = 1) -> list[str]:
    return ["    " * depth + line for line in lines]


def _force_vectors(width: int, interleave: int) -> None:
    """Override LLVM, which by default leaves a step waiting on latency. Zeros restore it."""
    llvmlite.binding.set_option("", f"-force-vector-width={width}")
    llvmlite.binding.set_option("", f"-force-vector-interleave={interleave}")


def _scheme(problem: Problem, long_steps: bool) -> tuple[_Tableau, bool]:
    """The method for the drift, and whether the noise is split from it."""
    split = bool(problem.fields) and (long_steps or not problem.additive)
    return _RK4 if long_steps else _RK2, split


def compile_kernel(problem: Problem, long_steps: bool, draw: Any) -> Any:
    """The loop over paths and steps, which gets each block's increments from ``draw``."""
    noises = range(len(problem.fields))
    tableau, split = _scheme(problem, long_steps)
    body = _step(problem, tableau, split, noises)
    if len(noises) > 1 and not problem.additive:
        # Reversing the noises on alternate steps keeps order two where they do not commute.
        backward = _step(problem, tableau, split, noises[::-1])
        body = ["if k % 2:", *_indent(backward), "else:", *_indent(body)]
    source = _KERNEL.format(
        size=problem.size,
        noises=len(noises),
        lanes=LANES,
        split=int(split),
        body="\n".join(_indent(body, 3)),
    )
    scope = {name: getattr(math, name) for name in ("exp", "log", "sinh", "cosh", "tanh")}
    scope |= {"sin": _sin, "cos": _cos, "sqrt": _sqrt, "math": math}
    scope["draw"] = draw
    exec(source, scope)
    return _compile(scope["kernel"])


def build(problem: Problem, long_steps: bool = False) -> Sampler:
    """Heun's scheme where the noise is additive, otherwise splitting; RK4 for ``long_steps``."""
    noises = range(len(problem.fields))
    tableau, split = _scheme(problem, long_steps)
    kernel = compile_kernel(problem, long_steps, _drawer(len(noises) * LANES))
    x, dw = np.zeros(problem.size * LANES), np.zeros(len(noises) * LANES)

    def simulate(starts: Array, steps: int, pool: int, seed: int) -> Array:
        paths = np.array(starts, order="C")
        stream = np.random.PCG64(seed).random_raw(len(noises) * LANES)
        kernel(paths, x, dw, stream, problem.t_end, steps, pool)
        return paths

    _force_vectors(8, 4 if problem.size <= 3 else 1)
    simulate(problem.draw_starts(LANES, 0), 1, 1, 0)
    _force_vectors(0, 0)
    stages = len(tableau[0])
    name = f"Strang splitting with RK{stages}" if split else "RK4" if long_steps else "Heun"
    return Sampler(name, 2 if noises else stages, LANES * (8 if problem.size <= 3 else 1), simulate)


def measure(problem: Problem, accuracies: Sequence[float]) -> list[Measurement]:
    # On a fine grid, stability sets the step: RK4 then gains nothing, and is slow to compile.
    choices = (False, True) if problem.size <= 32 else (False,)
    return measure_best(problem, [build(problem, choice) for choice in choices], accuracies)
