"""Reads the options of `solve` and `stationary`."""

from __future__ import annotations

import math
import os
from typing import Any

import numpy as np

from .._base.checks import brief, finite_array, finite_number, positive_number, whole_number
from .._base.errors import ModelError
from .._base.facade import inside
from .._base.record import record
from .._base.system import Array
from .._model.model import Model, expressions
from .._model.sde import SDE

_MOST_CUMULANTS = 20_000
_MOST_TIMES = 1_000_000


class _DefaultFloat(float):
    """A default that a model file may override, told by its type from the same value given."""


class _DefaultInt(int):
    """Likewise."""


RTOL, ATOL, ORDER, SECONDS = _DefaultFloat(1e-4), _DefaultFloat(0), _DefaultInt(2), _DefaultInt(60)


def is_given(value: object) -> bool:
    return value is not None and not isinstance(value, _DefaultFloat | _DefaultInt)


@record
class Request:
    rtol: float
    atol: float
    order: int
    max_seconds: float
    threads: int
    progress: bool | None
    exits_only: bool = False
    """Whether the tolerance covers only the absorbed probabilities, as a first passage needs."""

    @property
    def tolerance(self) -> tuple[float, float, int]:
        return self.rtol, self.atol, self.order


def read_request(model: SDE, **given: Any) -> Request:
    """`given` has a value for each field. The model's file fills in those at their defaults."""
    if not isinstance(model, SDE):
        raise ModelError(
            f"The model must be a dgpc.SDE, but is {brief(model)}. "
            "Make one with SDE(...), SDE.from_file or SDE.from_functions."
        )
    defaults, size = inside(model).defaults, len(inside(model).system.variables)
    options = {k: x if is_given(x) else defaults.get(k, x) for k, x in given.items()}
    rtol, atol = (float(positive_number(options[k], k, or_zero=True)) for k in ("rtol", "atol"))
    if rtol >= 1 or (rtol < 1e-12 and atol == 0):
        raise ModelError(
            f"rtol must be from 1e-12 to below 1, but is {rtol:g}. For four digits, give 1e-4."
        )
    order = int(whole_number(options["order"], "order", 1, 12))
    if order > 2 and (count := math.comb(size + order, order)) > _MOST_CUMULANTS:
        raise ModelError(
            f"order = {order} asks for {count} joint cumulants of {size} variables, and the limit "
            f"is {_MOST_CUMULANTS}. Lower it: higher cumulants still come with their errors."
        )
    seconds = options["max_seconds"]
    if seconds is None or (isinstance(seconds, float) and seconds == math.inf):
        seconds = math.inf
    else:
        seconds = positive_number(seconds, "max_seconds")
    threads = options["threads"]
    threads = _cores() if threads is None else whole_number(threads, "threads", 1, 1024)
    progress = options["progress"]
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise ModelError(f"progress must be True, False or None, but is {brief(progress)}.")
    progress = None if progress is None else bool(progress)
    return Request(rtol, atol, order, seconds, threads, progress)


def watching(model: Model, expect: object, faint: float = 0.0) -> Model:
    """The model with the option `expect`, or else its file's, under error control."""
    given = model.defaults.get("expect", ()) if expect is None else expect
    return model.watching(expressions(given), faint)


def has_default_times(model: Model, t_end: object, t_eval: object) -> bool:
    return t_eval is None and (t_end is not None or "t_eval" not in model.defaults)


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 16)


def read_times(model: Model, t_end: object, t_eval: object, count: int) -> Array:
    """The output times. Without `t_eval` there are `count`, evenly spaced from the start."""
    start = 0.0 if model.start is None else model.start.t
    if t_end is None and t_eval is None:
        t_end, t_eval = model.defaults.get("t_end"), model.defaults.get("t_eval")
    if t_end is None and t_eval is None:
        raise ModelError("solve needs a final time. Give t_end, or the output times as t_eval.")
    end = math.inf if t_end is None else finite_number(t_end, "t_end")
    if not end - start > 1e-12 * abs(start):
        raise ModelError(f"t_end must be later than the start, t = {start:g}, but is {end:g}.")
    if t_eval is None:
        return np.linspace(start, end, count)
    times = np.array(finite_array(t_eval, "t_eval"), ndmin=1)
    if times.ndim != 1 or not 0 < len(times) <= _MOST_TIMES:
        raise ModelError(
            f"t_eval must be a list of 1 to {_MOST_TIMES} times, but has shape {times.shape}."
        )
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        first, second = times[wrong[0] : wrong[0] + 2]
        raise ModelError(
            f"t_eval must increase, but {second:g} follows {first:g}. np.unique puts it in order."
        )
    if times[0] < start:
        raise ModelError(f"t_eval has {times[0]:g}, which is before the start, t = {start:g}.")
    if times[-1] > end + 1e-12 * (end - start):
        raise ModelError(f"t_eval has {times[-1]:g}, which is after t_end = {end:g}. Raise t_end.")
    return times
