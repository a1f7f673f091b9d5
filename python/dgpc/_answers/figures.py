"""First passages, autocovariances and spectra, as users hold them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.checks import brief
from .._base.container import VERSION
from .._base.errors import ModelError, did_you_mean
from .._base.facade import Facade
from .._expressions.tokens import canonical
from .._statistics.figures import Figures
from .exportable import Exportable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._base.system import Array


def place(name: object, known: Sequence[str], what: str) -> int:
    """The number of a name among the known ones, which are each `what`, such as "a state"."""
    spellings = list(map(canonical, known))
    if isinstance(name, str) and canonical(name) in spellings:
        return spellings.index(canonical(name))
    hint = did_you_mean(name, known) or f" There are {brief(list(known))}."
    raise ModelError(f"{brief(name)} is not the name of {what}.{hint}")


class _Reader(Facade[Figures]):
    """Reads the values of the record."""

    def __init__(self, figures: Figures) -> None:
        self._inside = figures

    @property
    def _arrays(self) -> Mapping[str, Array]:
        return self._inside.values

    def _state(self, name: str) -> int:
        return place(name, self._inside.model.names, "a state")


class _Errors(_Reader):
    """Estimates of absolute error, which are inf where a value is not resolved."""

    @property
    def _arrays(self) -> Mapping[str, Array]:
        return self._inside.errors

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (front(self._inside), "error")

    def __repr__(self) -> str:
        example = next(iter(self._arrays))
        return f"Estimated errors. Ask for a statistic, as in error.{example}(...)."


class _Front(_Reader, Exportable):
    def __init_subclass__(cls) -> None:
        cls.__module__ = "dgpc"  # where pickles look for it, however it was first imported

    @property
    def converged(self) -> bool:
        """Whether the tolerance was met."""
        return self._inside.converged

    def __getstate__(self) -> tuple[Any, ...]:
        from .storage import figures_to_data

        return VERSION, *figures_to_data(self._inside, live=True)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        from .storage import figures_from_data

        self._inside = figures_from_data(*state[1:])

    def __repr__(self) -> str:
        from .report import figures_report

        return figures_report(self._inside)


class _Passage(_Reader):
    def probability(self, name: str | None = None) -> float:
        """The probability of ever being absorbed at this boundary, or by default at any."""
        return self._entry("probability", name)

    def mean(self, name: str | None = None) -> float:
        """The mean time until absorption, given that it happens there. It may be inf."""
        return self._entry("mean", name)

    def var(self, name: str | None = None) -> float:
        """The variance of that time."""
        return self._entry("var", name)

    def _entry(self, key: str, name: str | None) -> float:
        known = self._inside.model.system.exits
        entry = 0 if name is None else 1 + place(name, known, "an absorbing boundary")
        return float(self._arrays[key][entry])


class FirstPassageErrors(_Passage, _Errors):
    pass


class FirstPassage(_Passage, _Front):
    """What `first_passage` returns: where paths are absorbed over all time, and when."""

    @property
    def error(self) -> FirstPassageErrors:
        """The same statistics as estimates of their absolute error."""
        return FirstPassageErrors(self._inside)

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draw each boundary's probability over the mean of its time, and return the axes."""
        from .figure_plots import plot_passage

        return plot_passage(self._inside, names, ax)


class _Lagged(_Reader):
    def cov(self, first: str, second: str | None = None) -> Array:
        """Cov(first(t), second(t + lag)) over `lags`. By default `second` is `first`."""
        later = first if second is None else second
        return np.array(self._arrays["cov"][:, self._state(first), self._state(later)])


class AutocovarianceErrors(_Lagged, _Errors):
    pass


class Autocovariance(_Lagged, _Front):
    """What `autocovariance` returns: covariances of the states at two times."""

    @property
    def lags(self) -> Array:
        """The second time less the first."""
        return np.array(self._inside.axis)

    @property
    def t(self) -> float | None:
        """The first time, or None if the law is the stationary one."""
        return self._inside.t

    @property
    def names(self) -> tuple[str, ...]:
        """The states."""
        return self._inside.model.names

    @property
    def error(self) -> AutocovarianceErrors:
        """The same statistics as estimates of their absolute error."""
        return AutocovarianceErrors(self._inside)

    def plot(self, *names: str | tuple[str, str], ax: Axes | None = None) -> Axes:
        """Draw covariances over the lag, and return the axes. A pair is a cross-covariance."""
        from .figure_plots import plot_autocovariance

        return plot_autocovariance(self._inside, names, ax)


class _Spectral(_Reader):
    def psd(self, name: str) -> Array:
        """The integral of C(τ) exp(−iωτ) over all τ, for the autocovariance C, over `omega`.

        The one-sided density in hertz, at f = ω / 2π, is twice this.
        """
        return np.array(self._arrays["psd"][:, self._state(name)])


class SpectrumErrors(_Spectral, _Errors):
    pass


class Spectrum(_Spectral, _Front):
    """What `spectrum` returns: the power spectral densities of the stationary states."""

    @property
    def omega(self) -> Array:
        """The angular frequencies."""
        return np.array(self._inside.axis)

    @property
    def names(self) -> tuple[str, ...]:
        """The states."""
        return self._inside.model.names

    @property
    def error(self) -> SpectrumErrors:
        """The same statistics as estimates of their absolute error."""
        return SpectrumErrors(self._inside)

    def plot(self, *names: str, ax: Axes | None = None) -> Axes:
        """Draw spectra on a logarithmic scale, and return the axes."""
        from .figure_plots import plot_spectrum

        return plot_spectrum(self._inside, names, ax)


_FRONTS: dict[str, type[FirstPassage | Autocovariance | Spectrum]] = {
    "first_passage": FirstPassage,
    "autocovariance": Autocovariance,
    "spectrum": Spectrum,
}


def front(figures: Figures) -> FirstPassage | Autocovariance | Spectrum:
    """The public object for a record of any kind."""
    return _FRONTS[figures.kind](figures)
