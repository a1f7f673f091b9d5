"""Puts new values into a model, for `SDE.replace`."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._base.system import Series
from .._expressions.table import split_tables
from .._expressions.tokens import canonical
from .._inputs.values import Block, read_blocks
from .definition import Definition, check_roles


def replaced(old: Definition, parameters: object, started: list[Block], start: Any) -> Definition:
    """`started` are the new initial values, and `start` is the new law to continue, or None."""
    template = old.template
    spelling = {canonical(name): name for name in template.symbols}
    others = template.symbols[len(template.states) :]
    table_names = {name for name, _ in template.tables}

    def own(name: str, role: str, known: Sequence[str]) -> str:
        """The model's own spelling of the name."""
        if canonical(name) not in spelling:
            hint = did_you_mean(name, known) or f" Its {role}s are {brief(list(known))}."
            raise ModelError(f"The model has no {role} {name!r}.{hint}")
        return spelling[canonical(name)]

    def respelt(block: Block, role: str, known: Sequence[str]) -> Block:
        return dataclasses.replace(block, names=tuple(own(n, role, known) for n in block.names))

    started = [respelt(block, "state", template.states) for block in started]
    parameters, tables = split_tables(parameters)
    tables = {own(name, "parameter", others): series for name, series in tables.items()}
    if strangers := [name for name in tables if name not in table_names]:
        raise ModelError(
            f"{strangers[0]!r} is not a table in this model, so a Table cannot replace it. Build "
            f"the model with a Table, and call it as {strangers[0]}(t)."
        )
    given = []
    for block in read_blocks(parameters, "parameters"):
        block = respelt(block, "parameter", others)
        name = next((name for name in block.names if name in table_names), None)
        if name is None:
            given.append(block)
        elif block.inputs.sources or len(block.names) > 1:
            raise ModelError(
                f"{name!r} is a table, so only a Table or a number can replace it. To make it "
                "random, multiply it by a random parameter."
            )
        else:
            tables[name] = Series((0.0,), (float(block.inputs.offset[0]),), held=True)
    check_roles(template, started, given)
    return old.with_tables(tables).overridden([*started, *given], start, restart=bool(started))
