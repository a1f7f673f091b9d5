"""Splits an expression into the terms that a rule integrates well and those with a kink."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._base.record import record
from .._base.system import Node
from .tape import BINARY, KINKED, UNARY, ZERO, Tape, operands

Nodes = tuple[Node, ...]


@record
class Parts:
    """A sum of three kinds of terms. The value of a tape is its last node."""

    smooth: Nodes
    kinked: list[tuple[Nodes, Nodes]]
    """Pairs of a smooth argument, and a function of it in which it is variable 0."""
    tangled: Nodes | None
    """The terms with kinks that are not functions of one smooth argument."""


def order(nodes: Sequence[Node]) -> int:
    """About the order of the moments that the mean of a tape needs: its degree, if a polynomial."""
    orders: list[float] = []
    for operation, a, b, _ in nodes:
        if operation in ("add", "sub", "min", "max"):
            orders.append(max(orders[a], orders[b]))
        elif operation in ("mul", "div", "gate"):
            orders.append(orders[a] + orders[b])
        elif operation == "pow" and nodes[b][0] == "constant":
            orders.append(orders[a] * abs(nodes[b][3]))
        elif operation in ("neg", "abs", "floor"):
            orders.append(orders[a])
        elif read := operands((operation, a, b, 0.0)):
            orders.append(2.0 if any(orders[node] for node in read) else 0.0)
        else:
            orders.append(float(operation == "variable"))
    return max(1, math.ceil(min(24.0, orders[-1])))


def has_kink(nodes: Sequence[Node], t: float) -> bool:
    analysis = _Analysis(nodes, t)
    return analysis.kinked[analysis.root]


def as_function(nodes: Sequence[Node], t: float) -> tuple[Nodes, Nodes] | None:
    """The one argument that the expression is a function of, and that function, if there is one."""
    analysis = _Analysis(nodes, t)
    tape, root = analysis.tape, analysis.root
    argument = analysis.arguments[root]
    if argument == root:
        return None
    return tape.extract([argument])[0], _in_terms_of(tape, root, argument)


def restricted(nodes: Sequence[Node]) -> list[tuple[int, bool]]:
    """The nodes that must keep one sign, each with whether that sign has to be plus.

    What is read only behind a gate is left out, since the gate may be there to protect it.
    """
    exposed, gated = set[int](), set[int]()
    for number in reversed(range(len(nodes))):
        is_hidden = number in gated and number not in exposed
        for place, operand in enumerate(operands(nodes[number])):
            (gated if is_hidden or (nodes[number][0], place) == ("gate", 1) else exposed).add(
                operand
            )
    found = []
    for number, (operation, a, b, _) in enumerate(nodes):
        if number in gated and number not in exposed:
            continue
        if operation in ("log", "sqrt"):
            found.append((a, True))
        elif operation == "div":
            found.append((b, False))
        elif operation == "pow":
            is_whole = nodes[b][0] == "constant" and nodes[b][3] % 1 == 0
            if not is_whole or nodes[b][3] < 0:
                found.append((a, not is_whole))
    return found


def split(nodes: Sequence[Node], t: float) -> Parts:
    analysis = _Analysis(nodes, t)
    tape = analysis.tape
    sums: dict[int | str, int] = {"smooth": ZERO}
    for node, factor in analysis.terms():
        key: int | str = "smooth"
        if analysis.kinked[node]:
            argument = analysis.arguments[node]
            key = "tangled" if analysis.kinked[argument] else argument
        term = tape.binary("mul", tape.constant(factor), node)
        sums[key] = tape.binary("add", sums.get(key, ZERO), term)
    return Parts(
        tape.extract([sums["smooth"]])[0],
        [
            (tape.extract([key])[0], _in_terms_of(tape, total, key))
            for key, total in sums.items()
            if isinstance(key, int)
        ],
        tape.extract([sums["tangled"]])[0] if "tangled" in sums else None,
    )


class _Analysis:
    """A copy of a tape with the time put in, and min and max of random pairs made one-sided."""

    def __init__(self, nodes: Sequence[Node], t: float) -> None:
        tape = self.tape = Tape()
        moved: list[int] = []
        for operation, a, b, value in nodes:
            if operation in ("min", "max") and self._random(moved[a]) and self._random(moved[b]):
                gap = tape.binary(operation, tape.binary("sub", moved[a], moved[b]), ZERO)
                moved.append(tape.binary("add", moved[b], gap))
            elif operation in BINARY:
                moved.append(tape.binary(operation, moved[a], moved[b]))
            elif operation in UNARY:
                moved.append(tape.unary(operation, moved[a]))
            elif operation == "table":
                moved.append(tape.table(moved[a], int(value)))
            elif operation == "variable":
                moved.append(tape.variable(a))
            else:
                moved.append(tape.constant(t if operation == "time" else value))
        self.root = moved[-1]
        self.kinked: list[bool] = []
        self.arguments: list[int] = []
        """For each node, the earliest one of which it is a function alone."""
        for number, step in enumerate(tape.nodes):
            read = operands(step)
            sources = {self.arguments[node] for node in read if self._random(node)}
            self.arguments.append(sources.pop() if len(sources) == 1 else number)
            self.kinked.append(step[0] in KINKED or any(self.kinked[node] for node in read))

    def terms(self) -> list[tuple[int, float]]:
        """Nodes and factors that add up to the root. Only sums with a kink are opened."""
        factors = {self.root: 1.0}
        terms = []
        for node in range(self.root, -1, -1):
            if node not in factors:
                continue
            parts = self._summands(node) if self.kinked[node] else []
            for part, factor in parts:
                factors[part] = factors.get(part, 0.0) + factors[node] * factor
            if not parts:
                terms.append((node, factors[node]))
        return terms

    def _summands(self, node: int) -> list[tuple[int, float]]:
        nodes = self.tape.nodes
        operation, a, b, _ = nodes[node]
        if operation in ("add", "sub"):
            return [(a, 1.0), (b, 1.0 if operation == "add" else -1.0)]
        if operation == "neg":
            return [(a, -1.0)]
        if operation in ("mul", "div") and not self._random(b):
            return [(a, nodes[b][3] if operation == "mul" else 1 / nodes[b][3])]
        if operation == "mul" and not self._random(a):
            return [(b, nodes[a][3])]
        return []

    def _random(self, node: int) -> bool:
        return self.tape.nodes[node][0] != "constant"


def _in_terms_of(tape: Tape, root: int, argument: int) -> Nodes:
    """The tape of `root`, with variable 0 in place of the node `argument`."""
    nodes = list(tape.nodes)
    nodes[argument] = ("variable", 0, 0, 0.0)
    copy = Tape()
    moved = copy.replay(nodes, tape.lines, [copy.variable(0)] * (1 + max(n[1] for n in nodes)))
    return copy.extract([moved[root]])[0]
