"""Tells users what a computation found when it was stopped, or fell short of its tolerance."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._answers.solution import Solution
from .._base.errors import AccuracyWarning, SolverError
from .._statistics.answer import Answer
from .stopping import in_sweep

if TYPE_CHECKING:
    from .._statistics.figures import Figures


def public(result: Answer | Figures) -> object:
    """The object that users hold for this record."""
    if isinstance(result, Answer):
        return Solution(result)
    from .._answers.figures import front

    return front(result)


@contextlib.contextmanager
def public_partial() -> Iterator[None]:
    """Turns the ``partial`` of a failure or an interrupt from a record into a public object."""
    try:
        yield
    except (SolverError, KeyboardInterrupt) as stop:
        from .._statistics.figures import Figures

        if isinstance(partial := vars(stop).get("partial"), Answer | Figures):
            vars(stop)["partial"] = public(partial)
        raise


def warn_if_rough(result: Answer | Figures) -> None:
    """Warns the caller of the calling function. A sweep gives one warning for all its points."""
    if not result.converged and (result.notes or result.tolerance) and not in_sweep.get():
        message = " ".join(result.notes) or "The tolerance was not met. See the result's errors."
        warnings.warn(message, AccuracyWarning, stacklevel=3)
