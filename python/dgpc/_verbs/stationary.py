"""From a model to its invariant measure."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from .._answers.law import Law
from .._base.clock import Clock
from .._base.facade import inside
from .._base.progress import Progress
from .._control.request import ATOL, ORDER, RTOL, SECONDS, read_request, watching
from .._model.sde import SDE
from .partial import public_partial, warn_if_rough


def stationary(
    model: SDE,
    *,
    expect: Sequence[str] | str | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
    order: int = ORDER,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> Law:
    """The invariant measure that `model` settles to from its initial values.

    The options are those of `solve`. If the tolerance is missed, or the law may hold only until
    paths leave a well, the result has ``converged == False`` and comes with an `AccuracyWarning`.

    Raises:
        ModelError: If an option is invalid.
        SolverError: If the model depends on time, or does not settle with a finite variance for
            some range of its random parameters, however rare. Its ``partial`` holds the solution
            over time if any was computed, and so does that of a `KeyboardInterrupt`.
    """
    from .._settling.routes import settle

    request = read_request(
        model,
        rtol=rtol,
        atol=atol,
        order=order,
        max_seconds=max_seconds,
        threads=threads,
        progress=progress,
    )
    inner = watching(inside(model), expect)
    if inner.start is not None:  # Calling it stationary puts its clock back to zero.
        inner = inner.continuing(dataclasses.replace(inner.start, stationary=True))
    with Progress(request.progress) as bar, public_partial():
        answer = settle(inner, request, Clock(request.max_seconds, bar))
    warn_if_rough(answer)
    return Law(answer)
