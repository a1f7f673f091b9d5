"""What is asked at two times, what comes back, and how its error is judged."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .._base.margins import (
    LUCKY_CHANGE,
    RATIO_MARGIN,
    SHARED,
    SLOWEST_RATIO,
    STALLED,
    UNRESOLVED,
)
from .._base.record import record
from .._base.system import Array

OUT_OF_TIME = "Finer runs need more time; raise max_seconds, or loosen rtol."
NO_FINER = "No setting is finer."
_UNDERFLOW = 1e-290
"""A spectrum below this has lost its digits, and may come out as zero."""


@record
class Piece:
    """An answer, for one value of the random parameters or for all."""

    values: Array
    """Covariances by lag, first state and second state, or spectra by frequency and state."""
    errors: Array
    means: Array
    mean_errors: Array
    variances: Array
    lasting: Array
    """The part of each variance that never decays, and so is a line at zero frequency."""
    method: str
    checked_by: str = ""
    reason: str = ""
    """Why the errors are no smaller, if they miss the tolerance."""
    sharpness: float = 1.0
    """A bound on the frequency of any peak of the spectrum over its width."""

    def in_doubt(self, reason: str) -> Piece:
        """The same values, with no error claimed for any of them."""
        errors = np.full_like(self.values, math.inf)
        return dataclasses.replace(self, errors=errors, reason=reason, checked_by="")


@record
class Question:
    is_spectrum: bool
    axis: Array
    """The lags or the frequencies, none of them negative."""
    rtol: float
    atol: float = 0.0

    def loosened(self, factor: float) -> Question:
        rtol = min(factor * self.rtol, max(self.rtol, 0.03))
        return dataclasses.replace(self, rtol=rtol, atol=factor * self.atol)

    def scales(self, values: Array, variances: Array) -> Array:
        """What the relative tolerance refers to."""
        if self.is_spectrum:
            return np.asarray(np.nan_to_num(np.abs(values), posinf=0.0) + _UNDERFLOW)
        sds = np.sqrt(np.abs(variances))
        return np.broadcast_to(np.outer(sds, sds), values.shape)

    def excesses(self, piece: Piece) -> Array:
        """The errors in units of the tolerance."""
        allowed = self.atol + self.rtol * self.scales(piece.values, piece.variances)
        return shares(piece.errors, allowed)

    def excess(self, piece: Piece) -> float:
        return float(self.excesses(piece).max())

    def with_zeros(self, piece: Piece, velocities: Sequence[int]) -> Piece:
        """The rate of change of a stationary state has no power at all at zero frequency."""
        if not self.is_spectrum:
            return piece
        is_zero = np.outer(self.axis == 0, np.isin(range(len(piece.means)), velocities))
        values, errors = (np.where(is_zero, 0.0, x) for x in (piece.values, piece.errors))
        return dataclasses.replace(piece, values=values, errors=errors)

    def resolved(self, piece: Piece) -> Piece:
        """A value that has no digit yet may not converge at all, so no error is claimed for it."""
        is_rough = ~(piece.errors <= UNRESOLVED * self.scales(piece.values, piece.variances))
        is_rough &= self.excesses(piece) > 1
        return dataclasses.replace(piece, errors=np.where(is_rough, math.inf, piece.errors))


class Route(Protocol):
    """One way to the stationary statistics of two times."""

    def answer(self, question: Question) -> Piece: ...

    def sketch(self, is_spectrum: bool, axis: Array) -> Array:
        """Each state's own autocovariance or spectrum, roughly and cheaply."""


def shares(parts: Array, wholes: Array) -> Array:
    """The ratios, in which nothing is no share of anything and NaN is too much."""
    with np.errstate(all="ignore"):
        return np.where(parts == 0, 0.0, np.nan_to_num(parts / wholes, nan=np.inf, posinf=np.inf))


def own(values: Array) -> Array:
    """The entries that belong to one state each."""
    return values if values.ndim == 2 else np.einsum("kii->ki", values)


def still_to_come(last: Array, before: Array, scales: Array, is_spectrum: bool) -> Array:
    """The error of the last in a series of refinements, from its last two changes.

    Any one change may be small by luck. So each counts as at least a share of the change before it,
    and of the worst change at the same lag, or at the nearest frequencies.
    """
    now, then = shares(np.abs(last), scales), shares(np.abs(before), scales)

    def worst_nearby(changes: Array) -> Array:
        if not is_spectrum:
            return np.broadcast_to(changes.max(axis=(1, 2), keepdims=True), changes.shape)
        padded = np.pad(changes, ((1, 1), (0, 0)))
        # A neighbour that is unresolved may be so for a reason of its own, such as a pole.
        padded[padded > UNRESOLVED / STALLED] = 0.0
        return np.asarray(np.maximum(changes, np.maximum(padded[:-2], padded[2:])))

    near, earlier = worst_nearby(now), worst_nearby(then)
    ratio = shares(near, earlier) if is_spectrum else shares(now.max(), then.max())
    slow = np.minimum(ratio, SLOWEST_RATIO)
    margin = np.clip((1 + RATIO_MARGIN * slow) * slow / (1 - slow), 1.0, STALLED)
    relative = np.maximum(margin * np.maximum(now, SHARED * near), LUCKY_CHANGE * earlier)
    with np.errstate(invalid="ignore"):
        return np.where(scales > 0, relative * scales, np.abs(last))


def with_errors(question: Question, pieces: Sequence[Piece]) -> Piece:
    """The last of a series of refinements, with what they leave added to its own errors."""
    finest = pieces[-1]
    if len(pieces) < 3:
        return finest.in_doubt(finest.reason)
    coarse, middle = pieces[-3:-1]
    scales = question.scales(finest.values, finest.variances)
    with np.errstate(invalid="ignore"):
        changes = finest.values - middle.values, middle.values - coarse.values
    errors = finest.errors + still_to_come(*changes, scales, question.is_spectrum)
    drift = np.maximum(
        2 * np.abs(finest.means - middle.means), LUCKY_CHANGE * np.abs(middle.means - coarse.means)
    )
    return dataclasses.replace(finest, errors=errors, mean_errors=finest.mean_errors + drift)
