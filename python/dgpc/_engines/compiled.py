"""Starts the compiled engines, and runs the restart loop."""

from __future__ import annotations

import copy
import math
import weakref
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.system import Array
from .._model.sde import SDE
from .methods import Cubature, Galerkin, HermitePC, Method, MonteCarlo, is_lattice
from .signed import positive_part, with_positive_weights

_Sources = list[tuple[_core.Law, list[tuple[int, int, float]]]]


class OverBudget(Exception):
    """A run has taken more work than it was given."""


class Compiled:
    """A model on the expression graph."""

    def __init__(self, model: SDE, clock: Clock, threads: int) -> None:
        self.model = model
        self.clock = clock
        self.threads = threads
        self.start: float = 0.0 if model._start is None else model._start.t
        self._equations = _core.Equations(model._system)
        self._clouds: dict[int, _Sources] = {}

    def single_threaded(self, clock: Clock) -> Compiled:
        twin = copy.copy(self)
        twin.clock, twin.threads = clock, 1
        return twin

    def setup(self, law: _core.Law | None, size: int, poll: Callable[[], None]) -> _core.Setup:
        """From `law` if the model continues one, else from clouds of `size` points per source."""
        variables = self.model._system.variables
        if law is None:
            offset, sources = self.model._inputs.offset.tolist(), self._sources(size)
        else:
            place = {name: i for i, name in enumerate(self.model._start._variables)}
            offset = [0.0] * len(variables)
            sources = [(law, [(i, place[name], 1.0) for i, name in enumerate(variables)])]
        return _core.Setup(self._equations, offset, sources, self.start, self.threads, poll)

    def survey(self, end: float) -> _core.Survey:
        return _core.Survey(self.setup(self._stand_in, 512, self.clock.check), end)

    def _sources(self, size: int) -> _Sources:
        if size not in self._clouds:
            inputs, sources, first = self.model._inputs, [], 0
            for source in inputs.sources:
                points, weights = source.cloud(size)
                mixing = inputs.mixing[:, first : first + points.shape[1]]
                first += points.shape[1]
                loadings = [(i, j, mixing[i, j]) for i, j in np.argwhere(mixing).tolist()]
                sources.append((_core.Law.from_points(points.T, weights), loadings))
            self._clouds[size] = sources
        return self._clouds[size]

    @cached_property
    def _stand_in(self) -> _core.Law | None:
        """Points that are spread like the law that the model continues."""
        if self.model._start is None:
            return None
        law: _core.Law = self.model._start._now.runs[0].laws[0]
        if law.degree is None:
            return positive_part(law)
        linear = law.arrays()["coefficients"][:, 1:]
        draws = np.random.default_rng(0).standard_normal((linear.shape[1], 256))
        points = law.means()[:, None] + linear @ draws
        for i in range(law.size):
            nodes = law.rule([("variable", i, 0, 0.0)], 0.0, min(law.degree + 1, 4))[0]
            points[i] = points[i].clip(nodes[0], nodes[-1])
        return _core.Law.from_points(points, np.ones(256))


class Stepper:
    """One run of one method. `budget` bounds its work, in the engines' nominal seconds."""

    def __init__(
        self,
        compiled: Compiled,
        method: Method,
        mesh: Array,
        law: _core.Law | None = None,
        budget: float = math.inf,
    ) -> None:
        self._clock = compiled.clock
        self._budget = budget
        self.time = self._start_time = float(mesh[0])
        self._span = float(mesh[-1] - mesh[0])
        self._indices: dict[int, _core.MultiIndexSet] = {}
        self._engine: _core.Engine | None = None
        self.engine = self._engine = self._start(compiled, method, mesh, law)

    @property
    def work(self) -> float:
        return 0.0 if self._engine is None else 1e-9 * self._engine.work

    @property
    def discarded(self) -> float:
        return self.engine.discarded if isinstance(self.engine, _core.GalerkinEngine) else 0.0

    def advance(self, times: Sequence[float]) -> None:
        """One interval to each of the times."""
        if isinstance(self.engine, _core.GalerkinEngine):
            for t in times:
                self._step(self, t)
                self.time = t
                self._poll()
            return
        try:
            self.engine.advance_through(times, 1e9 * self._budget)
        finally:
            self.time = self.engine.time
        self._poll()

    def _poll(self) -> None:
        if self._engine is not None:
            self._clock.fraction = (self._engine.time - self._start_time) / (self._span or 1.0)
        self._clock.check()
        if self.work > self._budget:
            raise OverBudget

    def _start(
        self, compiled: Compiled, method: Method, mesh: Array, law: _core.Law | None
    ) -> _core.Engine:
        # The engine keeps its poll alive, so the poll must not keep the engine alive.
        this = weakref.proxy(self)

        if law is not None and not is_lattice(method):
            law = with_positive_weights(law)

        def setup(size: int) -> _core.Setup:
            return compiled.setup(law, size, lambda: this._poll())

        if isinstance(method, MonteCarlo):
            return _core.sampler(setup(8192), method.paths, method.seed)
        if isinstance(method, Cubature):
            # Each refinement of a method refines its inputs too, so that their error shows.
            size = 512 + 8 * method.cells + round(256 / (method.spacing or math.inf))
            if not compiled.model._system.noises:  # The cells home in on a few narrow places.
                along = method.cells ** (1 / max(len(compiled.model._inputs.sources), 1))
                size = int(min(1024 + 192 * along * min(along, 5), 2**22))
            return _core.cubature(setup(size), method, mesh[1:].tolist())
        if isinstance(method, HermitePC):
            self._step, self._settings = Stepper._evolve, _as_galerkin(method)
            self._law_degree = max(method.degree, 3)  # enough for moments of order six
        else:
            self._step, self._settings = Stepper._restart, method
            self._law_degree = min(method.state_degree, method.total_degree or method.state_degree)
        engine = _core.GalerkinEngine(setup(384 + 32 * self._law_degree), self._settings)
        if isinstance(method, HermitePC) and len(mesh) > 1:
            engine.open_interval(mesh[-1])
        self._chaos = engine
        return engine

    def _restart(self, t: float) -> None:
        self._chaos.open_interval(t)
        self._evolve(t)

    def _evolve(self, t: float) -> None:
        """Evolve the expansion, then find the polynomials that are orthonormal under its law."""
        self._chaos.evolve(t)
        rank = self._chaos.find_directions()
        if rank not in self._indices:
            limits = self._settings.direction_degrees
            self._indices[rank] = _core.MultiIndexSet(rank, self._law_degree, limits)
        self._chaos.orthogonalise(self._indices[rank], self._settings.restart)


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
