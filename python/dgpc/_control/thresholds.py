"""Which variables of a model have no threshold that a rare path could cross.

Suppose that an equation is a polynomial, and of degree one in the variables that it feeds back on,
and that the same holds for all that it reads. It can then give a heavy tail, as a random damping
does, but no second well and no spike. Its moments follow from those of the step before, so an
engine that keeps moments carries that tail without holding a point in it.
"""

from __future__ import annotations

import math

from .._base.system import System
from .._expressions.tape import BINARY


def without_thresholds(system: System) -> set[int]:
    size = len(system.variables)
    equations = [[node] for node in system.drift] + [[] for _ in range(size - len(system.drift))]
    for state, _, node in system.diffusion:
        equations[state].append(node)
    reads: list[int] = []  # Sets of variables are the bits of a number.
    for operation, a, b, _ in system.tape:
        if operation in ("constant", "time", "variable"):
            reads.append(1 << a if operation == "variable" else 0)
        else:
            reads.append(reads[a] | (reads[b] if operation in BINARY else 0))
    upstream = [1 << i for i in range(size)]
    for i, nodes in enumerate(equations):
        for node in nodes:
            upstream[i] |= reads[node]
    for k in range(size):  # Warshall's transitive closure.
        upstream = [each | upstream[k] if each >> k & 1 else each for each in upstream]
    nonlinear = 0
    for loop in dict.fromkeys(upstream):
        members = [i for i in range(size) if upstream[i] == loop]
        degrees = _degrees(system, reads, set(members))
        if any(degrees[node] > 1 for i in members for node in equations[i]):
            nonlinear |= 1 << members[0]
    return {i for i in range(size) if not upstream[i] & nonlinear}


def _degrees(system: System, reads: list[int], members: set[int]) -> list[float]:
    """Of each node in these variables. It is infinite if the node is no polynomial in all."""
    degrees: list[float] = []
    for (operation, a, b, _), read in zip(system.tape, reads, strict=True):
        degree = math.inf
        if not read or operation == "variable":
            degree = float(bool(read) and a in members)
        elif operation in ("add", "sub"):
            degree = max(degrees[a], degrees[b])
        elif operation == "mul":
            degree = degrees[a] + degrees[b]
        elif operation == "neg" or (operation == "div" and not reads[b]):
            degree = degrees[a]
        elif operation == "pow" and (power := system.tape[b][3]) > 0 and power % 1 == 0:
            degree = degrees[a] * power if system.tape[b][0] == "constant" else math.inf
        degrees.append(degree)
    return degrees
