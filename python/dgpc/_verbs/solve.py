"""From a model to its statistics over time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._answers.solution import Solution
from .._base.checks import brief
from .._base.clock import Clock
from .._base.errors import ModelError
from .._base.facade import inside
from .._base.margins import FAINT
from .._base.progress import Progress
from .._control.again import solve_again
from .._control.fixed import run_fixed
from .._control.race import control
from .._control.request import (
    ATOL,
    ORDER,
    RTOL,
    SECONDS,
    has_default_times,
    is_given,
    read_request,
    read_times,
    watching,
)
from .._engines.compiled import Compiled
from .._engines.registry import METHODS, engine_of, method_from_data
from .._engines.settings import Method
from .._model.sde import SDE
from .._statistics.again import provide
from .partial import public_partial, warn_if_rough

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

provide(solve_again)


def solve(
    model: SDE,
    t_end: float | None = None,
    *,
    t_eval: ArrayLike | None = None,
    expect: Sequence[str] | str | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
    order: int = ORDER,
    method: Method | None = None,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> Solution:
    """The statistics of `model` over time. A model file's ``[solve]`` table gives the defaults.

    Args:
        t_end: The final time. The start is 0, or the time of the law that the model continues.
        t_eval: The output times, increasing. By default they are evenly spaced.
        expect: Expressions such as ``"max(S - 100, 0)"`` or ``"x > 8"``. The tolerance then covers
            the expectation of each f, with the scale E|f|, and the result's `expect` reads it.
        rtol, atol, order: Every cumulant up to `order` is to be within ``atol + rtol * scale``.
            The scale is sqrt(mean² + variance) for a mean, and otherwise the product of the
            standard deviations involved.
        method: Run just this, with no time limit and no tolerance.
        max_seconds: After this long, the best result comes back with an `AccuracyWarning`.
        threads: By default, one for each core. Results do not depend on the number.
        progress: Whether to show a bar. By default long work in a terminal or notebook does.

    Raises:
        ModelError: If an option is invalid, or the method needs more memory than its limit.
        SolverError: If the computation fails. Its ``partial`` holds what was computed, and so
            does that of a `KeyboardInterrupt`.
    """
    request = read_request(
        model,
        rtol=rtol,
        atol=atol,
        order=order,
        max_seconds=max_seconds,
        threads=threads,
        progress=progress,
    )
    is_default = has_default_times(inside(model), t_end, t_eval)
    inner = watching(inside(model), expect, FAINT if is_default else 0.0)
    if method is None and "method" in inner.defaults and not (is_given(rtol) or is_given(atol)):
        method = method_from_data(inner.defaults["method"])
    if method is not None and not isinstance(method, Method):
        makers = ", ".join(f"{kind.__name__}(...)" for kind in METHODS.values())
        raise ModelError(
            f"method must be made by one of {makers}, but is {brief(method)}. "
            "Leave it out to have it chosen."
        )
    is_bulky = len(inner.system.variables) > 3 or (method is not None and engine_of(method).samples)
    times = read_times(inner, t_end, t_eval, 11 if is_bulky else 41)
    with Progress(request.progress) as bar, public_partial():
        if method is None:
            answer = control(inner, times, request, Clock(request.max_seconds, bar))
        else:
            answer = run_fixed(Compiled(inner, Clock(progress=bar), request.threads), method, times)
    warn_if_rough(answer)
    return Solution(answer)
