"""The functions and conditions of equations, built from the operations of a tape.

Text and traced code share them, so that both give an engine the same graph for the same formula.
A condition is a node whose value is 1 where it holds and 0 elsewhere.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .tape import ONE, UNARY, ZERO, Tape

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def negation(tape: Tape, condition: int) -> int:
    operation, a, b, _ = tape.nodes[condition]
    return b if (operation, a) == ("sub", ONE) else tape.binary("sub", ONE, condition)


def compare(tape: Tape, sign: str, a: int, b: int) -> int:
    if sign in (">", "<"):
        return tape.unary("step", tape.binary("sub", *((a, b) if sign == ">" else (b, a))))
    if sign == "!=":
        return tape.binary("add", compare(tape, ">", a, b), compare(tape, "<", a, b))
    return negation(tape, compare(tape, {"<=": ">", ">=": "<", "==": "!="}[sign], a, b))


def both(tape: Tape, a: int, b: int) -> int:
    """As in Python, the second condition need not be defined where the first fails."""
    return tape.binary("gate", a, b)


def either(tape: Tape, a: int, b: int) -> int:
    return tape.binary("add", a, both(tape, negation(tape, a), b))


def is_condition(tape: Tape, node: int) -> bool:
    """Whether the node has one of the forms that the functions above give."""
    pending, seen = [node], {ZERO, ONE}
    while pending:
        node = pending.pop()
        operation, a, b, _ = tape.nodes[node]
        if node in seen or operation == "step":
            continue
        seen.add(node)
        product = operation in ("gate", "mul") or (operation, a) == ("sub", ONE)
        if not product and not (operation == "add" and _exclusive(tape, a, b)):
            return False
        pending += a, b
    return True


def truth(tape: Tape, node: int) -> int:
    """A number as a condition, which holds where it is not zero."""
    return node if is_condition(tape, node) else compare(tape, "!=", node, ZERO)


def where(tape: Tape, test: int, a: int, b: int) -> int:
    """Each branch need be defined only where it is chosen."""
    holds = truth(tape, test)
    return tape.binary(
        "add", tape.binary("gate", holds, a), tape.binary("gate", negation(tape, holds), b)
    )


def interpolate(
    tape: Tape, x: int, knots: Sequence[int], values: Sequence[int], *, held: bool
) -> int:
    """A table written out as its first value plus the rise over each interval up to `x`."""
    total = values[0]
    rows = zip(knots, values, strict=True)
    for (start, before), (end, after) in itertools.pairwise(rows):
        if before == after:
            continue
        if held or start == end:
            part = compare(tape, ">=", x, end)
        else:
            part = tape.binary("div", tape.binary("sub", x, start), tape.binary("sub", end, start))
            part = _clip(tape, part, ZERO, ONE)
        rise = tape.binary("mul", tape.binary("sub", after, before), part)
        total = tape.binary("add", total, rise)
    return total


def _exclusive(tape: Tape, a: int, b: int) -> bool:
    """Whether two nodes are the two halves of `!=`, or those of `either`."""
    (first, p, _, _), (second, q, _, _) = tape.nodes[a], tape.nodes[b]
    if first == second == "step":
        return tape.unary("neg", p) == q or (
            tape.nodes[p][0] == "sub" and tape.nodes[q][:3] == ("sub", *tape.nodes[p][2:0:-1])
        )
    return second == "gate" and negation(tape, a) == q


def _clip(tape: Tape, x: int, low: int, high: int) -> int:
    return tape.binary("min", tape.binary("max", x, low), high)


def _ceil(tape: Tape, x: int) -> int:
    return tape.unary("neg", tape.unary("floor", tape.unary("neg", x)))


def _mod(tape: Tape, a: int, b: int) -> int:
    """The remainder has the sign of `b`, as in Python."""
    whole = tape.unary("floor", tape.binary("div", a, b))
    return tape.binary("sub", a, tape.binary("mul", b, whole))


def _acos(tape: Tape, x: int) -> int:
    return tape.binary("sub", tape.constant(math.pi / 2), tape.unary("asin", x))


def _acosh(tape: Tape, x: int) -> int:
    below, above = (tape.unary("sqrt", tape.binary(name, x, ONE)) for name in ("sub", "add"))
    return tape.unary("asinh", tape.binary("mul", below, above))


def _atanh(tape: Tape, x: int) -> int:
    up, down = (tape.unary("log1p", node) for node in (x, tape.unary("neg", x)))
    return tape.binary("mul", tape.constant(0.5), tape.binary("sub", up, down))


def _logarithm(base: float) -> Callable[[Tape, int], int]:
    return lambda tape, x: tape.binary("div", tape.unary("log", x), tape.constant(math.log(base)))


def _unary(operation: str) -> Callable[[Tape, int], int]:
    return lambda tape, x: tape.unary(operation, x)


def _folded(operation: str) -> Callable[..., int]:
    return lambda tape, *nodes: functools.reduce(functools.partial(tape.binary, operation), nodes)


class Function(NamedTuple):
    build: Callable[..., int]
    """Takes the tape and the nodes of the arguments."""
    arguments: int | None = 1
    """How many it takes. None stands for two or more."""


FUNCTIONS = {
    **{name: Function(_unary(name)) for name in UNARY if name not in ("neg", "step")},
    **{name: Function(_folded(name), None) for name in ("min", "max")},
    "atan2": Function(_folded("atan2"), 2),
    "acos": Function(_acos),
    "acosh": Function(_acosh),
    "atanh": Function(_atanh),
    "log2": Function(_logarithm(2)),
    "log10": Function(_logarithm(10)),
    "ceil": Function(_ceil),
    "mod": Function(_mod, 2),
    "clip": Function(_clip, 3),
    "where": Function(where, 3),
}
ALIASES = {
    "ln": "log",
    "sgn": "sign",
    **{f"arc{name[1:]}": name for name in FUNCTIONS if name.startswith(("as", "ac", "at"))},
}
