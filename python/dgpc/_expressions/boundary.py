"""Reads a condition such as ``x >= 1.2*exp(-t)`` as a boundary: a state, a side and a level."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Boundary
from .substitution import ancestors
from .tape import ONE, ZERO, Tape, operands

_FORM = "A boundary compares one state with a function of t and the parameters"


@record
class Condition:
    """A boundary as the user wrote it."""

    name: str
    text: str
    absorbs: bool

    @property
    def keyword(self) -> str:
        return "absorb" if self.absorbs else "reflect"


def as_boundary(tape: Tape, root: int, condition: Condition, states: Sequence[str]) -> Boundary:
    """`root` is the node of the condition, and the first variables of the tape are the states."""
    read = sorted(_states_in(tape, root, len(states)))
    if len(read) != 1:
        names = " and ".join(states[i] for i in read[:2])
        remedy = "Give their combination an equation of its own, and put the boundary on that."
        raise ModelError(
            f"it reads {names}. {_FORM}. {remedy}"
            if read
            else f"it reads no state. {_FORM}, as in '{states[0]} >= 1'."
        )
    name = states[read[0]]
    operation, a, b, _ = tape.nodes[root]
    is_negated = (operation, a) == ("sub", ONE)
    operation, gap, _, _ = tape.nodes[b if is_negated else root]
    if operation != "step":
        raise ModelError(
            f"it is not one comparison by <, <=, > or >=. {_FORM}, as in '{name} >= 1'. For two "
            f"sides, give two: {{'upper': '{name} >= 1', 'lower': '{name} <= -1'}}."
        )
    line = _as_line(tape, gap, len(states))
    if line is None or not line[0]:
        raise ModelError(
            f"it cannot be solved for {name}. {_FORM}, so leave {name} alone on one side, as in "
            f"'{name} >= 1'. For a bound on abs({name}), give two boundaries."
        )
    slope, rest = line
    level = tape.binary("div", tape.unary("neg", rest), tape.constant(slope))
    return Boundary(condition.name, read[0], level, (slope > 0) != is_negated, condition.absorbs)


def _states_in(tape: Tape, node: int, states: int) -> set[int]:
    leaves = (tape.nodes[each] for each in ancestors(tape.nodes, [node]))
    return {a for operation, a, _, _ in leaves if operation == "variable" and a < states}


def _as_line(tape: Tape, root: int, states: int) -> tuple[float, int] | None:
    """The number c and the node h of c * state + h, if the node has that form."""
    lines: dict[int, tuple[float, int]] = {}
    """Those of the nodes that read the state."""
    for node in sorted(ancestors(tape.nodes, [root])):
        operation, a, b, _ = tape.nodes[node]
        if operation == "variable" and a < states:
            lines[node] = 1.0, ZERO
        if not lines.keys() & {*operands(tape.nodes[node])}:
            continue
        (left, first), (right, second) = (lines.get(each, (0.0, each)) for each in (a, b))
        factor = tape.nodes[b if a in lines else a]
        if operation == "neg":
            lines[node] = -left, tape.unary("neg", first)
        elif operation in ("add", "sub"):
            slope = left + right if operation == "add" else left - right
            lines[node] = slope, tape.binary(operation, first, second)
        elif factor[0] == "constant" and operation == "mul":
            lines[node] = (left + right) * factor[3], tape.binary("mul", first, second)
        elif factor[0] == "constant" and operation == "div" and a in lines:
            lines[node] = left / factor[3], tape.binary("div", first, second)
        else:
            return None
    return lines[root]
