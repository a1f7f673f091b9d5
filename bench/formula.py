"""Formulas that can be printed as equation text, evaluated, substituted and differentiated."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

_BINARY = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "**": (3, operator.pow),
}
_SLOPES: dict[str, Callable[[Formula], Formula]] = {
    "exp": lambda a: call("exp", a),
    "log": lambda a: 1 / a,
    "sqrt": lambda a: 0.5 / call("sqrt", a),
    "sin": lambda a: call("cos", a),
    "cos": lambda a: -1 * call("sin", a),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: 1 - call("tanh", a) ** 2,
}


def _operators(symbol: str) -> tuple[Callable[..., Formula], Callable[..., Formula]]:
    return (lambda a, b: _combine(symbol, a, b)), (lambda a, b: _combine(symbol, b, a))


@dataclass(frozen=True)
class Formula:
    """A ``number``, the ``state`` numbered ``value``, an operator or a function."""

    kind: str
    operands: tuple[Formula, ...] = ()
    value: float = 0.0

    __array_ufunc__ = None
    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")
    __pow__ = _operators("**")[0]

    def __call__(self, x: Sequence[Any]) -> Any:
        """The value at states that are numbers, arrays or other formulas."""
        if self.kind == "number":
            return self.value
        if self.kind == "state":
            return x[int(self.value)]
        values = [operand(x) for operand in self.operands]
        if self.kind in _BINARY:
            return _BINARY[self.kind][1](*values)
        return call(self.kind, values[0])

    def derivative(self, index: int) -> Formula:
        if not self.operands:
            return formula(float(self == state(index)))
        a, da = self.operands[0], self.operands[0].derivative(index)
        if self.kind in _SLOPES:
            return da * _SLOPES[self.kind](a)
        b, db = self.operands[1], self.operands[1].derivative(index)
        if self.kind == "*":
            return da * b + a * db
        if self.kind == "/":
            return da / b - a * db / b**2
        if self.kind == "**":
            return b * da * a ** (b.value - 1)
        return _combine(self.kind, da, db)

    def text(self, names: Sequence[str], binding: float = 0) -> str:
        """Equation text, in brackets if it binds less tightly than ``binding``."""
        if self.kind == "state":
            return names[int(self.value)]
        if self.kind in _SLOPES:
            return f"{self.kind}({self.operands[0].text(names)})"
        if self.kind == "number":
            level, text = (1 if self.value < 0 else 4), f"{self.value:.15g}"
        else:
            level = _BINARY[self.kind][0]
            left = self.operands[0].text(names, 4 if self.kind == "**" else level)
            right = self.operands[1].text(names, level + 0.5)
            text = f"{left} {self.kind} {right}" if level == 1 else f"{left}{self.kind}{right}"
        return f"({text})" if level < binding else text


def formula(value: Formula | float) -> Formula:
    return value if isinstance(value, Formula) else Formula("number", value=float(value))


def state(index: int) -> Formula:
    return Formula("state", value=index)


def call(function: str, argument: Any) -> Any:
    if isinstance(argument, Formula):
        return Formula(function, (argument,))
    return getattr(np, function)(argument)


def dot(left: Sequence[Any], right: Sequence[Any]) -> Formula:
    return sum((a * b for a, b in zip(left, right, strict=True)), ZERO)


ZERO, ONE = formula(0), formula(1)


def _combine(symbol: str, left: Formula | float, right: Formula | float) -> Formula:
    a, b = formula(left), formula(right)
    if a.kind == b.kind == "number":
        return formula(_BINARY[symbol][1](a.value, b.value))
    if b == (ZERO if symbol in ("+", "-") else ONE):
        return a
    if a == ZERO and symbol in ("+", "-"):
        return b if symbol == "+" else -1 * b
    if a == ZERO or (b == ZERO and symbol == "*"):
        return ZERO
    if symbol == "*":
        if b.kind == "number":
            a, b = b, a
        if a == ONE:
            return b
        if a.kind == "number" and b.kind == "*" and b.operands[0].kind == "number":
            return (a * b.operands[0]) * b.operands[1]
    return Formula(symbol, (a, b))
