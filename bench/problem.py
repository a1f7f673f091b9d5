"""A reference case as a task for any solver: the variances at the final time."""

from __future__ import annotations

import functools
import math
import operator
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from dgpc._base.facade import inside

from .formula import ZERO, Formula, call, dot, formula, state
from .reference import REFERENCE_SLACK, Case
from .truth.laws import Array, Cloud, tensor_grid

Result = TypeVar("Result")

_ARITHMETIC = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
_ARITHMETIC |= {"div": operator.truediv, "pow": operator.pow}
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "sinh", "cosh", "tanh")


@dataclass(frozen=True)
class Measurement:
    """The time that one solver takes to one accuracy."""

    accuracy: float
    status: str
    """``measured``, ``extrapolated``, ``not reached`` or ``not applicable``."""
    seconds: float | None = None
    error: float | None = None
    setting: str = ""
    converged: bool | None = None
    peak_megabytes: float | None = None


class Problem:
    """Formulas are in the variables (states, then random parameters) followed by time."""

    def __init__(self, case: Case) -> None:
        self.case, self.t_end, self.model = case, case.t_end, case.model()
        system = inside(self.model).system
        self.size, self.states = len(system.variables), len(system.drift)
        nodes = _formulas(system.tape, self.size)
        self.fields = [[ZERO] * self.size for _ in system.noises]
        """The coefficients of each noise, by variable."""
        for index, noise, node in system.diffusion:
            self.fields[noise][index] = nodes[node]
        drift = [nodes[node] for node in system.drift] + [ZERO] * (self.size - self.states)
        shifts = [self._ito_shift(i) for i in range(self.size)]
        pairs = list(zip(drift, shifts, strict=True))
        self.ito_drift = [f + g for f, g in pairs] if system.stratonovich else drift
        self.stratonovich_drift = drift if system.stratonovich else [f - g for f, g in pairs]

        rows = case.final("var")
        self.names = list(rows)
        self.observed = [system.variables.index(name) for name in rows]
        self.variance = np.array([row["value"] for row in rows.values()])
        self.uncertainty = np.array([row["error"] for row in rows.values()]) / self.variance
        fourth = case.final("cumulant", 4)
        known = [fourth[name]["value"] if name in fourth else math.nan for name in rows]
        self.kurtosis = np.array(known) / self.variance**2
        """Excess kurtosis, or nan where the reference has none."""

    def _ito_shift(self, index: int) -> Formula:
        slopes = [[field[index].derivative(j) for j in range(self.size)] for field in self.fields]
        return 0.5 * sum(map(dot, slopes, self.fields), ZERO)

    def is_additive(self, field: Sequence[Formula]) -> bool:
        return not any(_reads(f, range(self.size)) for f in field)

    @functools.cached_property
    def additive(self) -> bool:
        return all(map(self.is_additive, self.fields))

    @property
    def autonomous(self) -> bool:
        return not any(_reads(f, [self.size]) for f in self._coefficients())

    @property
    def nonlinear(self) -> bool:
        states = range(self.states)
        return any(_reads(f.derivative(i), states) for f in self._coefficients() for i in states)

    def _coefficients(self) -> list[Formula]:
        return [f for field in [self.ito_drift, *self.fields] for f in field]

    def start_cloud(self, size: int) -> Cloud:
        """The tensor product of each source's cloud of about ``size`` points."""
        inputs = inside(self.model).inputs
        clouds = [source.cloud(size) for source in inputs.sources]
        if not clouds:
            return inputs.offset[:, None], np.ones(1)
        picks = tensor_grid([np.arange(len(weights)) for _, weights in clouds])
        z = np.hstack([points[pick] for (points, _), pick in zip(clouds, picks, strict=True)])
        weights = np.prod([w[pick] for (_, w), pick in zip(clouds, picks, strict=True)], axis=0)
        return inputs.offset[:, None] + inputs.mixing @ z.T, weights

    def draw_starts(self, paths: int, seed: int) -> Array:
        """Independent starts, of shape (variables, paths)."""
        points, weights = self._dense_cloud
        if len(weights) == 1:
            return np.repeat(points, paths, axis=1)
        return points[:, np.random.default_rng(seed).choice(len(weights), paths, p=weights)]

    @property
    def sources(self) -> int:
        """The number of independent random inputs."""
        return len(inside(self.model).inputs.sources)

    def starts_at(self, uniforms: Array) -> Array:
        """The starts at quantiles of shape (sources, paths), as (variables, paths)."""
        inputs = inside(self.model).inputs
        z = [np.zeros((uniforms.shape[1], 0))]
        for u, (points, cumulative) in zip(uniforms, self._quantiles, strict=True):
            z.append(points[np.searchsorted(cumulative[:-1], u)])
        return inputs.offset[:, None] + inputs.mixing @ np.hstack(z).T

    @functools.cached_property
    def _quantiles(self) -> list[tuple[Array, Array]]:
        tables = []
        for source in inside(self.model).inputs.sources:
            points, weights = source.cloud(1024)
            order = np.argsort(points[:, 0])
            tables.append((points[order], np.cumsum(weights[order])))
        return tables

    @functools.cached_property
    def _dense_cloud(self) -> Cloud:
        return self.start_cloud(1024 if self.sources == 1 else 96)

    def error(self, variances: Sequence[float] | Array) -> float:
        """The largest relative error among the observed states' variances."""
        worst = float(np.max(np.abs(np.asarray(variances) / self.variance - 1)))
        return worst if math.isfinite(worst) else math.inf

    def verifiable(self, accuracy: float) -> bool:
        return bool(REFERENCE_SLACK * self.uncertainty.max() <= accuracy)

    def meets(self, error: float, accuracy: float) -> bool:
        """Where the reference cannot verify an accuracy, its own error is allowed on top."""
        slack = 0 if self.verifiable(accuracy) else REFERENCE_SLACK * self.uncertainty.max()
        return bool(error <= accuracy + slack)


def best_time(task: Callable[[], Result], repeats: int = 5) -> tuple[float, Result]:
    """The shortest of a few runs, stopping once they have taken a second in all."""
    seconds: list[float] = []
    while True:
        start = time.perf_counter()
        result = task()
        seconds.append(time.perf_counter() - start)
        if len(seconds) == repeats or sum(seconds) > 1:
            return min(seconds), result


def _formulas(tape: Sequence[tuple[str, int, int, float]], time_index: int) -> list[Formula]:
    nodes: list[Formula] = []
    for operation, a, b, value in tape:
        if operation == "constant":
            nodes.append(formula(value))
        elif operation in ("variable", "time"):
            nodes.append(state(a if operation == "variable" else time_index))
        elif operation == "neg":
            nodes.append(-1 * nodes[a])
        elif operation in _FUNCTIONS:
            nodes.append(formula(call(operation, nodes[a] if _reads(nodes[a]) else nodes[a](()))))
        elif operation in _ARITHMETIC and (operation != "pow" or nodes[b].kind == "number"):
            nodes.append(_ARITHMETIC[operation](nodes[a], nodes[b]))
        else:
            raise ValueError(f"the benchmark's peers do not implement this use of {operation!r}")
    return nodes


def _reads(f: Formula, indices: Sequence[int] | None = None) -> bool:
    """Whether a formula depends on one of the given variables, or on any."""
    if f.kind == "state":
        return indices is None or f.value in indices
    return any(_reads(operand, indices) for operand in f.operands)
