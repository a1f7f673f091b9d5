"""Polynomial chaos without restarts: one expansion in the noise, over the whole time.

Each state is sum u[a](t) H_a(xi), in Hermite polynomials of the amplitudes xi of the modes of the
noise. Its accuracy decays as time grows, so error control never picks it. It serves to compare.

Source: T. Y. Hou, W. Luo, B. Rozovskii and H.-M. Zhou, Wiener chaos expansions and numerical
solutions of randomly forced equations of fluid mechanics, J. Computational Physics 216 (2006).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from .. import _core
from .galerkin import CHAOS_CHECKS, Galerkin, cloud_size, evolver
from .seam import Engine, Launch
from .settings import Method, whole


@dataclass(frozen=True, repr=False)
class HermitePC(Method):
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

    _checks: ClassVar = {**CHAOS_CHECKS, "degree": whole(1, 63)}


class HermiteEngine(Engine):
    name = "hermite_pc"
    title = "polynomial chaos without restarts"
    settings = HermitePC

    def can_continue(self, law: _core.Law) -> bool:
        return law.order is None

    def start(self, method: HermitePC, launch: Launch) -> _core.Engine:
        setup = launch.setup(cloud_size(_law_degree(method)))
        core = _core.GalerkinEngine(setup, _as_galerkin(method))
        if len(launch.mesh) > 1:
            core.open_interval(launch.mesh[-1])
        return core

    def driver(self, method: HermitePC, core: _core.GalerkinEngine) -> Callable[[float], None]:
        return evolver(core, _as_galerkin(method), _law_degree(method))


def _law_degree(method: HermitePC) -> int:
    """At least three, which holds the moments of order six."""
    return max(method.degree, 3)


def _as_galerkin(method: HermitePC) -> Galerkin:
    return Galerkin(
        1.0,
        method.noise_modes,
        method.degree,
        method.degree,
        method.noise_basis,
        correction=False,
        total_degree=method.degree,
        mode_degrees=method.mode_degrees,
        substeps=method.substeps,
        courant=method.courant,
        memory_limit=method.memory_limit,
    )
