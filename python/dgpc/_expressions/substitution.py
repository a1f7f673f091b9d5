"""Builds a part of a tape again, with something else in place of the time or of the tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from .._base.system import Node
from .tape import BINARY, UNARY, Tape, operands


def ancestors(nodes: Sequence[Node], roots: Iterable[int]) -> set[int]:
    """The roots and the nodes that they depend on. The work does not grow with the other nodes."""
    pending = list(roots)
    found = set(pending)
    while pending:
        fresh = set(operands(nodes[pending.pop()])) - found
        found |= fresh
        pending += fresh
    return found


def rebuild(
    tape: Tape,
    root: int,
    *,
    time: int | None = None,
    table: Callable[[int, int], int] | None = None,
) -> int:
    """The new node of `root`, with the node `time` for t and with `table` for `Tape.table`."""
    moved: dict[int, int] = {}
    for node in sorted(ancestors(tape.nodes, [root])):
        operation, a, b, value = tape.nodes[node]
        if operation in BINARY:
            moved[node] = tape.binary(operation, moved[a], moved[b])
        elif operation in UNARY:
            moved[node] = tape.unary(operation, moved[a])
        elif operation == "table":
            moved[node] = (table or tape.table)(moved[a], int(value))
        else:
            moved[node] = time if operation == "time" and time is not None else node
    return moved[root]
