"""From a model with absorbing boundaries to the statistics of its exits."""

from __future__ import annotations

from .._answers.figures import FirstPassage
from .._base.clock import Clock
from .._base.errors import ModelError
from .._base.facade import inside
from .._base.progress import Progress
from .._control.request import ATOL, RTOL, SECONDS, read_request
from .._model.sde import SDE
from .partial import public_partial, warn_if_rough


def first_passage(
    model: SDE,
    *,
    rtol: float = RTOL,
    atol: float = ATOL,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> FirstPassage:
    """Over all time: the probability of each exit, and the mean and variance of its time.

    The time counts from the start of `model`, and is conditional on the exit. Each figure is to be
    within ``atol + rtol * value``. The other options are those of `solve`. If the tolerance is
    missed, the result has ``converged == False`` and comes with an `AccuracyWarning`.

    Raises:
        ModelError: If an option is invalid, or the model has no absorbing boundary.
        SolverError: If the computation fails. The ``partial`` of a `KeyboardInterrupt` holds the
            best result so far, if there is one.
    """
    from .._passage.routes import find_exits

    request = read_request(
        model,
        rtol=rtol,
        atol=atol,
        order=2,
        max_seconds=max_seconds,
        threads=threads,
        progress=progress,
    )
    inner = inside(model)
    if not inner.system.exits:
        raise ModelError(
            "first_passage needs an absorbing boundary, and this model has none. "
            f"Add one, as in absorb='{inner.names[0]} >= 1'."
        )
    with Progress(request.progress) as bar, public_partial():
        figures = find_exits(inner, request, Clock(request.max_seconds, bar))
    warn_if_rough(figures)
    return FirstPassage(figures)
