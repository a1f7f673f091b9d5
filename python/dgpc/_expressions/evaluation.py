"""The values of a tape at many points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.system import Array, Node, Series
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
    "asin": "arcsin",
    "asinh": "arcsinh",
    "atan2": "arctan2",
}
_OTHERS: dict[str, Any] = {
    "step": lambda a: np.heaviside(a, 0.0),
    "erf": np.vectorize(math.erf, otypes=[float]),
    "gate": lambda a, b: np.where(a != 0, b, 0.0),
}


def evaluate(
    nodes: Sequence[Node],
    variables: Sequence[Array] | Array,
    t: float,
    roots: Sequence[int],
    tables: Sequence[Series] = (),
) -> Array:
    """A row for each of the nodes `roots`. Outside a function's domain, values are not finite."""
    values: list[Any] = []
    with np.errstate(all="ignore"):
        for operation, a, b, constant in nodes:
            if operation in BINARY or operation in UNARY:
                operands = (values[a], values[b]) if operation in BINARY else (values[a],)
                function = _OTHERS.get(operation) or getattr(np, _UFUNCS.get(operation, operation))
                values.append(function(*operands))
            elif operation == "table":
                table = tables[int(constant)]
                row = np.maximum(np.searchsorted(table.times, values[a], "right") - 1, 0)
                at = np.take(table.times, row) if table.held else values[a]
                values.append(np.interp(at, table.times, table.values))
            elif operation == "variable":
                values.append(variables[a])
            else:
                values.append(t if operation == "time" else constant)
    rows = np.empty((len(roots), len(variables[0])))
    for row, root in zip(rows, roots, strict=True):
        row[:] = values[root]
    return rows
