"""Everything that defines a model, and the checks that its parts fit together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, TypeGuard

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._base.facade import Continuable
from .._base.record import record
from .._base.system import Array, Inputs, Series, System
from .._expressions.boundary import Condition
from .._expressions.tape import at_line
from .._expressions.template import Template
from .._expressions.tokens import canonical
from .._inputs.values import Block, all_names, fixed_values, join


def is_result(initial: object) -> TypeGuard[Continuable]:
    """Whether `initial` is the `Law` of an earlier solve."""
    return isinstance(initial, Continuable)


@record
class Definition:
    template: Template
    blocks: tuple[Block, ...]
    start: Any
    """The `Answer` that is continued, or None. It supplies every random variable."""
    noise_factor: Array | None
    stratonovich: bool
    defaults: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    """The files that the model was read from, which no output may replace."""
    conditions: tuple[Condition, ...] = ()
    """The boundaries, the absorbing ones first."""
    watched: tuple[str, ...] = ()
    """The expressions whose expectations are under error control."""
    faint: float = 0.0
    """As in `System`."""

    def fixed(self) -> dict[str, float]:
        """The parameters that are numbers."""
        states = set(self.template.states)
        return {name: x for name, x in fixed_values(self.blocks).items() if name not in states}

    def bind(self) -> tuple[System, Inputs]:
        """The model as the engines take it. With a `start`, the inputs are empty."""
        template, fixed = self.template, self.fixed()
        declared = dict.fromkeys(all_names(self.blocks))
        used = template.used_symbols()
        used |= named_in(
            [*(each.text for each in self.conditions), *self.watched], template.symbols
        )
        used -= {name for name, _ in template.tables}
        needed = [*template.states, *declared, *(name for name in template.symbols if name in used)]
        variables = tuple(name for name in dict.fromkeys(needed) if name not in fixed)
        supplied = set(declared if self.start is None else self.start.variables)
        for name in variables:
            if name not in supplied:
                raise self._missing(name)
        system = template.system(
            variables, fixed, self.noise_factor, self.stratonovich, self.conditions, self.watched
        )
        system = replace(system, faint=self.faint)
        return system, join(self.blocks, variables) if self.start is None else join((), ())

    def overridden(self, blocks: Sequence[Block], start: Any, *, restart: bool) -> Definition:
        """With `blocks` in place of the present values. To `restart` is to drop the old `start`."""
        dropped = {*all_names(blocks), *(() if start is None else self.template.states)}
        merged = [*(block.without(dropped) for block in self.blocks), *blocks]
        place = {name: i for i, name in enumerate(all_names(self.blocks))}
        ordered = sorted(
            (block for block in merged if block.names),
            key=lambda block: place.get(block.names[0], len(place)),
        )
        if start is None and not restart:
            start = self.start
        return replace(self, blocks=tuple(ordered), start=start)

    def with_tables(self, tables: Mapping[str, Series]) -> Definition:
        """With `tables` in place of the present ones of the same names."""
        new = tuple((name, tables.get(name, series)) for name, series in self.template.tables)
        return replace(self, template=replace(self.template, tables=new)) if tables else self

    def _missing(self, name: str) -> ModelError:
        is_state = name in self.template.states
        if self.start is not None:
            role = "state" if is_state else "random parameter"
            return ModelError(
                f"The {role} {name!r} is not among the variables of the law given as initial, "
                f"{brief(list(self.start.variables))}."
                + ("" if is_state else " Give it a number, or make it random in the first run.")
            )
        if is_state:
            return ModelError(f"The state {name!r} has no initial value. Give it one in initial.")
        return ModelError(f"The parameter {name!r} has no value. Give it one under parameters.")


def named_in(texts: Iterable[str], names: Iterable[str]) -> set[str]:
    """Those of the names that the texts have."""
    words = set(re.findall(r"[^\W\d]\w*", canonical(" ".join(texts).replace("\\", " "))))
    return {name for name in names if canonical(name) in words} if words else set()


def check_roles(
    template: Template,
    initial: Sequence[Block],
    parameters: Sequence[Block],
    lines: Mapping[str, int] | None = None,
) -> None:
    """Check that states are in `initial` and the rest in `parameters`, each once.

    A joint law may hold both, and stand in either. `lines` places the names in a model file.
    """
    states, used = set(template.states), template.used_symbols()
    seen: set[str] = set()
    for name in (name for name, _ in template.tables if name):
        if canonical(name) in (*seen, *map(canonical, states)):
            raise at_line(
                (lines or {}).get(name, 0), f"{name!r} cannot also be a table. Rename it."
            )
        seen.add(canonical(name))
    for blocks, is_initial in ((initial, True), (parameters, False)):
        for block in blocks:
            joint = len(block.names) > 1
            for name in block.names:
                line = (lines or {}).get(name, 0)
                if canonical(name) in seen:
                    raise at_line(line, f"{name!r} is given a value twice. Keep one.")
                seen.add(canonical(name))
                if is_initial and name not in states and not (joint and name in used):
                    hint = did_you_mean(name, template.states)
                    if name in used or not hint:
                        hint = f" Add 'd{name} = ...', or move it to parameters."
                    raise at_line(line, f"{name!r} has an initial value but no equation.{hint}")
                if not is_initial and name in states and not joint:
                    raise at_line(line, f"{name!r} is a state. Move it from parameters to initial.")
