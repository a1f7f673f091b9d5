"""The record behind a `Solution` or a `Law`: a result, its model, and how far to trust it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from .. import _core
from .._base.record import record
from .._model.model import Model
from .estimates import Estimates
from .result import Result

Tolerance = tuple[float, float, int]
"""rtol, atol and order."""


@record
class Answer:
    model: Model
    result: Result
    converged: bool = False
    tolerance: Tolerance | None = None
    """None for a fixed method."""
    notes: tuple[str, ...] = ()
    stationary: bool = False
    checked_by: str = ""
    """What has checked it, other than its own runs."""

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.model, self.result)

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.system.variables

    @property
    def t(self) -> float:
        """The last time, from which a run continues. It is 0 for a stationary law."""
        return 0.0 if self.stationary else float(self.result.times[-1])

    @property
    def law(self) -> _core.Law:
        """That of the finest run at the last time."""
        return self.result.runs[0].laws[-1]

    def at(self, index: int) -> Answer:
        """The same at one of its times."""
        return dataclasses.replace(self, result=self.result.only(index % len(self.result.times)))

    def status(self) -> dict[str, Any]:
        """The fields other than the model and the result."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[2:]}


def ancestry(answer: Answer | None) -> Iterator[Answer]:
    """The answer, then the one that its run continued, and so on."""
    while answer is not None:
        yield answer
        answer = answer.model.start
