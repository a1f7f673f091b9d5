"""Solves a model again, for a question that a law cannot answer or vouch for by itself.

Exact moments stop at some order, and no set of moments says all about a density. Such a question is
answered or checked by new runs to the same times, which are started only when somebody asks. Error
control lies above this folder, so it hands its solvers down through `provide` and `provide_runs`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence, Set
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from .._engines.runs import Run
    from .._engines.settings import Method
    from .._model.model import Model
    from .answer import Answer
    from .result import Result


class Reruns(Protocol):
    """Further runs to the times of an answer, each made once. They are of the whole process, even
    if the answer is that of the survivors. Work is in the engines' nominal seconds.
    """

    seconds: float
    """The time that one question may take, of which work is given shares."""
    spent: float
    """The work of the ladders so far."""

    @property
    def remaining(self) -> float:
        """The seconds that the present question has left."""

    def begin(self) -> None:
        """Start the clock of a new question. Whatever would overrun it is not to be had."""

    def paths(self, work: float, most: int, level: int, limit: float) -> list[Run] | None:
        """Three sampled runs on one noise, each with twice the step of the one before.

        The steps of the last are halved `level` times. There are as many paths as `work` pays for,
        up to `most`. It is None if even a few would take more than `limit`, or if they fail.
        """

    def ladder(
        self, methods: tuple[Method, ...], work: float, read: Set[int] | None = None
    ) -> Iterator[tuple[Run, float]]:
        """Runs of methods without a step, each with the relative error that it cannot see.

        If only the variables `read` matter, the states without effect on those may be left out.
        They end where the method does not suit the model, or `work` would not pay for the next.
        """

    def shaped(self) -> Result | None:
        """From the other engines, for an answer that holds only moments."""

    def watching(self, texts: Sequence[str], seconds: float) -> Answer | None:
        """The answer again, with these expectations under its tolerance. None if it has none."""


Solver = Callable[["Model", "Result", int | None], "Result | None"]
_solvers: list[Solver] = []
_runners: list[Callable[[Answer], Reruns]] = []


def provide(solver: Solver) -> None:
    _solvers[:] = [solver]


def provide_runs(runner: Callable[[Answer], Reruns]) -> None:
    _runners[:] = [runner]


def solved_again(model: Model, result: Result, order: int | None) -> Result | None:
    """A result that holds the moments up to `order`, or with None the whole shape of the law.

    It is None if no engine can give one.
    """
    return _solvers[0](model, result, order)


def reruns(answer: Answer) -> Reruns:
    return _runners[0](answer)
