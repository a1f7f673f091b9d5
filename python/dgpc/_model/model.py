"""The model as the rest of dgpc sees it: the record behind an `SDE`."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Node
from .._expressions.template import about
from .boundaries import check_start, renumbering
from .definition import Definition


class Model:
    """A definition, and the system and the inputs that it binds to."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.system, self.inputs = definition.bind()
        self.fates = renumbering(self.system, definition.start)
        """The number here of each boundary that has absorbed a part of the continued law."""
        # A density vanishes at a boundary that has been absorbing it.
        touched = {*check_start(self.system, self.inputs, definition.start)} - {*self.fates}
        if touched:
            self.system = dataclasses.replace(self.system, touched=tuple(sorted(touched)))

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order in which they were given."""
        return self.definition.template.states

    @property
    def start(self) -> Any:
        """The `Answer` at one time that the model continues, or None."""
        return self.definition.start

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The options of `solve` that a model file gives."""
        return self.definition.defaults

    def continuing(self, start: Any) -> Model:
        """The same equations, from an `Answer` at one time."""
        return Model(self.definition.overridden([], start, restart=False))

    def watching(self, texts: Sequence[str], faint: float = 0.0) -> Model:
        """The same, with the expectations of just these expressions under error control."""
        watched, faint = tuple(texts), faint if texts else 0.0
        if (watched, faint) == (self.definition.watched, self.definition.faint):
            return self
        return Model(dataclasses.replace(self.definition, watched=watched, faint=faint))

    def expression(self, text: str) -> tuple[Node, ...]:
        """A tape over the system's variables whose last node is the value of `text`."""
        if not isinstance(text, str):
            raise ModelError(f"An expression is text such as 'max(u - 1, 0)', not {brief(text)}.")
        definition = self.definition
        with about(brief(text)):
            return definition.template.expression(text, self.system.variables, definition.fixed())


def expressions(given: object) -> tuple[str, ...]:
    """The texts of the option `expect`, each once."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    texts = list(given) if is_list else [given]  # type: ignore[call-overload]
    for text in texts:
        if not isinstance(text, str):
            raise ModelError(
                "expect takes a list of expressions as text, such as ['max(x - 1, 0)', 'x > 2'], "
                f"but got {brief(text)}."
            )
    return tuple(dict.fromkeys(map(str, texts)))
