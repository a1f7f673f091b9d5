"""The settings of each engine. With one of these, `solve` runs just that and estimates no error."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._base.checks import brief, positive_number, whole_number
from .._base.errors import ModelError, did_you_mean

_CHOICES = {"noise_basis": ("legendre", "cosine"), "restart": ("lanczos", "moments")}
_RANGES = {
    "noise_modes": (1, 4096),
    "noise_degree": (1, 32),
    "state_degree": (1, 60),
    "total_degree": (1, 100),
    "mode_degrees": (1, 100),
    "direction_degrees": (1, 100),
    "components": (1, 10**6),
    "substeps": (1, 10**6),
    "degree": (1, 63),
    "cells": (1, 10**7),
    "noise_nodes": (2, 32),
    "paths": (2, 10**10),
    "seed": (0, 2**64 - 1),
}


def _checked(name: str, value: Any) -> object:
    if name in _CHOICES:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            wanted = " or ".join(map(repr, _CHOICES[name]))
            hint = did_you_mean(value, _CHOICES[name])
            raise ModelError(f"{name} must be {wanted}, but is {brief(value)}.{hint}")
        return value
    if name == "correction":
        if value not in (True, False):
            raise ModelError(f"correction must be True or False, but is {brief(value)}.")
        return bool(value)
    if name == "time_order":
        if value not in (2, 4):
            raise ModelError(f"time_order must be 2 or 4, but is {brief(value)}.")
        return int(value)
    if name.endswith("_degrees"):
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise ModelError(f"{name} must be a list of degrees, but is {brief(value)}.")
        return tuple(whole_number(limit, f"Each of {name}", *_RANGES[name]) for limit in value)
    if name in _RANGES:
        return whole_number(value, name, *_RANGES[name])
    number = positive_number(value, name)
    if name == "compression_tol" and number > 0.5:
        raise ModelError(f"compression_tol must be at most 0.5, but is {number:g}.")
    if name == "spacing" and not 0.01 <= number <= 1:
        raise ModelError(f"spacing must be from 0.01 to 1 standard deviation, but is {number:g}.")
    return number


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _Settings:
    """Checked when made, and shown without the rarer settings that are at their defaults."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                object.__setattr__(self, field.name, _checked(field.name, value))

    def __repr__(self) -> str:
        values = [(field, getattr(self, field.name)) for field in dataclasses.fields(self)]
        shown = [f"{f.name}={x!r}" for f, x in values if not f.kw_only or x != f.default]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class Galerkin(_Settings):
    """Dynamical generalized polynomial chaos.

    The paper's own choices are ``noise_basis="cosine", restart="moments", correction=False``.
    """

    dt: float
    """The longest time between restarts."""
    noise_modes: int = 1
    """K, for each Wiener process."""
    noise_degree: int = 2
    """N."""
    state_degree: int = 4
    """L."""
    noise_basis: str = "legendre"
    restart: str = "lanczos"
    correction: bool = True
    """Whether the drift accounts for the noise modes that are dropped."""
    _: KW_ONLY
    total_degree: int | None = None
    """A limit on noise degree + state degree."""
    mode_degrees: Sequence[int] = ()
    """Limits on the degree of the terms that contain each noise mode. The last one repeats."""
    direction_degrees: Sequence[int] = ()
    """The same for the state polynomials that contain each direction."""
    components: int | None = None
    """Keep at most this many principal components at a restart, besides random parameters."""
    compression_tol: float | None = None
    """Keep enough components that no state loses more than this share of its variance."""
    time_order: int = 4
    substeps: int | None = None
    """The fewest Runge-Kutta steps between restarts. By default they resolve the noise modes."""
    courant: float = 2.0
    """The longest Runge-Kutta step, in units of the fastest time scale."""
    memory_limit: float = 4e9
    """In bytes. Settings that need more are refused before anything is allocated."""


@dataclass(frozen=True, repr=False)
class HermitePC(_Settings):
    """Polynomial chaos in the noise and the random inputs, over the whole time without restarts."""

    noise_modes: int
    degree: int
    """The total degree."""
    noise_basis: str = "legendre"
    _: KW_ONLY
    mode_degrees: Sequence[int] = ()
    substeps: int | None = None
    """The fewest Runge-Kutta steps over the whole time."""
    courant: float = 0.25
    memory_limit: float = 4e9


@dataclass(frozen=True, repr=False)
class Cubature(_Settings):
    """Weighted trajectories, recombined so that each cell keeps its moments up to `degree`."""

    dt: float
    degree: int = 5
    cells: int = 16
    _: KW_ONLY
    spacing: float | None = None
    """Recombine on a lattice with this spacing, in standard deviations, instead of cell by cell."""
    lookahead: float | None = None
    """Keep the moments of where the drift takes the points in this much time."""
    noise_nodes: int = 3
    """Gauss-Hermite nodes for each Wiener process and step."""
    courant: float = 1.0
    memory_limit: float = 4e9

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.spacing and self.lookahead:
            raise ModelError(
                f"spacing = {self.spacing:g} asks for a lattice, but lookahead = "
                f"{self.lookahead:g} is for cells. Give one of them."
            )


@dataclass(frozen=True, repr=False)
class MonteCarlo(_Settings):
    """Second-order sampling. Its errors are standard errors, and leave out the bias of `dt`."""

    paths: int
    dt: float
    seed: int = 0
    _: KW_ONLY
    memory_limit: float = 4e9


Method = Galerkin | HermitePC | Cubature | MonteCarlo

_METHODS: dict[str, type[Method]] = {
    "galerkin": Galerkin,
    "hermite_pc": HermitePC,
    "cubature": Cubature,
    "monte_carlo": MonteCarlo,
}


def is_lattice(method: Method) -> bool:
    return isinstance(method, Cubature) and method.spacing is not None


def method_to_data(method: Method) -> dict[str, Any]:
    name = next(name for name, kind in _METHODS.items() if isinstance(method, kind))
    return {"name": name, **dataclasses.asdict(method)}


def method_from_data(data: object) -> Method:
    """From a table such as ``{"name": "galerkin", "dt": 0.1}``."""
    if not isinstance(data, Mapping) or not isinstance(data.get("name"), str):
        raise ModelError(
            f'A method is a table such as {{ name = "galerkin", dt = 0.1 }}, not {brief(data)}.'
        )
    settings = dict(data)
    name = settings.pop("name")
    spellings = {known.replace("_", ""): kind for known, kind in _METHODS.items()}
    kind = spellings.get("".join(filter(str.isalpha, name.lower())))
    if kind is None:
        hint = did_you_mean(name, _METHODS) or f" The methods are {', '.join(_METHODS)}."
        raise ModelError(f"There is no method {brief(name)}.{hint}")
    fields = {field.name: field for field in dataclasses.fields(kind)}
    for key in settings:
        if key not in fields:
            hint = did_you_mean(key, fields) or f" Its settings are {', '.join(fields)}."
            raise ModelError(f"{kind.__name__} has no setting {brief(key)}.{hint}")
    for key, field in fields.items():
        if field.default is dataclasses.MISSING and key not in settings:
            raise ModelError(f"{kind.__name__} needs a value for {key}.")
    return kind(**settings)
