"""Leaves out the states that have no effect on a question, as a price has none on its variance."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Set

from .._expressions.tape import operands
from .._model.model import Model


def acting_on(model: Model, variables: Set[int]) -> frozenset[int]:
    """The states on which the law of these variables depends. Absorption stops them all."""
    system = model.system
    if model.start is not None:  # An earlier stretch may have had other equations.
        return frozenset(range(len(system.drift)))
    needed, seen, waiting = set[int](), set[int](), list[int]()

    def require(state: int) -> None:
        if state not in needed and state < len(system.drift):
            needed.add(state)
            waiting.append(system.drift[state])
            waiting.extend(node for own, _, node in system.diffusion if own == state)

    for variable in (*variables, *(each.state for each in system.boundaries if each.absorbs)):
        require(variable)
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen.add(node)
            waiting.extend(operands(system.tape[node]))
            if system.tape[node][0] == "variable":
                require(system.tape[node][1])
    return frozenset(needed)


def reduced(model: Model, states: Set[int] | None) -> Model:
    """The model with every other state frozen."""
    system = model.system
    if states is None or len(states) == len(system.drift):
        return model
    zero, frozen = len(system.tape), copy.copy(model)
    frozen.system = dataclasses.replace(
        system,
        tape=(*system.tape, ("constant", 0, 0, 0.0)),
        drift=tuple(node if i in states else zero for i, node in enumerate(system.drift)),
        diffusion=tuple(entry for entry in system.diffusion if entry[0] in states),
        boundaries=tuple(each for each in system.boundaries if each.state in states),
    )
    return frozen
