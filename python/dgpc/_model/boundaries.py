"""Reads the arguments `absorb` and `reflect`, and checks that a start fits the boundaries."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Array, Boundary, Inputs, System
from .._expressions.boundary import Condition
from .._expressions.evaluation import evaluate
from .._expressions.substitution import ancestors

_NEGLIGIBLE = 1e-12
"""A start with less than this probability past a reflecting boundary is on its right side."""
_NEAR = 0.02
"""The points of a law are closer together than this share of its range."""
_POINTS = 200_000
"""For the joint law of a state and the parameters of its boundary."""


def read_conditions(absorb: object, reflect: object) -> tuple[Condition, ...]:
    """The absorbing ones come first. One without a name is called by its own text."""
    conditions: dict[str, Condition] = {}
    for keyword, given in (("absorb", absorb), ("reflect", reflect)):
        pairs: list[tuple[Any, Any]] = []
        if isinstance(given, Mapping):
            pairs = list(given.items())
        elif given is not None:
            texts = given if isinstance(given, list | tuple) else [given]
            pairs = [(str(text).strip(), text) for text in texts]
        for name, text in pairs:
            if not isinstance(text, str) or not text.strip():
                raise ModelError(
                    f"{keyword} takes a condition as text, such as 'x >= 1', or a dict of named "
                    f"ones, but got {brief(text)}."
                )
            if not isinstance(name, str) or not name:
                raise ModelError(f"The name of a boundary must be text, but is {brief(name)}.")
            if name in conditions:
                raise ModelError(f"There are two boundaries {brief(name)}. Keep or rename one.")
            conditions[name] = Condition(name, text, keyword == "absorb")
    return tuple(conditions.values())


def check_start(system: System, inputs: Inputs, start: Any) -> list[int]:
    """The absorbing boundaries that the start reaches up to.

    `start` is the `Answer` that the model continues, or None.
    """
    t, touched = 0.0 if start is None else start.t, []
    for number, boundary in enumerate(system.boundaries):
        if start is None:
            points, weights = _from_inputs(system, inputs, boundary)
        else:
            points, weights = _from_law(system, start, boundary)
        levels = evaluate(system.tape, points, t, [boundary.level], system.tables)[0]
        if weights[~np.isfinite(levels)].sum() > _NEGLIGIBLE:
            raise ModelError(
                f"The level of the boundary {boundary.name!r} is not a finite number at the start, "
                f"t = {t:g}. Check its formula and its parameters."
            )
        values = points[boundary.state]
        beyond = (values - levels) * (1 if boundary.upper else -1)
        rounding = 1e-12 * (np.abs(levels) + (start is not None) * (weights @ np.abs(values)))
        chance = weights[beyond > rounding].sum()
        inside = beyond[(beyond < 0) & (weights > _NEGLIGIBLE)]
        if boundary.absorbs and inside.size and -inside.max() < _NEAR * np.ptp(inside):
            touched.append(number)
        if not boundary.absorbs and chance > _NEGLIGIBLE:
            name, is_sure = system.variables[boundary.state], chance > 1 - 1e-9
            raise ModelError(
                f"{name} starts past the reflecting boundary {boundary.name!r}"
                + ("" if is_sure else f", with a probability of about {chance:.1g}")
                + f". A condition names the side that {name} cannot enter, so turn it round, or "
                + ("start on the other side." if is_sure else "use a law such as TruncatedNormal.")
            )
    return touched


def renumbering(system: System, start: Any) -> list[int]:
    """For each absorbing boundary of the continued law, its number in this system.

    One that has no namesake goes to the only one on the same side of the same state.
    """
    if start is None or not len(start.law.fluxes()):
        return []
    earlier, numbers = start.model.system, []
    for old in earlier.boundaries[: len(earlier.exits)]:
        side = (earlier.variables[old.state], old.upper, True)
        sides = [(system.variables[b.state], b.upper, b.absorbs) for b in system.boundaries]
        if old.name in system.exits:
            numbers.append(system.exits.index(old.name))
        elif sides.count(side) == 1:
            numbers.append(sides.index(side))
        else:
            raise ModelError(
                f"The law given as initial has paths that were absorbed at {old.name!r}, and this "
                "model has no such boundary. Give it one of that name under absorb, or start from "
                "sol.survivors.at(t)."
            )
    return numbers


def _from_inputs(system: System, inputs: Inputs, boundary: Boundary) -> tuple[Array, Array]:
    """Points for the sources that the state or the level reads. The others stay at zero."""
    leaves = (system.tape[node] for node in ancestors(system.tape, [boundary.level]))
    read = [boundary.state, *(a for operation, a, _, _ in leaves if operation == "variable")]
    felt, first = [], 0
    for source in inputs.sources:
        width = source.cloud(8)[0].shape[1]
        mixing, first = inputs.mixing[:, first : first + width], first + width
        if mixing[read].any():
            felt.append((source, mixing))
    size = int(min(max(_POINTS ** (1 / max(len(felt), 1)), 2), 512))

    def joined(sofar: tuple[Array, Array], part: Any) -> tuple[Array, Array]:
        z, weights = part[0].cloud(size)
        points = (sofar[0][:, :, None] + (part[1] @ z.T)[:, None, :]).reshape(len(sofar[0]), -1)
        weights = np.outer(sofar[1], weights).ravel()
        stride = -(-len(weights) // _POINTS)  # Atoms come whole, whatever size is asked for.
        return points[:, ::stride], weights[::stride] / weights[::stride].sum()

    return functools.reduce(joined, felt, (inputs.offset[:, None], np.ones(1)))


def _from_law(system: System, start: Any, boundary: Boundary) -> tuple[Array, Array]:
    """The living points. A law that has none gives a Gauss rule for the state."""
    law, order = start.law.survivors(), [start.variables.index(name) for name in system.variables]
    if law.degree is None:
        arrays = law.arrays()
        weights = np.maximum(arrays["weights"], 0.0) * (law.shares()[0] > 0)
        return arrays["points"][order], weights
    nodes, weights = law.rule([("variable", order[boundary.state], 0, 0.0)], start.t, 16)
    points = np.repeat(law.means()[order, None], len(nodes), axis=1)
    points[boundary.state] = nodes
    return points, weights
