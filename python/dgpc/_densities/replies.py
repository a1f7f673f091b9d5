"""Answers on their way to the user: values, errors, and perhaps a warning."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from .._base.errors import AccuracyWarning
from .._base.system import Array


class Reply(NamedTuple):
    value: Array
    error: Array
    warning: str = ""


def reply(found: Reply, errors: bool) -> Array:
    """A copy of the errors, or of the values with their warning for the public method's caller."""
    if found.warning and not errors:
        warnings.warn(found.warning, AccuracyWarning, stacklevel=4)
    return np.array(found.error if errors else found.value)


def rooted(variance: Reply) -> Reply:
    """The standard deviation."""
    value, error, warning = variance
    sd = np.sqrt(value)
    with np.errstate(invalid="ignore"):
        above, below = np.sqrt(value + error) - sd, sd - np.sqrt(np.maximum(value - error, 0))
    return Reply(sd, np.where(np.isfinite(error), np.maximum(above, below), error), warning)


def enclosed(text: str) -> str:
    """An expression as a part of a longer one."""
    return f"({text.partition('#')[0].strip()})"
