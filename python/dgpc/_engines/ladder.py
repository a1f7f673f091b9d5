"""A family: a series of ever finer settings of one engine, along the step and other axes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import _core
from .._base.margins import LUCKY_CHANGE, RAREST, ROUGH_LEAST
from .._base.record import record
from .._base.system import Array
from .settings import Method, changed

Rungs = tuple[int, ...]
"""A place on each axis."""

LONG = 1000
"""With more steps than this, the first estimate starts from a lower rung to come in time."""
SMALL = 4
"""Up to this many random variables, a rule or a chaos in all of them at once is affordable."""


@record
class Axis:
    """Ever finer values of some settings. The first estimate compares the first three."""

    name: str
    settings: Sequence[Mapping[str, Any]]
    least: float
    """The smallest error, in units of the last change."""
    steepest: float = LUCKY_CHANGE
    """A change below this share of the one before it is taken for luck."""


@record
class Family:
    method: Method
    """The settings that the axes do not change."""
    orders: tuple[int, ...]
    """The powers of the step in the error, which extrapolation removes.

    An engine without a step to halve has none. It is advanced to the output times only.
    """
    least: float
    """The smallest error from the step, in units of the last change."""
    axes: tuple[Axis, ...]
    cost: Callable[[Any], float]
    """Roughly the seconds that a method takes from one point of its mesh to the next."""
    rank: int = 50
    """The lowest is tried first, unless another looks much cheaper."""
    is_exact: bool = False
    """Whether the model's structure leaves nothing that all its runs could miss."""
    goes_alone: bool = False
    """Whether it is so sure to be quick that the later engines need not even be asked."""
    coarser: int = 0
    """How many levels below the finest the axes are compared."""
    lag: int = 0
    """With 1, the finest rungs cost too much at small steps, and enter as a correction."""
    pace: float = 1.0
    """The step at level 0, relative to the usual one."""
    steepest: float = 1 / 80
    """The least that the second extrapolation is taken to change, as a share of the first."""
    is_steady: bool = False
    """Whether the axes' errors fall smoothly, and at most double when the step is halved."""
    per_level: Callable[[int, Array], Mapping[str, Any]] | None = None
    """The other settings that follow the step, from the level and the mesh of level 0."""
    rarest: float = RAREST
    """The absolute error of a probability of absorption that it cannot get below."""

    def at(self, level: int, rungs: Rungs, mesh: Array) -> Method:
        """The method for `mesh`, halved `level` times."""
        settings = dict(self.per_level(level, mesh)) if self.per_level else {}
        if self.orders:
            settings["dt"] = (float((mesh[1:] - mesh[:-1]).max(initial=0.0)) or 1.0) / 2**level
        for axis, rung in zip(self.axes, rungs, strict=True):
            settings |= axis.settings[rung]
        return changed(self.method, settings)


def substeps(
    courant: float, *first: float, tightening: float = 0.5
) -> Callable[[int, Array], dict[str, Any]]:
    """Each level divides the Runge-Kutta steps by 2**tightening, after the `first` values given."""
    return lambda level, _: {
        "courant": first[level] if level < len(first) else courant / 2 ** (level * tightening)
    }


def least_for(survey: _core.Survey, usual: float) -> float:
    """Kinks and the edges of domains bring low powers of the step, which the others can hide."""
    return usual if survey.smooth and not survey.guarded else max(usual, ROUGH_LEAST)


def path_family(method: Any, survey: _core.Survey) -> Family:
    """For a model in which nothing is random, so that a run is one Runge-Kutta solution."""
    least, tightened = least_for(survey, 0.5), substeps(method.courant)
    return Family(method, (4, 5), least, (), lambda _: 1e-5, per_level=tightened)
