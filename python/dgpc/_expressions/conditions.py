"""Builds a condition from the sums and the signs that the parser has read.

As in Python, comparisons bind first and may be chained; then come `not`, `and` and `or`.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

from .functions import COMPARISONS, both, compare, either, is_condition, negation, truth
from .tape import ONE, ZERO, Tape, at_line


class Operand(NamedTuple):
    before: str
    """The comparison or the join that comes before it: ``<``, ``and``, ``&``, ``or``, ``|``."""
    negations: int
    """How many times `not` comes before it."""
    node: int


def combine(tape: Tape, operands: list[Operand], text: str) -> int:
    """The node of the whole condition. `text` shows it in messages."""
    chains: list[list[Operand]] = []
    for operand in operands:
        if operand.before in COMPARISONS:
            chains[-1].append(operand)
        else:
            chains.append([operand])
    signs = {"&", "|"} & {chain[0].before for chain in chains}
    result, group = ZERO, ONE
    for chain in chains:
        if signs and len(chain) == 1 and not is_condition(tape, chain[0].node):
            raise at_line(tape.line, f"{min(signs)} joins conditions, unlike in {text}.")
        holds = _chain(tape, chain, text)
        if chain[0].before in ("or", "|"):
            result, group = either(tape, result, group), ONE
        group = both(tape, group, negation(tape, holds) if chain[0].negations % 2 else holds)
    return either(tape, result, group)


def _chain(tape: Tape, chain: list[Operand], text: str) -> int:
    if len(chain) == 1:
        return truth(tape, chain[0].node)
    if {"<", ">"} <= {operand.before[0] for operand in chain[1:]}:
        raise at_line(
            tape.line,
            f"{text} can be read in two ways. For two comparisons, join them with 'and'. Averages "
            "such as <x> are not supported.",
        )
    holds = ONE
    for left, right in itertools.pairwise(chain):
        holds = both(tape, holds, compare(tape, right.before, left.node, right.node))
    return holds
