"""What can go wrong."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._solution import Solution


class ModelError(ValueError):
    """A model, a file or a setting is invalid."""


class SolverError(RuntimeError):
    """A computation failed. ``partial`` is the solution up to the failure, if there is one."""

    def __init__(self, message: str, partial: Solution | None = None) -> None:
        super().__init__(message)
        self.partial = partial


class AccuracyWarning(UserWarning):
    """A result is less accurate than was asked for, or its accuracy is unknown."""
