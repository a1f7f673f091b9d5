"""A series of ever finer methods, along the step and a few other axes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._base.record import record
from .._base.system import Array
from .methods import Cubature, Galerkin, is_lattice

Rungs = tuple[int, ...]
"""A place on each axis."""

STEEPEST = 1 / 12
"""A change below this share of the one before it is usually taken for luck."""


@record
class Axis:
    """Ever finer values of some settings. The first estimate compares the first three."""

    name: str
    settings: Sequence[Mapping[str, Any]]
    least: float
    """The smallest error, in units of the last change."""
    steepest: float = STEEPEST


@record
class Family:
    method: Galerkin | Cubature
    orders: tuple[int, ...]
    """The powers of the step in the error, which extrapolation removes."""
    least: float
    """The smallest error from the step, in units of the last change."""
    axes: tuple[Axis, ...]
    cost: Callable[[Any], float]
    """Roughly the seconds that a method takes for one step."""
    coarser: int = 0
    """How many levels below the finest the axes are compared."""
    lag: int = 0
    """With 1, the finest rungs are too dear for small steps, and enter as a correction."""
    pace: float = 1.0
    """The step at level 0, relative to the usual one."""
    steepest: float = 1 / 80
    """The least that the second extrapolation is taken to change, as a share of the first."""
    tightening: float = 0.5
    """Each level shortens the Runge-Kutta steps by this power of two at least."""
    courants: tuple[float, ...] = ()
    """Those of the first levels, in place of that rule."""

    @property
    def has_points(self) -> bool:
        return isinstance(self.method, Cubature)

    @property
    def is_lattice(self) -> bool:
        return is_lattice(self.method)

    @property
    def has_real_paths(self) -> bool:
        """Then a run that fails shows a fault of the model."""
        return self.has_points and not self.is_lattice

    def at(self, level: int, rungs: Rungs, mesh: Array) -> Galerkin | Cubature:
        """The method for `mesh`, halved `level` times."""
        settings: dict[str, Any] = {
            "dt": (float((mesh[1:] - mesh[:-1]).max(initial=0.0)) or 1.0) / 2**level,
            "courant": self.method.courant / 2 ** (level * self.tightening),
        }
        if level < len(self.courants):
            settings["courant"] = self.courants[level]
        for axis, rung in zip(self.axes, rungs, strict=True):
            settings |= axis.settings[rung]
        if (share := getattr(self.method, "compression_tol", None)) is not None:
            settings["compression_tol"] = (
                share / len(mesh) / 3**level
            )  # It is lost at each restart.
        method = object.__new__(type(self.method))  # Checking each of them would slow small solves.
        vars(method).update(vars(self.method), **settings)
        return method
