"""Sampling with diffrax under ``jit`` and ``vmap``, in double precision.

Heun's scheme has weak order two for additive noise and one otherwise; without noise the solver is
Tsit5. The control is a hash of the path and the step, which costs far less than diffrax's own
Brownian paths and lets two step sizes share their noise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ..formula import Formula
from ..problem import Measurement, Problem
from ..truth.laws import Array
from .sampling import INNER, OUTER, OUTER_CHANCE, Sampler, measure_best

jax.config.update("jax_enable_x64", True)


class _HashedNoise(diffrax.AbstractTerm):
    """The noise term, with tuples of scalars for matrices, so that XLA fuses it elementwise."""

    fields: tuple[Callable[..., tuple[Any, ...]], ...]
    counter: jax.Array
    step: jax.Array
    pool: jax.Array

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return tuple(field(t, y, args) for field in self.fields)

    def contr(self, t0: Any, t1: Any, **_: Any) -> Any:
        index = jnp.round(t0 / self.step).astype(jnp.int64) * self.pool
        increments = []
        for noise in range(len(self.fields)):
            bits = _splitmix(self.counter + (noise << 24) + (index // 2).astype(jnp.uint64))
            low, high = _increment(bits), _increment(bits >> 32)
            total = jnp.where(self.pool == 2, low + high, jnp.where(index % 2, high, low))
            increments.append(total * jnp.sqrt(self.step / self.pool))
        return tuple(increments)

    def prod(self, vf: Any, control: Any) -> Any:
        return tuple(sum(map(jnp.multiply, row, control)) for row in zip(*vf, strict=True))


def _splitmix(counter: jax.Array) -> jax.Array:
    z = counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def _increment(bits: jax.Array) -> jax.Array:
    size = jnp.where(bits & (2**31 - 1) < round(OUTER_CHANCE * 2**31), OUTER, INNER)
    return jnp.where(bits & 2**31, size, -size)


def _function(problem: Problem, formulas: Sequence[Formula]) -> Callable[..., tuple[Any, ...]]:
    """``(t, x, args)`` to a tuple. As scalars in a tuple, states vectorise across paths."""
    names = [f"x[{i}]" for i in range(problem.size)] + ["t"]
    scope = {name: getattr(jnp, name) for name in ("exp", "log", "sin", "cos", "sinh", "cosh")}
    scope |= {"tanh": jnp.tanh, "sqrt": lambda x: jnp.sqrt(jnp.maximum(x, 1e-200))}
    scope["real"] = lambda x: jnp.asarray(x, float)
    entries = "".join(f"real({f.text(names)}), " for f in formulas)
    return eval(f"lambda t, x, args: ({entries})", scope)


def build(problem: Problem) -> Sampler:
    noises, t_end = len(problem.fields), problem.t_end
    drift = _function(problem, problem.stratonovich_drift)
    fields = tuple(_function(problem, field) for field in problem.fields)
    solver = diffrax.Heun() if noises else diffrax.Tsit5()

    def path(start: jax.Array, counter: jax.Array, steps: jax.Array, pool: jax.Array) -> jax.Array:
        terms = diffrax.ODETerm(drift)
        if noises:
            terms = diffrax.MultiTerm(terms, _HashedNoise(fields, counter, t_end / steps, pool))
        # The margin stops rounding from adding a sliver of a step at the end.
        step = t_end / steps * (1 + 1e-12)
        options = {"max_steps": None, "adjoint": diffrax.ForwardMode(), "throw": False}
        solution = diffrax.diffeqsolve(terms, solver, 0.0, t_end, step, tuple(start), **options)
        return jnp.concatenate(solution.ys)

    batch = jax.jit(jax.vmap(path, in_axes=(1, 0, None, None), out_axes=1))
    block = 4096 if problem.size <= 3 else 256

    def simulate(starts: Array, steps: int, pool: int, seed: int) -> Array:
        counters = np.random.PCG64(seed).random_raw(starts.shape[1])
        parts = [slice(first, first + block) for first in range(0, len(counters), block)]
        return np.hstack([batch(starts[:, part], counters[part], steps, pool) for part in parts])

    order = 5 if not noises else 2 if problem.additive else 1
    return Sampler(type(solver).__name__, order, block, simulate)


def measure(problem: Problem, accuracies: Sequence[float]) -> list[Measurement]:
    return measure_best(problem, [build(problem)], accuracies)
