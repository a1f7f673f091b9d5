"""Reads the correlation of the noises."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from .._base.checks import brief, finite_array, finite_number, triangular_factor
from .._base.errors import ModelError, did_you_mean
from .._base.system import Array
from .._expressions.tokens import canonical
from .._inputs.labels import labels_on, order_of
from .._inputs.values import names_in

_WHAT = "noise_correlation"
_PREFIX = re.compile(r"^(?:d[WB]|[WB](?=[\d_]))_?")


def noise_factor(correlation: object, noises: tuple[str, ...]) -> Array | None:
    """The triangular matrix that makes `noises` from independent ones, or None if they are."""
    if correlation is None:
        return None
    count = len(noises)
    listed = f"the model has {count} noise{'s' * (count != 1)}, {brief(list(noises))}"
    if isinstance(correlation, Mapping):
        matrix = _from_pairs(correlation, noises)
    else:
        matrix = finite_array(correlation, _WHAT)
        if matrix.ndim == 0:
            if count != 2:
                raise ModelError(f"One number as {_WHAT} needs two noises, but {listed}.")
            matrix = np.array([[1.0, matrix], [matrix, 1.0]])
    if matrix.shape != (count, count):
        raise ModelError(f"{_WHAT} has shape {matrix.shape}, but {listed}.")
    rows, columns = (labels_on(correlation, axis) for axis in ("index", "columns"))
    if rows or columns:
        matrix = matrix[np.ix_(_order(rows or columns, noises), _order(columns or rows, noises))]
    if (np.abs(np.diag(matrix) - 1) > 1e-10).any():
        raise ModelError(
            f"{_WHAT} must have ones on its diagonal, but has {brief(np.diag(matrix).tolist())}. "
            "Put the strength of each noise in the equations."
        )
    return triangular_factor(matrix, f"{_WHAT} {brief(correlation)}") if count else None


def _order(labels: tuple[str, ...] | None, noises: tuple[str, ...]) -> list[int]:
    """The place of each noise. The noise dW_x may also be labelled W_x, or just x."""
    given, names = (
        [_PREFIX.sub("", name) or name for name in each] for each in (labels or (), noises)
    )
    if labels and set(labels) == set(noises):
        given, names = list(labels), list(noises)
    try:
        return order_of(given, names)
    except ModelError:
        raise ModelError(
            f"{_WHAT} has the labels {brief(list(labels or ()))}, which match only some of the "
            f"noises {brief(list(noises))}. Label each row and column by its noise."
        ) from None


def _from_pairs(pairs: Mapping[object, object], noises: tuple[str, ...]) -> Array:
    column = {noise: i for i, noise in enumerate(noises)}
    matrix = np.eye(len(noises))
    given: dict[frozenset[str], float] = {}
    for key, value in pairs.items():
        pair = [canonical(name) for name in names_in(key, _WHAT)]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise ModelError(f"A key of {_WHAT} names two different noises, unlike {brief(key)}.")
        for name in pair:
            if name not in column:
                raise ModelError(
                    f"{_WHAT} names an unknown noise {name!r}.{did_you_mean(name, noises)}"
                )
        rho = finite_number(value, f"The correlation of {pair[0]} and {pair[1]}")
        if given.setdefault(frozenset(pair), rho) != rho:
            raise ModelError(f"{_WHAT} gives two values for {pair[0]} and {pair[1]}. Keep one.")
        i, j = column[pair[0]], column[pair[1]]
        matrix[i, j] = matrix[j, i] = rho
    return matrix
