"""Builds tapes, sharing equal subexpressions and folding constants."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable, Sequence

from .._base.errors import ModelError
from .._base.system import Node

MAX_NODES = 2_000_000

UNARY: dict[str, Callable[[float], float]] = {
    "neg": operator.neg,
    "abs": abs,
    **{
        name: getattr(math, name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
    },
    **{name: getattr(math, name) for name in ("erf", "asin", "asinh", "expm1", "log1p")},
    "step": lambda a: float(a > 0),
    "sign": lambda a: float((a > 0) - (a < 0)),
    "floor": lambda a: float(math.floor(a)),
}
BINARY: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": math.pow,
    "min": min,
    "max": max,
    "atan2": math.atan2,
    "gate": lambda a, b: b if a else 0.0,
}
KINKED = frozenset(("abs", "min", "max", "step", "sign", "floor", "atan2", "gate", "table"))
"""The operations with kinks or jumps."""
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "pow": "^"}
_COMMUTATIVE = frozenset(("add", "mul", "min", "max"))

ZERO, ONE = 0, 1
"""The nodes that hold these constants on every `Tape`."""


def at_line(line: int, message: str) -> ModelError:
    """An error about a line. Line 0 stands for an unknown place."""
    return ModelError(f"line {line}: {message}" if line else message)


def operands(node: Node) -> tuple[int, ...]:
    """The earlier nodes that a node reads."""
    operation, a, b, _ = node
    if operation in BINARY:
        return a, b
    return (a,) if operation in UNARY or operation == "table" else ()


def extracted(
    nodes: Sequence[Node], roots: Iterable[int]
) -> tuple[tuple[Node, ...], dict[int, int]]:
    """The nodes that `roots` depend on, and the new number of each by its old one."""
    needed = bytearray(len(nodes))
    for root in roots:
        needed[root] = True
    for number in reversed(range(len(needed))):
        if needed[number]:
            for operand in operands(nodes[number]):
                needed[operand] = True
    kept: list[Node] = []
    moved: dict[int, int] = {}
    for number, (operation, a, b, value) in enumerate(nodes):
        if needed[number]:
            moved[number] = len(kept)
            if operation in BINARY:
                a, b = moved[a], moved[b]
            elif operation in UNARY or operation == "table":
                a = moved[a]
            kept.append((operation, a, b, value))
    return tuple(kept), moved


class Tape:
    """A growing tape. Each method returns the number of the node that holds its result."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.lines: list[int] = []
        """The line on which each node first appears."""
        self.line = 0
        """The line that new nodes and errors belong to."""
        self._numbers: dict[Node, int] = {}
        self.constant(0.0)
        self.constant(1.0)

    def constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise at_line(self.line, f"the constant {value} is not a finite number.")
        return self._share(("constant", 0, 0, value))

    def time(self) -> int:
        return self._share(("time", 0, 0, 0.0))

    def variable(self, number: int) -> int:
        return self._share(("variable", number, 0, 0.0))

    def unary(self, operation: str, a: int) -> int:
        inner, operand, _, value = self.nodes[a]
        if inner == "constant":
            return self._fold(operation, UNARY[operation], value)
        if operation == inner == "neg":
            return operand
        return self._share((operation, a, 0, 0.0))

    def table(self, a: int, number: int) -> int:
        """The system's table of that number, read at the node `a`."""
        return self._share(("table", a, 0, float(number)))

    def binary(self, operation: str, a: int, b: int) -> int:
        left, right = self.nodes[a], self.nodes[b]
        if left[0] == right[0] == "constant":
            return self._fold(operation, BINARY[operation], left[3], right[3])
        if operation == "gate" and (left[0] == "constant" or b == ZERO):
            return ZERO if a == ZERO else b
        if operation in _COMMUTATIVE and a > b:
            a, b = b, a
        if a <= ONE or b <= ONE:
            if (operation, a) in (("add", ZERO), ("mul", ONE)):
                return b
            if (operation, b) in (("sub", ZERO), ("div", ONE), ("pow", ONE)):
                return a
            if (operation, a) == ("mul", ZERO):
                return ZERO
            if (operation, a) == ("sub", ZERO):
                return self.unary("neg", b)
            if (operation, b) == ("pow", ZERO):
                return ONE
            if (operation, b) == ("div", ZERO):
                raise at_line(self.line, "division by zero. Check the divisor's parameters.")
        return self._share((operation, a, b, 0.0))

    def replay(
        self, nodes: Sequence[Node], lines: Sequence[int], variables: Sequence[int]
    ) -> list[int]:
        """Copy another tape with `variables` in place of its own, and say where each node went."""
        moved: list[int] = []
        for (operation, a, b, value), self.line in zip(nodes, lines, strict=True):
            if operation in BINARY:
                moved.append(self.binary(operation, moved[a], moved[b]))
            elif operation in UNARY:
                moved.append(self.unary(operation, moved[a]))
            elif operation == "table":
                moved.append(self.table(moved[a], int(value)))
            elif operation == "variable":
                moved.append(variables[a])
            else:
                moved.append(self.time() if operation == "time" else self.constant(value))
        self.line = 0
        return moved

    def extract(self, roots: Iterable[int]) -> tuple[tuple[Node, ...], dict[int, int]]:
        return extracted(self.nodes, roots)

    def _share(self, node: Node) -> int:
        number = self._numbers.setdefault(node, len(self.nodes))
        if number == len(self.nodes):
            if number >= MAX_NODES:
                raise at_line(
                    self.line, f"the model exceeds the limit of {MAX_NODES:,} operations."
                )
            self.nodes.append(node)
            self.lines.append(self.line)
        return number

    def _fold(self, operation: str, function: Callable[..., float], *values: float) -> int:
        try:
            result = function(*values)
        except (ArithmeticError, ValueError):
            result = math.nan
        if math.isfinite(result):
            return self.constant(result)
        if operation in _SIGNS:
            terms = (f"({value:g})" if value < 0 else f"{value:g}" for value in values)
            text = _SIGNS[operation].join(terms)
        else:
            text = f"{operation}({values[0]:g})"
        raise at_line(
            self.line,
            f"{text} is not a finite real number. Check the constants and parameters in it.",
        )
