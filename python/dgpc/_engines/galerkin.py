"""Dynamical generalized polynomial chaos: a Galerkin projection that is restarted.

Over one step, each state is expanded as u = sum u[a, k] H_a(xi) P_k(u0). The H_a are Hermite
polynomials in the amplitudes xi of the first modes of the noise, and the P_k are orthonormal under
the law of the state u0 at the start of the step. The core evolves the coefficients. This file then
directs the Gram-Schmidt process that finds the polynomials of the new law.

Source: H. C. Ozen and G. Bal, Dynamical polynomial chaos expansions and long time evolution of
differential equations with random forcing, SIAM/ASA J. Uncertainty Quantification 4 (2016).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from .. import _core
from .._base.checks import positive_number
from .._base.errors import ModelError
from .chaos_ladders import full_chaos, sparse_chaos
from .compiled import Compiled
from .ladder import SMALL, Family, path_family
from .seam import Engine, Launch, Problem
from .settings import Check, Method, degrees, one_of, whole
from .signed import correlations

_MOST_CAUTION = 30.0
_WEAK_DIRECTIONS = 6.0
"""Weak directions matter this much more than their share of the variance, most at small steps."""


def _share(value: object, name: str) -> float:
    number = positive_number(value, name)
    if number > 0.5:
        raise ModelError(f"{name} must be at most 0.5, but is {number:g}.")
    return number


CHAOS_CHECKS: Mapping[str, Check] = {
    "noise_modes": whole(1, 4096),
    "noise_degree": whole(1, 32),
    "state_degree": whole(1, 60),
    "noise_basis": one_of("legendre", "cosine"),
    "restart": one_of("lanczos", "moments"),
    "correction": one_of(True, False),
    "total_degree": whole(1, 100),
    "mode_degrees": degrees,
    "direction_degrees": degrees,
    "components": whole(1, 10**6),
    "compression_tol": _share,
    "time_order": one_of(2, 4),
    "substeps": whole(1, 10**6),
}


@dataclass(frozen=True, repr=False)
class Galerkin(Method):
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

    _checks: ClassVar = CHAOS_CHECKS


class GalerkinEngine(Engine):
    name = "galerkin"
    title = "dynamical polynomial chaos"
    settings = Galerkin
    needs_paths = True

    def families(self, problem: Problem) -> list[Family]:
        survey, given = problem.survey, problem.given
        if survey.random_variables == 0:
            is_needed = given is not None and given.degree is not None
            return [path_family(Galerkin(1.0), survey)] * is_needed
        if not survey.noises and not given and survey.times[-1:] != [problem.times[-1]]:
            return []  # The survey gave up, so the model is too fast for a chaos.
        if given is None and not survey.linear and _is_too_wide(problem):
            return []
        if survey.random_variables <= SMALL:
            return [full_chaos(Galerkin(1.0), survey)]
        return [sparse_chaos(Galerkin(1.0), problem)]

    def can_continue(self, law: _core.Law) -> bool:
        return law.order is None

    def start(self, method: Galerkin, launch: Launch) -> _core.Engine:
        return _core.GalerkinEngine(launch.setup(cloud_size(_law_degree(method))), method)

    def driver(self, method: Galerkin, core: _core.GalerkinEngine) -> Callable[[float], None]:
        evolve = evolver(core, method, _law_degree(method))

        def restart(t: float) -> None:
            core.open_interval(t)
            evolve(t)

        return restart

    def caution(
        self, laws: Sequence[_core.Law], centre: Galerkin, top: Galerkin, problem: Problem
    ) -> list[float] | float:
        if not centre.direction_degrees:
            return 1.0
        narrow, wide = (len(method.direction_degrees) - 1 for method in (centre, top))
        return _for_width(laws[-1], narrow, wide)

    def highest_order(self, methods: Sequence[Any], family: Family) -> int:
        """Degree L holds moments to order 2L + 1, and two runs must hold one to be compared."""
        is_refined = any(axis.name == "degree" for axis in family.axes)
        return int(min(method.state_degree for method in methods) * 2 + is_refined)


def cloud_size(degree: int) -> int:
    """Enough points for an input law to have the moments that a chaos of this degree reads."""
    return 384 + 32 * degree


def evolver(core: _core.GalerkinEngine, method: Galerkin, degree: int) -> Callable[[float], None]:
    """Evolves the expansion to a time, then finds the polynomials orthonormal under its law."""
    indices: dict[int, _core.MultiIndexSet] = {}

    def evolve(t: float) -> None:
        core.evolve(t)
        rank = core.find_directions()
        if rank not in indices:
            indices[rank] = _core.MultiIndexSet(rank, degree, method.direction_degrees)
        core.orthogonalise(indices[rank], method.restart)

    return evolve


def _is_too_wide(problem: Problem) -> bool:
    """Whether polynomials in an input would converge to a wrong answer.

    The Gauss nodes of a lognormal law stay a factor exp(2 sigma²) apart at any degree. That leaves
    an error of about exp(-pi d / sigma²) for a function that is analytic within d of the real line
    of the logarithm. We allow for d = pi/6, as in a Hill function of degree six.
    """
    compiled = problem.compiled
    while compiled.model.start is not None:
        compiled = Compiled(compiled.model.start.model, compiled.clock, 1)
    width = compiled.setup(None, 512, compiled.clock.check).width
    return width > 0 and math.exp(-(math.pi**2) / 6 / width**2) > problem.rtol / 10


def _law_degree(method: Galerkin) -> int:
    return min(method.state_degree, method.total_degree or method.state_degree)


def _for_width(law: _core.Law, narrow: int, wide: int) -> list[float]:
    """The factors for the degree and for the width, when few directions have nonlinear terms.

    If the leading directions hold a share s of the variance, they hold about s² of the quadratic
    terms and s³ of the cubic ones. The changes show only that part.
    """
    random, _, correlation = correlations(law)
    if len(random) <= narrow:
        return [1.0, 1.0]
    shares = np.cumsum(np.linalg.eigvalsh(correlation)[::-1]) / len(random)
    before, after = shares[narrow - 1], shares[min(wide, len(shares)) - 1]
    left = (1 - after**2) / max(after**2 - before**2, 1e-9)
    return [min(before**-3, _MOST_CAUTION), min(max(_WEAK_DIRECTIONS * left, 1.0), _MOST_CAUTION)]
