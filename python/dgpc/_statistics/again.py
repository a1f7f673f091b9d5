"""Solves a model again, for a question that a law held as moments cannot answer.

Exact moments stop at some order, and say little about a density. Such a question is answered by a
new solve at the same times and tolerance, which is started only when somebody asks. Error control
lies above this folder, so it hands its solver down through `provide`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._model.model import Model
    from .result import Result

Solver = Callable[["Model", "Result", int | None], "Result | None"]
_solvers: list[Solver] = []


def provide(solver: Solver) -> None:
    _solvers[:] = [solver]


def solved_again(model: Model, result: Result, order: int | None) -> Result | None:
    """A result that holds the moments up to `order`, or with None the whole shape of the law.

    It is None if no engine can give one.
    """
    return _solvers[0](model, result, order)
