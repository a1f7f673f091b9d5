"""The record behind a `FirstPassage`, an `Autocovariance` or a `Spectrum`."""

from __future__ import annotations

from collections.abc import Mapping

from .._base.record import record
from .._base.system import Array
from .._model.model import Model


@record
class Figures:
    """Finished numbers with their errors. Unlike an `Answer`, it holds no law to ask further."""

    kind: str
    """The function that made it: first_passage, autocovariance or spectrum."""
    model: Model
    axis: Array
    """The lags or the angular frequencies. It is empty for a first passage."""
    values: Mapping[str, Array]
    """The keys and the axes of each kind are those of `layout`. A time that is known to be infinite
    is inf with a finite error, and the time of an exit that never happens is NaN."""
    errors: Mapping[str, Array]
    """Absolute, and inf where a value is not resolved."""
    converged: bool
    tolerance: tuple[float, float]
    """rtol and atol."""
    method: str
    """A phrase for the report, such as "the backward equation on a grid of 96 points"."""
    checked_by: str = ""
    notes: tuple[str, ...] = ()
    t: float | None = None
    """The first time of an autocovariance, or None if the law is the stationary one."""


KINDS = ("first_passage", "autocovariance", "spectrum")
ANY_EXIT = "(any)"
"""The label of entry 0 of a first passage, which counts every absorbing boundary."""

Axes = dict[str, Array | tuple[str, ...]]
"""The numbers or the labels along each axis of an array, in order."""


def layout(kind: str, model: Model, axis: Array) -> tuple[tuple[str, ...], Axes]:
    """The keys of the values of this kind, and the axes that they share."""
    if kind == "first_passage":
        return ("probability", "mean", "var"), {"boundary": (ANY_EXIT, *model.system.exits)}
    if kind == "autocovariance":
        return ("cov",), {"lag": axis, "first": model.names, "second": model.names}
    return ("psd",), {"omega": axis, "name": model.names}
