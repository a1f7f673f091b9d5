"""A model as plain data: what the front ends produce and the engines consume."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .record import record

Array = np.ndarray[tuple[Any, ...], np.dtype[np.float64]]

Node = tuple[str, int, int, float]
"""One step of a tape: ``(operation, a, b, value)``, with unused fields zero.

Leaves are ``constant`` (``value``), ``time`` and ``variable`` (number ``a``). The operations in
`tape.BINARY` read the earlier nodes ``a`` and ``b``, and those in `tape.UNARY` read ``a``. The node
``table`` reads the system's table number ``value`` at ``a``.
"""


@dataclass(frozen=True)
class Series:
    """Measured values at increasing times. The first and the last go on beyond the ends."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    held: bool
    """Whether each value holds until the next time. Otherwise the series is linear between them."""


@dataclass(frozen=True)
class Boundary:
    """It acts where a state is at or beyond a level."""

    name: str
    state: int
    level: int
    """A node in t and the random parameters."""
    upper: bool
    """Whether it acts above the level. Otherwise it acts below it."""
    absorbs: bool
    """If not, it reflects."""


@dataclass(frozen=True)
class System:
    """The equations, with fixed parameters substituted and the noises made independent."""

    variables: tuple[str, ...]
    """The states, then the random parameters."""
    noises: tuple[str, ...]
    tape: tuple[Node, ...]
    drift: tuple[int, ...]
    """One node for each state."""
    diffusion: tuple[tuple[int, int, int], ...]
    """``(state, noise, node)`` for each noise coefficient that is present."""
    stratonovich: bool
    tables: tuple[Series, ...] = ()
    boundaries: tuple[Boundary, ...] = ()
    """The absorbing ones come first."""
    watched: tuple[int, ...] = ()
    """The nodes whose expectations are under error control."""
    faint: float = 0.0
    """The scale of a watched expectation is at least this share of its peak over time."""
    touched: tuple[int, ...] = ()
    """The absorbing boundaries that the start has a density at, whose first flux is infinite."""

    @property
    def exits(self) -> tuple[str, ...]:
        """The names of the absorbing boundaries."""
        return tuple(each.name for each in self.boundaries if each.absorbs)


class Source(Protocol):
    """One independent source of randomness at the start."""

    @property
    def finite_moments(self) -> float:
        """The highest order at which its moments exist, or ``inf``."""

    @property
    def known_moments(self) -> float:
        """The highest order to which the user has determined its moments, or ``inf``."""

    def cloud(self, size: int) -> tuple[Array, Array]:
        """Points of shape (count, dimension) and positive weights that sum to one.

        A continuous law gives about ``size`` points, dense over its support, that integrate smooth
        functions to rounding. A discrete law gives its atoms. A law known by its moments gives its
        Gauss rule, of at most ``size`` points.
        """


@record
class Inputs:
    """The variables at the start: ``offset + mixing @ z``, where z joins the sources."""

    offset: Array
    mixing: Array
    sources: tuple[Source, ...]
