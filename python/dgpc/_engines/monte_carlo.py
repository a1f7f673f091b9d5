"""Plain sampling at a fixed step, as a cross-check.

Random paths move by Strang's splitting: half the drift, the flow of each noise for a normal
increment, and the other half of the drift. The bias falls as dt², and the standard error as one
over the root of the number of paths.

Source: S. Ninomiya and N. Victoir, Weak approximation of stochastic differential equations and
application to derivative pricing, Applied Mathematical Finance 15 (2008).
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from types import SimpleNamespace
from typing import Any, ClassVar

from .. import _core
from .._base.errors import ModelError
from .draws import continuous_sources
from .seam import Engine, Launch, questions_of
from .settings import Method, changed, whole

GROUPS = 16
"""Independent ones, in a run with Sobol points, boundaries or watched expressions."""


@dataclass(frozen=True, repr=False)
class MonteCarlo(Method):
    """Second-order sampling. Its errors are standard errors, and leave out the bias of `dt`."""

    paths: int
    dt: float
    seed: int = 0
    _: KW_ONLY
    memory_limit: float = 4e9

    _checks: ClassVar = {"paths": whole(2, 10**10), "seed": whole(0, 2**64 - 1)}


def start_in_groups(settings: dict[str, Any], launch: Launch, size: int) -> _core.Engine:
    """The engine of cpp/src/sampling/quasi.hpp, with about `size` points for each source."""
    method: Any = SimpleNamespace(**settings, continuous=continuous_sources(launch.compiled.model))
    mesh, times = launch.mesh.tolist(), launch.times.tolist()
    return _core.quasi_sampler(launch.setup(size), method, mesh, times)


class MonteCarloEngine(Engine):
    name: ClassVar[str] = "monte_carlo"
    title: ClassVar[str] = "random sampling"
    settings: ClassVar[type[Method]] = MonteCarlo
    follows_paths = True
    samples = True
    questions: ClassVar[tuple[str, ...]] = ("moments", "boundaries", "expectations")

    def for_stretch(self, method: Any, number: int) -> Method:
        """A stretch must not reuse the increments of those before it."""
        seed = (method.seed + number * 0x9E3779B97F4A7C15) % 2**64
        return changed(method, {"seed": seed})

    def groups(self, law: _core.Law) -> int:
        if len(law.fluxes()) or len(law.sums()):
            return GROUPS
        return min(64, max(law.count // 16, 2))

    def require_room(self, method: Any, variables: int, times: int) -> None:
        size = 8.0 * method.paths * (variables + 1) * (times + 2)
        if size > method.memory_limit:
            raise ModelError(
                f"{method.paths} paths at {times} output times need {size / 1e9:.3g} GB, and "
                f"memory_limit is {method.memory_limit / 1e9:.3g} GB. Lower paths, ask for fewer "
                "times with t_eval, or raise memory_limit."
            )

    def start(self, method: Any, launch: Launch) -> _core.Engine:
        if questions_of(launch.compiled.model.system):
            # The engine of the Sobol points knows of these, and can do without such points.
            plain = {"halvings": 0, "directions": 0, "is_plain": True}
            core = start_in_groups(vars(method) | plain, launch, 8192)
            if launch.times[0] == launch.mesh[0]:  # No step will be asked for before that law is.
                core.advance_through([launch.mesh[0]], math.inf)
            return core
        return _core.sampler(launch.setup(8192), method.paths, method.seed)
