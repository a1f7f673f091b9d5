"""From a model to its invariant measure."""

from __future__ import annotations

import warnings

from .._answers.law import Law
from .._base.clock import Clock
from .._base.errors import AccuracyWarning
from .._base.progress import Progress
from .._control.request import ATOL, ORDER, RTOL, SECONDS, read_request
from .._model.sde import SDE


def stationary(
    model: SDE,
    *,
    rtol: float = RTOL,
    atol: float = ATOL,
    order: int = ORDER,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> Law:
    """The invariant measure that `model` settles to from its initial values.

    The options are those of `solve`. If the tolerance is missed, or other initial values lead to
    another law, the result has ``converged == False`` and comes with an `AccuracyWarning`.

    Raises:
        ModelError: If an option is invalid.
        SolverError: If the model depends on time or does not settle. Its ``partial`` holds the
            solution over time so far, and so does that of a `KeyboardInterrupt`.
    """
    from .._settling.search import Search

    request = read_request(
        model,
        rtol=rtol,
        atol=atol,
        order=order,
        max_seconds=max_seconds,
        threads=threads,
        progress=progress,
    )
    if (start := model._start) is not None:
        status = start._status() | {"stationary": True}  # This puts its clock back to zero.
        model = model.replace(initial=Law(start._model, start._now, 0, **status))
    with Progress(request.progress) as bar:
        law = Search(model, request, Clock(request.max_seconds, bar)).run()
    if not law.converged:
        warnings.warn(" ".join(law._notes), AccuracyWarning, stacklevel=2)
    return law
