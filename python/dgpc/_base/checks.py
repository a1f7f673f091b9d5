"""Turns the numbers, arrays and matrices that users pass into checked ones."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import numpy as np

from .errors import ModelError
from .system import Array

_ROUNDING = 1e-10


def brief(value: object) -> str:
    """A short form of any value, for a message."""
    printer = reprlib.Repr()
    printer.maxstring = printer.maxother = 60
    return printer.repr(value)


def finite_array(value: Any, what: str) -> Array:
    """A read-only copy of `value`, all of whose entries are finite real numbers."""
    try:
        raw = np.asarray(value)
        array = raw.astype(np.float64) if raw.dtype.kind in "iufO" and value is not None else None
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None:
        raise ModelError(f"{what} must be made of real numbers, but is {brief(value)}.")
    if hasattr(value, "mask") and np.ma.is_masked(value):
        raise ModelError(f"{what} has masked entries. Remove them.")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        where = f" at index {', '.join(map(str, place))}" if place else ""
        raise ModelError(f"{what} must be finite, but is {array[tuple(place)]}{where}.")
    array.flags.writeable = False
    return array


def finite_number(value: object, what: str) -> float:
    if type(value) is float and math.isfinite(value):
        return value
    array = finite_array(value, what)
    if array.ndim:
        raise ModelError(f"{what} must be one number, but is {brief(value)}.")
    return float(array)


def positive_number(value: object, what: str, *, or_zero: bool = False) -> float:
    number = finite_number(value, what)
    if number < 0 or (number == 0 and not or_zero):
        wanted = "zero or positive" if or_zero else "positive"
        raise ModelError(f"{what} must be {wanted}, but is {number:g}.")
    return number


def whole_number(value: Any, what: str, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ModelError(f"{what} must be a whole number, but is {brief(value)}.")
    if not low <= value <= high:
        raise ModelError(f"{what} must be from {low} to {high}, but is {brief(value)}.")
    return int(value)


def triangular_factor(matrix: Array, what: str) -> Array:
    """The lower triangular L with ``L @ L.T == matrix``, which may be singular.

    A column of L is zero where the row of `matrix` depends on earlier ones. The work is done on
    correlations, so that variables of very different sizes keep their accuracy.
    """
    variances = np.diag(matrix)
    if (variances < 0).any():
        raise ModelError(f"{what} has the negative variance {variances.min():g} on its diagonal.")
    sd = np.sqrt(variances)
    bound = np.outer(sd, sd)
    if (np.abs(matrix / 2 - matrix.T / 2) > _ROUNDING * bound).any():
        raise ModelError(f"{what} must be symmetric, but is {brief(matrix.tolist())}.")
    impossible = f"{what} is impossible: it is not positive semidefinite"
    if (np.abs(matrix) / (1 + _ROUNDING) > bound).any():
        raise ModelError(f"{impossible}, since it implies a correlation outside [-1, 1].")
    correlation = matrix / np.where(bound > 0, bound, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_ROUNDING * len(matrix):
        raise ModelError(
            f"{impossible} (its correlations have the eigenvalue {values[0]:.3g}). "
            "Check their signs, or weaken them."
        )
    if values[0] > _ROUNDING:
        return np.asarray(sd[:, None] * np.linalg.cholesky(correlation), dtype=np.float64)
    # Cholesky's recursion amplifies rounding near a zero pivot. Gram-Schmidt on a root does not.
    kept = values > 8 * np.finfo(float).eps * len(matrix) * values[-1]
    rest = vectors[:, kept] * np.sqrt(values[kept])
    factor = np.zeros_like(matrix)
    for i in range(len(matrix)):
        length = np.linalg.norm(rest[i])
        if length > _ROUNDING:
            direction = rest[i] / length
            factor[i:, i] = rest[i:] @ direction
            rest[i:] -= np.outer(factor[i:, i], direction)
    return np.asarray(sd[:, None] * np.where(np.abs(factor) > 1e-15, factor, 0.0))
