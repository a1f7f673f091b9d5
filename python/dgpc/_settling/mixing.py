"""Whether a model forgets its start, or has regions between which noise hardly ever moves it.

A law that is confined to one deep well looks settled. So each of some sampled paths gets a twin,
which is pushed far along the directions of the noise. If the model forgets, the gap between the two
at one time says nothing about the gap much later. Twins share their random parameters, and a push
changes nothing that the model conserves.

Pushed paths may escape for good. That counts unless the barrier on the way, which is the integral
of 2 |drift| / noise², is so high that the chance of crossing it is below the smallest double.

Source: M. I. Freidlin and A. D. Wentzell, Random Perturbations of Dynamical Systems, chapter 4.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.system import Array, Node, System
from .._control.history import start_of_fixed_run
from .._engines.compiled import Compiled
from .._engines.monte_carlo import MonteCarlo
from .._engines.runs import OverBudget, Trace, follow
from .._engines.signed import positive_part
from .._expressions.evaluation import evaluate
from .._expressions.kinks import restricted
from .._expressions.tape import BINARY, operands
from .pilot import Pilot

_PAIRS = 1024
"""Enough to show a well that a few in a hundred of the pushes end in."""
_REACH = 300.0
"""The longest push, in standard deviations, unless the origin is further away."""
_RANGE = 100.0
"""No noise coefficient or denominator is pushed beyond this factor, so twins stay in the domain."""
_STIFFEST = 300.0
"""Nor is a twin pushed to where the drift is this many times too fast for the step."""
_SIGNIFICANT = 5.0
"""Standard errors, which chance exceeds once in a million times."""
_ROUNDS = 7
"""The twins have up to 64 horizons to come together."""
_OUT_OF_REACH = 745.0
"""The exponential of minus this underflows."""


def obstacle(compiled: Compiled, pilot: Pilot, horizon: float) -> str | None:
    """A sentence on why the law at `horizon` may not be stationary, if there is a reason."""
    system, law = compiled.model.system, pilot.laws[-1]
    sds = np.where(pilot.points, np.inf, np.sqrt(np.abs(law.variances())))[: len(system.drift)]
    if pilot.is_linear or not pilot.survey.noises or np.isinf(sds).all():
        return None
    compiled.clock.label = "looking for other wells"
    rng = np.random.default_rng(0)
    points = _sample(compiled, pilot, horizon, rng)
    if points is None:
        return None
    reach = max(_REACH, min(3 * np.abs(law.means()[: len(sds)] / sds).max(), 1e8))
    dt = min(float(pilot.mesh[-1] - pilot.mesh[-2]), horizon / 16)
    barrier = math.inf
    while reach > 1:
        twins = pushed(system, points, sds, (reach, _STIFFEST / dt, barrier), rng)
        try:
            with contextlib.suppress(OverBudget):
                return _memory(compiled, np.vstack([twins, points]), sds, dt, horizon)
        except SolverError:
            if barrier > _OUT_OF_REACH:
                barrier = _OUT_OF_REACH
                continue
            if escapes(system, np.vstack([twins, points[len(sds) :]]), sds, law.means()):
                return (
                    "Paths that noise carries far from this law do not come back, so it holds only "
                    "until they escape, and is not stationary."
                )
        reach /= 4
    return None


def _sample(
    compiled: Compiled, pilot: Pilot, horizon: float, rng: np.random.Generator
) -> Array | None:
    """Points of the settled law. There are none if the model starts from a given chaos."""
    law = pilot.laws[-1]
    if law.degree is not None:
        mesh, trace = pilot.mesh[pilot.mesh <= horizon], Trace()
        method = MonteCarlo(_PAIRS, float(np.diff(mesh).min(initial=horizon)))
        start = start_of_fixed_run(compiled, method)
        if start is not None and start.degree is not None:
            return None
        follow(trace, compiled, method, mesh, mesh[-1:], start)
        law = trace.laws[0]
    arrays = positive_part(law).arrays()
    weights = arrays["weights"] / arrays["weights"].sum()
    return np.asarray(arrays["points"][:, rng.choice(len(weights), _PAIRS, p=weights)])


def pushed(
    system: System,
    points: Array,
    sds: Array,
    limits: tuple[float, float, float],
    rng: np.random.Generator,
) -> Array:
    """The states of the points, each moved along a mixture of the noises.

    The limits are on the distance in `sds`, on the rate of the drift, and on the barrier climbed.
    """
    reach, rate, barrier = limits
    states, count = len(sds), points.shape[1]
    rows, noises, coefficients = (list(column) for column in zip(*system.diffusion, strict=True))
    edges = [node for node, is_positive in restricted(system.tape) if not is_positive]
    roots = [*system.drift, *coefficients, *edges]
    mixture = (rng.standard_normal((len(system.noises), count)) ** 3)[noises]
    left = reach ** rng.random(count)
    whole, length, climbed = left.copy(), left.copy(), np.zeros(count)
    power = (mixture[np.unique(noises, return_index=True)[1]] ** 2).sum(axis=0)
    drift, first = np.split(evaluate(system.tape, points, 0.0, roots, system.tables), [states])
    now = first
    with np.errstate(all="ignore"):
        for _ in range(60):
            direction = np.zeros_like(points)
            np.add.at(direction, rows, now[: len(rows)] * mixture)
            speed = np.abs(direction[:states] / sds[:, None]).max(axis=0)
            direction /= speed
            trial = points + length * direction
            new_drift, new = np.split(
                evaluate(system.tape, trial, 0.0, roots, system.tables), [states]
            )
            step, total = np.abs(np.log([new / now, new / first]))
            taken = ((step < 0.7) & (total < math.log(_RANGE)) | (new == now)).all(axis=0)
            taken &= np.abs((new_drift - drift) / sds[:, None]).max(axis=0) <= rate * length
            taken &= np.isfinite(trial).all(axis=0)
            way = direction[:states] / sds[:, None]
            against = -((drift + new_drift) / sds[:, None] * way).sum(axis=0) / (way**2).sum(axis=0)
            climb = against * length * power / speed**2
            # A stride across the crest would hide the climb, so strides grow slowly.
            if math.isfinite(barrier):
                taken &= (climbed + climb < barrier) & (length <= 3 + 0.3 * (whole - left))
            climbed = np.where(taken, climbed + climb, climbed)
            drift = np.where(taken, new_drift, drift)
            points, now = np.where(taken, trial, points), np.where(taken, new, now)
            left = left - taken * length
            length = np.minimum(np.where(taken, 2 * length, length / 3), left)
    for boundary in system.boundaries:
        level = evaluate(system.tape, points, 0.0, [boundary.level], system.tables)[0]
        keep = np.minimum if boundary.upper else np.maximum
        points[boundary.state] = keep(points[boundary.state], level)
    return points[:states]


def escapes(system: System, points: Array, sds: Array, centre: Array) -> bool:
    """Whether the drift points away from the law at distant points. If not, a step failed."""
    offsets = (points - centre[:, None])[: len(sds)] / sds[:, None]
    drift = evaluate(system.tape, points, 0.0, system.drift, system.tables) / sds[:, None]
    with np.errstate(all="ignore"):
        return bool((((offsets * drift).sum(axis=0) > 0) & (np.abs(offsets).max(axis=0) > 3)).any())


def _memory(compiled: Compiled, pairs: Array, sds: Array, dt: float, span: float) -> str | None:
    """Follow the pairs for doubling times, until their gaps are forgotten or stop shrinking."""
    states, clock = len(sds), compiled.clock
    source = _core.Law.from_points(pairs, np.ones(pairs.shape[1]))
    loadings = [(i, i, 1.0) for i in range(len(pairs))]
    steps = math.ceil(span / dt)
    budget = 2e8 + 100 * _PAIRS * len(compiled.model.system.tape) * steps
    engines: list[_core.Engine] = []

    def poll() -> None:
        clock.check()
        if engines and engines[0].work > budget * (1 + now / span):
            raise OverBudget

    now, equations = 0.0, _core.Equations(_doubled(compiled.model.system))
    setup = _core.Setup(
        equations, [0.0] * len(pairs), [(source, loadings)], now, compiled.threads, poll
    )
    engines.append(_core.sampler(setup, _PAIRS, 0))
    before = None
    try:
        for turn in range(_ROUNDS):
            for _ in range(steps << max(turn - 1, 0)):
                now += dt
                engines[0].advance(now)
                poll()
            x = engines[0].law().arrays()["points"]
            gaps = (x[:states] - x[states : 2 * states]) / sds[:, None]
            if before is not None:
                kept = _score(np.tanh(before / 4) * np.tanh(gaps / 4))
                if kept.max() < _SIGNIFICANT:
                    return None
                if _score(np.abs(before) - np.abs(gaps)).max() < _SIGNIFICANT - 2:
                    break
            before = gaps
    finally:
        engines.clear()
    return (
        f"Paths that start from other values of {compiled.model.names[int(kept.argmax())]} are "
        f"still apart at t = {now:.3g}. The model has several wells or attractors, which noise "
        "joins too slowly to follow, so this is only the law that its initial values lead to."
    )


def _score(samples: Array) -> Array:
    """Each row's mean, in standard errors."""
    return np.asarray(samples.mean(axis=1) / (samples.std(axis=1) + 1e-6) * math.sqrt(_PAIRS))


def _doubled(system: System) -> System:
    """Two copies of the states, with the same parameters and independent noises."""
    states, nodes, noises = len(system.drift), len(system.tape), len(system.noises)

    def copied(node: Node, copy: int) -> Node:
        operation, a, b, value = node
        if operation == "variable":
            return operation, a + states * (copy or a >= states), b, value
        has_a, has_b = bool(operands(node)), operation in BINARY
        return operation, a + copy * nodes * has_a, b + copy * nodes * has_b, value

    return dataclasses.replace(
        system,
        variables=system.variables[:states] + system.variables,
        noises=system.noises * 2,
        tape=tuple(copied(node, copy) for copy in (0, 1) for node in system.tape),
        drift=tuple(node + copy * nodes for copy in (0, 1) for node in system.drift),
        diffusion=tuple(
            (state + copy * states, noise + copy * noises, node + copy * nodes)
            for copy in (0, 1)
            for state, noise, node in system.diffusion
        ),
        boundaries=tuple(
            dataclasses.replace(
                each, state=each.state + copy * states, level=each.level + copy * nodes
            )
            for copy in (0, 1)
            for each in system.boundaries
        ),
    )
