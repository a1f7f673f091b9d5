"""What the boundaries of a state say about its distribution."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .._expressions.evaluation import evaluate
from .._expressions.tape import operands

if TYPE_CHECKING:
    from .._base.system import Boundary, System
    from .._expressions.kinks import Nodes
    from .._statistics.answer import Answer


def known_level(system: System, boundary: Boundary, t: float) -> float | None:
    """None if it depends on a random parameter."""
    reads: list[bool] = []
    for node in system.tape[: boundary.level + 1]:
        reads.append(node[0] == "variable" or any(reads[each] for each in operands(node)))
    if reads[-1]:
        return None
    points = np.zeros((len(system.variables), 1))
    return float(evaluate(system.tape, points, t, [boundary.level], system.tables)[0, 0])


def levels_of(system: System, nodes: Nodes, t: float) -> list[float]:
    """Those that are the same on every path, if the expression is a state."""
    return [level for _, level in _of_state(system, nodes, t)]


def support(answer: Answer, nodes: Nodes) -> tuple[float, float]:
    """Bounds that hold exactly. Paths that have stopped need not keep within any."""
    system = answer.model.system
    own = [] if system.exits and not answer.is_conditional else _of_state(system, nodes, answer.t)
    low = max((level for each, level in own if not each.upper), default=-math.inf)
    return low, min((level for each, level in own if each.upper), default=math.inf)


def _of_state(system: System, nodes: Nodes, t: float) -> list[tuple[Boundary, float]]:
    own = (each for each in system.boundaries if nodes == (("variable", each.state, 0, 0.0),))
    return [(each, level) for each in own if (level := known_level(system, each, t)) is not None]
