"""What the pickles of the first release call to rebuild a solution, a law or their errors."""

from __future__ import annotations

import dataclasses
from typing import Any

from .._base.facade import inside
from .._model.model import Model
from .._statistics.answer import Answer
from . import law, solution
from .law import Law
from .solution import Solution


def _restore(*parts: Any) -> Solution | Law:
    """A solution has five parts. A law has one: the chain of runs that led to it."""
    if len(parts) > 1:
        return Solution(Answer(inside(parts[0]), *parts[1:]))
    answer: Any = None
    for definition, result, status in parts[0]:
        answer = Answer(Model(dataclasses.replace(definition, start=answer)), result, **status)
    return Law(answer)


class Estimates:
    """Holds the model and the result of pickled errors."""


class SolutionErrors(solution.SolutionErrors):
    def __setstate__(self, state: Any) -> None:
        held = vars(state["_estimates"])
        self._inside = Answer(inside(held["_model"]), held["_result"])


class LawErrors(law.LawErrors):
    def __setstate__(self, state: Any) -> None:
        vars(self).update(vars(state["_law"].error))
