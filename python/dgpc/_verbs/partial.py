"""Hands users what a stopped computation had found."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from .._answers.solution import Solution
from .._base.errors import SolverError
from .._statistics.answer import Answer


@contextlib.contextmanager
def public_partial() -> Iterator[None]:
    """Turns the ``partial`` of a failure or an interrupt from an `Answer` into a `Solution`."""
    try:
        yield
    except (SolverError, KeyboardInterrupt) as stop:
        if isinstance(partial := vars(stop).get("partial"), Answer):
            vars(stop)["partial"] = Solution(partial)
        raise
