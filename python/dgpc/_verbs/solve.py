"""The one verb: from a model to its statistics over time."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._answers.solution import Solution
from .._base.checks import brief
from .._base.clock import Clock
from .._base.errors import AccuracyWarning, ModelError, SolverError
from .._base.progress import Progress
from .._base.system import Array
from .._control.history import start_of_fixed_run, with_fresh_noise
from .._control.race import control
from .._control.request import ATOL, ORDER, RTOL, SECONDS, is_given, read_request, read_times
from .._engines.compiled import Compiled
from .._engines.mesh import even_mesh
from .._engines.methods import HermitePC, Method, MonteCarlo, method_from_data
from .._engines.runs import OUTSIDE, Run, Trace, follow
from .._model.sde import SDE
from .._statistics.result import Result

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def solve(
    model: SDE,
    t_end: float | None = None,
    *,
    t_eval: ArrayLike | None = None,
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
    if method is None and "method" in model._defaults and not (is_given(rtol) or is_given(atol)):
        method = method_from_data(model._defaults["method"])
    if method is not None and not isinstance(method, Method):
        raise ModelError(
            "method must be made by Galerkin(...), HermitePC(...), Cubature(...) or "
            f"MonteCarlo(...), but is {brief(method)}. Leave it out to have it chosen."
        )
    is_bulky = isinstance(method, MonteCarlo) or len(model._system.variables) > 3
    times = read_times(model, t_end, t_eval, 11 if is_bulky else 41)
    with Progress(request.progress) as bar:
        if method is None:
            solution = control(model, times, request, Clock(request.max_seconds, bar))
        else:
            solution = _run(Compiled(model, Clock(progress=bar), request.threads), method, times)
    if not solution.converged and solution._notes:
        warnings.warn(" ".join(solution._notes), AccuracyWarning, stacklevel=2)
    return solution


def _run(compiled: Compiled, method: Method, times: Array) -> Solution:
    model, trace = compiled.model, Trace()
    mesh = even_mesh(compiled.start, times, np.inf if isinstance(method, HermitePC) else method.dt)
    if isinstance(method, MonteCarlo):
        _require_room(method, len(model._system.variables), len(times))

    def so_far() -> Solution | None:
        if not trace.laws:
            return None
        run = Run(method, 0, tuple(trace.laws))
        result = Result(times[: len(run.laws)], mesh, (run,), np.ones(1), "fixed")
        notes = (f"The run left a domain: {trace.complaint}.",) * (trace.excursion > OUTSIDE)
        return Solution(model, result, converged=False, tolerance=None, notes=notes)

    compiled.clock.label = type(method).__name__
    try:
        start = start_of_fixed_run(compiled, method)
        follow(trace, compiled, with_fresh_noise(method, model), mesh, times, start)
    except (SolverError, KeyboardInterrupt) as error:
        error.partial = so_far()  # type: ignore[union-attr]
        raise
    solution = so_far()
    assert solution is not None
    return solution


def _require_room(method: MonteCarlo, variables: int, times: int) -> None:
    size = 8.0 * method.paths * (variables + 1) * (times + 2)
    if size > method.memory_limit:
        raise ModelError(
            f"{method.paths} paths at {times} output times need {size / 1e9:.3g} GB, and "
            f"memory_limit is {method.memory_limit / 1e9:.3g} GB. Lower paths, ask for fewer "
            "times with t_eval, or raise memory_limit."
        )
