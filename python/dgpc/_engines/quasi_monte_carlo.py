"""Randomised quasi-Monte Carlo: sampled paths whose most important normals are Sobol points.

The error of sampling falls faster than one over the root of the number of paths, and does not grow
with the number of states. The step leaves a bias c dt², which error control extrapolates away. This
engine is also the witness of every other one. cpp/src/sampling/quasi.hpp has the formulas.

Source: P. L'Ecuyer, Randomized quasi-Monte Carlo: an introduction for practitioners (2018).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from .. import _core
from .._base.checks import brief, whole_number
from .._base.errors import ModelError
from .._base.margins import ROUGH_LEAST
from .._base.system import System
from .draws import cloud_size
from .ladder import Family, least_for
from .monte_carlo import GROUPS, MonteCarloEngine, start_in_groups
from .seam import Launch, Problem
from .settings import Method, one_of, whole
from .stiff_sampling import stiff_families

_RANK = 60
_BOUNDED_LEAST = 0.6
"""A noise that varies near a boundary leaves the power 3/2, of which 0.55 changes are to come."""
_RAREST = 1e-9
"""The scouts find what has this probability, and nothing else bounds what no path has met."""


def _counts(value: Any, name: str) -> tuple[int, ...]:
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        raise ModelError(f"{name} must be a list of whole numbers, but is {brief(value)}.")
    return tuple(whole_number(count, f"Each of {name}", 1, 10**5) for count in value)


@dataclass(frozen=True, repr=False)
class QuasiMonteCarlo(Method):
    """Sampling with scrambled Sobol points. Its errors are standard errors, without the bias."""

    paths: int
    """Rounded up to a multiple of 64. A power of two is best."""
    dt: float
    seed: int = 0
    _: KW_ONLY
    halvings: int = 0
    """Cut each step in two this many times, keeping the noise, and run each path twice."""
    directions: int = 24
    """How many directions of the noise get Sobol points."""
    memory_limit: float = 4e9
    implicit: bool = False
    """For a stiff model: take implicit steps, in which a fast state lacks its quick noise."""
    substep: float | None = None
    """Cut the implicit steps into explicit ones of at most this length, keeping the noise."""
    zooms: Sequence[int] = ()
    """Cut only one step in zooms[0], into zooms[1] pieces, one of those into zooms[2], ..."""

    _checks: ClassVar = {
        "paths": whole(2, 10**10),
        "seed": whole(0, 2**64 - 1),
        "halvings": whole(0, 16),
        "directions": whole(0, 48),
        "implicit": one_of(False, True),
        "zooms": _counts,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.substep and not self.implicit:
            raise ModelError(f"substep = {self.substep:g} cuts implicit steps. Give implicit=True.")
        if self.zooms and not self.substep:
            raise ModelError(f"zooms = {self.zooms} needs the length to zoom in to. Give substep.")


def _is_bridged(system: System) -> bool:
    """Whether every boundary absorbs a state with a noise that no other boundary's state has.

    The bias then falls with the square of the step. Reflection, a state without noise and the
    corner between two correlated states bring powers from one to three halves.
    """
    states = {each.state for each in system.boundaries}
    moved = [(state, noise) for state, noise, _ in system.diffusion if state in states]
    is_apart = len({noise for _, noise in moved}) == len(moved)
    return (
        is_apart
        and {state for state, _ in moved} == states
        and all(each.absorbs for each in system.boundaries)
    )


class QuasiMonteCarloEngine(MonteCarloEngine):
    name = "quasi_monte_carlo"
    title = "sampled by quasi-Monte Carlo"
    settings = QuasiMonteCarlo
    strides = True

    def families(self, problem: Problem) -> list[Family]:
        system, survey = problem.compiled.model.system, problem.survey
        each = 1e-9 * (8 + 1.2 * len(system.tape) + 6 * len(system.noises))
        each += 1e-9 * (15 + 2 * len(system.variables)) * len(system.boundaries)
        least = least_for(survey, 0.35)
        if system.boundaries:
            least = least_for(survey, _BOUNDED_LEAST) if _is_bridged(system) else ROUGH_LEAST
        method = QuasiMonteCarlo(64, 1.0)
        plain = Family(method, (2,), least, (), lambda _: each, _RANK, rarest=_RAREST)
        return [plain, *stiff_families(problem, plain)]

    def groups(self, law: _core.Law) -> int:
        return GROUPS

    def require_room(self, method: Any, variables: int, times: int) -> None:
        """The core checks this itself."""

    def start(self, method: QuasiMonteCarlo, launch: Launch) -> _core.Engine:
        return start_in_groups(vars(method), launch, cloud_size(method.paths))
