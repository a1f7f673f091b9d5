"""What can go wrong."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


class ModelError(ValueError):
    """A model, a file or a setting is invalid."""


class SolverError(RuntimeError):
    """A computation failed. ``partial`` is the solution up to the failure, if there is one."""

    def __init__(self, message: str, partial: Any = None) -> None:
        super().__init__(message)
        self.partial = partial


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or its accuracy is unknown."""


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known name, with a leading space, or ``""``."""
    import difflib

    folded = {candidate.casefold(): candidate for candidate in known if candidate != name}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
