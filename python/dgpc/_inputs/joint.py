"""The laws that may hold several variables at once: samples, and the joint normal law."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import brief, finite_array, triangular_factor
from .._base.errors import ModelError
from .._base.system import Array, Inputs
from .distributions import InputLaw
from .labels import labels_on, order_of
from .sources import Atoms, NormalSource

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def from_atoms(points: Array, weights: Array, finite_moments: float = math.inf) -> Inputs:
    """Variables that take the rows of `points`, with weights that are not negative."""
    # The arrays may be large, so the work is done in place on one copy of each.
    weights = weights / weights.max()
    weights /= weights.sum()
    if not weights.all():
        points, weights = points[weights > 0], weights[weights > 0]
    with np.errstate(all="ignore"):
        origin = points[weights.argmax()]
        mean = origin + weights @ (points - origin)
        unit = points - mean
        reach = np.maximum(unit.max(axis=0), -unit.min(axis=0))
        varies = reach != 0
        unit = unit if varies.all() else unit[:, varies]
        unit /= reach[varies]
        sd = np.sqrt(weights @ unit**2)
        unit /= sd
    if not np.isfinite(reach).all():
        raise ModelError("The values are too far apart for double precision. Change the units.")
    mixing = np.diag(reach)[:, varies] * sd
    return Inputs(mean, mixing, (Atoms(unit, weights, finite_moments),) if sd.size else ())


def _row_order(weights: Any, data: Any) -> Any:
    """The index that puts a Series of weights in the order of the data's rows."""
    if not all(hasattr(getattr(each, "index", None), "get_indexer") for each in (weights, data)):
        return slice(None)
    own, wanted = weights.index, data.index
    if own.equals(wanted) or not (own.is_unique and wanted.is_unique and own.isin(wanted).all()):
        return slice(None)
    if any(list(index) == list(range(len(index))) for index in (own, wanted)):
        raise ModelError(
            "The weights of Samples have their rows in another order than the data. Pass "
            "weights[data.index] to match them by label, or weights.to_numpy() by position."
        )
    return own.get_indexer(wanted)


@dataclass(frozen=True, eq=False, repr=False)
class Samples(InputLaw):
    """The law that takes each row of `data`, with equal or given `weights`.

    Data of shape (count, variables) is a joint law, whose key is a tuple of names. The columns of a
    DataFrame are matched with those names by their labels.
    """

    data: ArrayLike
    weights: ArrayLike | None = None

    def __post_init__(self) -> None:
        labels, given = labels_on(self.data, "columns"), self.data
        if labels and isinstance(given, np.ndarray):  # a structured array
            given = np.column_stack([given[label] for label in labels])
        data = finite_array(given, "The data of Samples")
        if data.ndim not in (1, 2) or not data.size:
            raise ModelError(
                f"The data of Samples has shape {data.shape}. Give one row for each sample."
            )
        weights = np.broadcast_to(1.0, len(data))
        if self.weights is not None:
            weights = finite_array(self.weights, "The weights of Samples")
            if weights.shape != (len(data),):
                raise ModelError(
                    f"Samples has {len(data)} rows, but weights of shape {weights.shape}."
                )
            if weights.min() < 0 or weights.max() == 0:
                raise ModelError(
                    "The weights of Samples must not be negative or all zero, but the least is "
                    f"{weights.min():g}."
                )
            weights = weights[_row_order(self.weights, self.data)]
        inputs = from_atoms(data.reshape(len(data), -1), weights)
        kept = None if self.weights is None else weights
        self._settle(inputs, data=data, weights=kept, _labels=labels)

    def __repr__(self) -> str:
        weights = "" if self.weights is None else ", weighted"
        return f"Samples(<shape {np.shape(self.data)}{weights}>)"


def _aligned(axis: tuple[str, ...] | None, labels: tuple[str, ...]) -> list[int]:
    try:
        return order_of(axis or (), labels)
    except ModelError as error:
        raise ModelError(f"The covariance of MultivariateNormal: {error}") from None


@dataclass(frozen=True, eq=False, repr=False)
class MultivariateNormal(InputLaw):
    """The joint normal law, whose key is a tuple of names. `cov` may be singular.

    A Series or a DataFrame is matched with those names by its labels.
    """

    mean: ArrayLike
    cov: ArrayLike

    def __post_init__(self) -> None:
        what = "The covariance of MultivariateNormal"
        mean = finite_array(self.mean, "The mean of MultivariateNormal")
        cov = finite_array(self.cov, what)
        if mean.ndim != 1 or not mean.size or cov.shape != mean.shape * 2:
            raise ModelError(
                "MultivariateNormal needs n means and an n by n covariance, but their shapes are "
                f"{mean.shape} and {cov.shape}."
            )
        axes = (
            labels_on(self.mean, "index"),
            *(labels_on(self.cov, a) for a in ("index", "columns")),
        )
        labels = next(filter(None, axes), None)
        if labels:
            rows, columns = (
                _aligned(axis, labels) for axis in (axes[1] or axes[2], axes[2] or axes[1])
            )
            cov = finite_array(cov[np.ix_(rows, columns)], what)
        factor = triangular_factor(cov, what)
        mixing = factor[:, factor.any(axis=0)]
        inputs = Inputs(mean, mixing, (NormalSource(),) * mixing.shape[1])
        self._settle(inputs, mean=mean, cov=cov, _labels=labels)

    def __repr__(self) -> str:
        mean, cov = (brief(np.asarray(field).tolist()) for field in (self.mean, self.cov))
        return f"MultivariateNormal(mean={mean}, cov={cov})"
