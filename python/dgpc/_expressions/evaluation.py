"""The values of a tape at many points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.system import Array, Node
from .tape import BINARY, UNARY

_UFUNCS = {
    "neg": "negative",
    "atan": "arctan",
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "pow": "power",
    "min": "minimum",
    "max": "maximum",
}


def evaluate(
    nodes: Sequence[Node], variables: Sequence[Array] | Array, t: float, roots: Sequence[int]
) -> Array:
    """A row for each of the nodes `roots`. Outside a function's domain, values are not finite."""
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for operation, a, b, constant in nodes:
            if operation in BINARY or operation in UNARY:
                operands = (values[a], values[b]) if operation in BINARY else (values[a],)
                values.append(getattr(np, _UFUNCS.get(operation, operation))(*operands))
            elif operation == "variable":
                values.append(variables[a])
            else:
                values.append(t if operation == "time" else constant)
    rows = np.empty((len(roots), len(variables[0])))
    for row, root in zip(rows, roots, strict=True):
        row[:] = values[root]
    return rows
