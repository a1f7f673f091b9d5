"""Arithmetic on expressions that are linear in differentials or in their rates.

Such an expression is a dict from each differential to the node that multiplies it: `a dt + b dW`
is ``{"dt": a, "dW": b}``. Dividing by dt gives rates, and a rate may stand beside a plain term:
`a + b dW/dt` is ``{"dt/dt": a, "dW/dt": b}``.
"""

from __future__ import annotations

from .tape import ONE, ZERO, Tape

Value = int | dict[str, int]
"""A node, or the node that multiplies each differential."""

PLAIN = "dt/dt"
"""The key of the plain term among rates."""


def is_rate(terms: dict[str, int]) -> bool:
    return all(name.endswith("/dt") for name in terms)


def accumulate(tape: Tape, total: dict[str, int], operation: str, terms: dict[str, int]) -> None:
    """Add `terms` to `total`, or subtract them."""
    for name, node in terms.items():
        total[name] = tape.binary(operation, total.get(name, ZERO), node)


def negative(tape: Tape, value: Value) -> Value:
    if isinstance(value, int):
        return tape.unary("neg", value)
    return {name: tape.unary("neg", node) for name, node in value.items()}


def multiply(tape: Tape, a: Value, b: Value) -> Value | None:
    """The product, or None if it is not linear."""
    if isinstance(b, int):
        return _scale(tape, "mul", a, b)
    if isinstance(a, int):
        return _scale(tape, "mul", b, a)
    for rates, other in ((a, b), (b, a)):
        if is_rate(rates) and list(other) == ["dt"]:
            return _scale(tape, "mul", times_dt(rates), other["dt"])
    return None


def divide(tape: Tape, a: Value, b: Value) -> Value | None:
    """The quotient, or None if it is not linear."""
    if isinstance(b, int):
        return _scale(tape, "div", a, b)
    if isinstance(a, int) or b != {"dt": ONE} or any("/" in name for name in a) or [*a] == ["dt"]:
        return None
    return {f"{name}/dt": node for name, node in a.items()}


def times_dt(rates: Value) -> dict[str, int]:
    if isinstance(rates, int):
        return {"dt": rates}
    return {name.removesuffix("/dt"): node for name, node in rates.items()}


def _scale(tape: Tape, operation: str, value: Value, factor: int) -> Value:
    if isinstance(value, int):
        return tape.binary(operation, value, factor)
    return {name: tape.binary(operation, node, factor) for name, node in value.items()}
