"""The model as the rest of dgpc sees it: the record behind an `SDE`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.system import Node
from .definition import Definition


class Model:
    """A definition, and the system and the inputs that it binds to."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.system, self.inputs = definition.bind()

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

    def expression(self, text: str) -> tuple[Node, ...]:
        """A tape over the system's variables whose last node is the value of `text`."""
        if not isinstance(text, str):
            raise ModelError(f"An expression is text such as 'max(u - 1, 0)', not {brief(text)}.")
        definition = self.definition
        try:
            return definition.template.expression(text, self.system.variables, definition.fixed())
        except ModelError as error:
            raise ModelError(f"In {brief(text)}: {error}") from None
