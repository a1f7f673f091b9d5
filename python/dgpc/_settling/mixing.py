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
_GONE, _STRIDES = 1e3, 400
"""A twin has escaped once it is this many times as far as it was pushed, within so many steps."""
_APART, _RESTING = 30.0, 3.0
"""In standard deviations: a gap that chance hardly opens, and the change that noise gives it."""
_ROUNDS = 7
"""The twins have up to 64 horizons to come together."""
_OUT_OF_REACH = 745.0
"""The exponential of minus this underflows."""


def obstacle(compiled: Compiled, pilot: Pilot, horizon: float) -> str | None:
    """A sentence on why the law at `horizon` may not be stationary, if there is a reason."""
    law: _core.Law | None = pilot.laws[-1]
    sds = np.where(pilot.points, np.inf, np.sqrt(np.abs(pilot.laws[-1].variances())))
    if pilot.is_linear or not pilot.survey.noises:
        return None
    if pilot.laws[-1].degree is not None:
        law = _sampled(compiled, pilot.mesh[pilot.mesh <= horizon], horizon)
    dt = float(pilot.mesh[-1] - pilot.mesh[-2])
    return None if law is None else other_wells(compiled, law, sds, dt, horizon)


def other_wells(
    compiled: Compiled, law: _core.Law, sds: Array, dt: float, horizon: float
) -> str | None:
    """The same for a law of points. `sds` is infinite for the variables that are not random."""
    system = compiled.model.system
    sds, dt = sds[: len(system.drift)], min(dt, horizon / 16)
    if np.isinf(sds).all():
        return None
    compiled.clock.label = "looking for other wells"
    rng, arrays = np.random.default_rng(0), positive_part(law).arrays()
    weights = arrays["weights"] / arrays["weights"].sum()
    points = arrays["points"][:, rng.choice(len(weights), _PAIRS, p=weights)]
    reach = max(_REACH, min(3 * np.abs(law.means()[: len(sds)] / sds).max(), 1e8))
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
            if _escapes(system, np.vstack([twins, points[len(sds) :]]), sds, law.means()):
                return (
                    "Paths that noise carries far from this law do not come back, so it holds only "
                    "until they escape, and is not stationary."
                )
        reach /= 4
    return None


def _sampled(compiled: Compiled, mesh: Array, horizon: float) -> _core.Law | None:
    """Paths in place of a chaos. There are none if the model starts from a given chaos."""
    method, trace = MonteCarlo(_PAIRS, float(np.diff(mesh).min(initial=horizon))), Trace()
    start = start_of_fixed_run(compiled, method)
    if start is not None and start.degree is not None:
        return None
    follow(trace, compiled, method, mesh, mesh[-1:], start)
    return trace.laws[0]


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


def _escapes(system: System, points: Array, sds: Array, centre: Array) -> bool:
    """Whether the drift leads away from the law from some of the points. If not, a step failed.

    It may point away at once, or carry them off later, like a mass that is thrown over a hill.
    """
    states = len(sds)

    def offsets(x: Array) -> Array:
        return np.asarray((x - centre[:, None])[:states] / sds[:, None])

    def drift(x: Array) -> Array:
        rates = np.zeros_like(x)
        rates[:states] = evaluate(system.tape, x, 0.0, system.drift, system.tables)
        return rates

    with np.errstate(all="ignore"):
        first = np.abs(offsets(points)).max(axis=0)
        outward = (offsets(points) * drift(points)[:states] / sds[:, None]).sum(axis=0) > 0
        if (outward & (first > 3)).any():
            return True
        for _ in range(_STRIDES):  # Midpoint steps, each a tenth of the distance from the law.
            rates, distance = drift(points), np.abs(offsets(points)).max(axis=0)
            if (distance > _GONE * np.maximum(first, _REACH)).any():
                return True
            step = 0.1 * (distance + 1) / np.abs(rates[:states] / sds[:, None]).max(axis=0)
            points = points + step * drift(points + step / 2 * rates)
    return False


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
                # A few pairs that rest far apart are too few for the score, but cannot be chance.
                resting = (np.abs(gaps) > _APART) & (np.abs(gaps - before) < _RESTING)
                kept = np.maximum(kept, resting.sum(axis=1))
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
