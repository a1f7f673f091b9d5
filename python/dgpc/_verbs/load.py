"""Reads a saved result."""

from __future__ import annotations

import dataclasses
import os
from typing import Any

from .._statistics.answer import Answer
from .partial import public


def load(path: str | os.PathLike[str]) -> Any:
    """The `Solution`, `FirstPassage`, `Autocovariance` or `Spectrum` that its `save` wrote.

    Nothing in the file is executed.

    Raises:
        ModelError: If the file is missing, damaged, or from a newer release.
    """
    from .._answers.storage import read

    result = read(path)
    if isinstance(result, Answer):
        result = dataclasses.replace(result, stationary=False)
    return public(result)
