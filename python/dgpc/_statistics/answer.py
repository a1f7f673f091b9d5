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
    max_seconds: float = 60.0
    """The time limit of its solve, which also holds for work that is done on demand."""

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

    @property
    def is_conditional(self) -> bool:
        """Whether it is the law given survival. Its model is still that of the whole."""
        return self.result.conditional

    @cached_property
    def survivors(self) -> Answer:
        """The same given survival. It has converged only if its own errors meet the tolerance."""
        if self.is_conditional or not self.model.system.exits:
            return self
        answer = dataclasses.replace(self, result=self.result.survivors())
        if not self.converged or self.tolerance is None:
            return answer
        if (when := answer.estimates.first_miss(*self.tolerance)) is None:
            return answer
        survival = self.estimates.survival().value[when]
        note = (
            f"At t = {self.result.times[when]:g} a share of only {survival:.2g} has survived, "
            "which is too little for the survivors to meet the tolerance. See their errors."
        )
        return dataclasses.replace(answer, converged=False, notes=(note, *self.notes))

    def at(self, index: int) -> Answer:
        """The same at one of its times."""
        return dataclasses.replace(self, result=self.result.only(index % len(self.result.times)))

    def status(self) -> dict[str, Any]:
        """The fields other than the model and the result."""
        fields = dataclasses.fields(self)[2:-1]  # The time limit is not a part of the result.
        return {field.name: getattr(self, field.name) for field in fields}


def ancestry(answer: Answer | None) -> Iterator[Answer]:
    """The answer, then the one that its run continued, and so on."""
    while answer is not None:
        yield answer
        answer = answer.model.start
