"""From a model to the covariances between its states at two times."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._answers.figures import Autocovariance
from .._base.clock import Clock
from .._base.facade import inside
from .._base.progress import Progress
from .._control.request import ATOL, RTOL, SECONDS, read_request
from .._lagged import figures
from .._model.sde import SDE
from .partial import public_partial, warn_if_rough

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def autocovariance(
    model: SDE,
    lags: ArrayLike | None = None,
    *,
    t: float | None = None,
    rtol: float = RTOL,
    atol: float = ATOL,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> Autocovariance:
    """The covariance of each state at a time t with each state at t + lag.

    The other options are those of `solve`.

    Args:
        lags: In any order, and of either sign. By default they show the model's time scales.
        t: The first time. By default the law is the stationary one.
        rtol, atol: Each value is to be within ``atol + rtol * scale``, where the scale is the
            product of the two standard deviations.

    Raises:
        ModelError: If an option is invalid.
        SolverError: If the computation fails, or if `t` is None and there is no stationary law.
    """
    request = read_request(
        model,
        rtol=rtol,
        atol=atol,
        order=2,
        max_seconds=max_seconds,
        threads=threads,
        progress=progress,
    )
    with Progress(request.progress) as bar, public_partial():
        clock = Clock(request.max_seconds, bar)
        found = figures.autocovariance(inside(model), lags, t, request, clock)
    warn_if_rough(found)
    return Autocovariance(found)
