"""Reads a saved solution."""

from __future__ import annotations

import dataclasses
import os

from .._answers.solution import Solution


def load(path: str | os.PathLike[str]) -> Solution:
    """The solution that `Solution.save` wrote. Nothing in the file is executed.

    Raises:
        ModelError: If the file is missing, damaged, or from a newer release.
    """
    from .._answers.storage import read

    return Solution(dataclasses.replace(read(path), stationary=False))
