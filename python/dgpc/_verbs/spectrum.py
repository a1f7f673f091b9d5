"""From a model to the power spectra of its stationary states."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._answers.figures import Spectrum
from .._base.clock import Clock
from .._base.facade import inside
from .._base.progress import Progress
from .._control.request import ATOL, RTOL, SECONDS, read_request
from .._lagged import figures
from .._model.sde import SDE
from .partial import public_partial, warn_if_rough

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


def spectrum(
    model: SDE,
    omega: ArrayLike | None = None,
    *,
    rtol: float = RTOL,
    atol: float = ATOL,
    max_seconds: float = SECONDS,
    threads: int | None = None,
    progress: bool | None = None,
) -> Spectrum:
    """The integral of C(lag) exp(-i omega lag) over all lags, for each state's stationary
    autocovariance C.

    The one-sided spectrum at f hertz is twice the value at omega = 2 pi f. A line at zero frequency
    is left out, and the report gives it. The other options are those of `solve`.

    Args:
        omega: Angular frequencies. By default they show the model's time scales and its peaks.
        rtol, atol: Each value is to be within ``atol + rtol * value``.

    Raises:
        ModelError: If an option is invalid.
        SolverError: If the computation fails, or if there is no stationary law.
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
        found = figures.spectrum(inside(model), omega, request, clock)
    warn_if_rough(found)
    return Spectrum(found)
