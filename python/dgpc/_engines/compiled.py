"""A model in the form that the compiled engines start from."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.system import Array, Inputs
from .._model.model import Model
from .mesh import even_mesh
from .rough_points import rough_points
from .signed import positive_part

_Sources = list[tuple[_core.Law, list[tuple[int, int, float]]]]


class Compiled:
    """A model on the expression graph."""

    def __init__(self, model: Model, clock: Clock, threads: int) -> None:
        self.model = model
        self.clock = clock
        self.threads = threads
        self.start: float = 0.0 if model.start is None else model.start.t
        self.equations = _core.Equations(model.system)
        self._clouds: dict[int, _Sources] = {}

    def single_threaded(self, clock: Clock) -> Compiled:
        twin = copy.copy(self)
        twin.clock, twin.threads = clock, 1
        return twin

    def unwatched(self) -> Compiled:
        """For runs that need no expectations."""
        if not self.model.system.watched:
            return self
        return Compiled(self.model.watching(()), self.clock, self.threads)

    def setup(self, law: _core.Law | None, size: int, poll: Callable[[], None]) -> _core.Setup:
        """From `law` if the model continues one, else from clouds of `size` points per source."""
        variables = self.model.system.variables
        if law is None:
            offset, sources = self.model.inputs.offset.tolist(), self._sources(size)
        else:
            place = {name: i for i, name in enumerate(self.model.start.variables)}
            offset = [0.0] * len(variables)
            law = _renumbered(law, self.model.fates, len(self.model.system.exits))
            sources = [(law, [(i, place[name], 1.0) for i, name in enumerate(variables)])]
        return _core.Setup(self.equations, offset, sources, self.start, self.threads, poll)

    def pinned(self, source: int, value: float) -> _core.Setup:
        """From the model's own inputs, with one scalar source held at a value."""
        sources, offset = list(self._sources(512)), self.model.inputs.offset.tolist()
        for variable, _, weight in sources.pop(source)[1]:
            offset[variable] += weight * value
        return _core.Setup(self.equations, offset, sources, self.start, 1, self.clock.check)

    def rough_setup(self) -> _core.Setup:
        """For a look at the model. It starts from points, whatever law the model continues."""
        return self.setup(self._stand_in, 512, self.clock.check)

    def survey(self, end: float) -> _core.Survey:
        return _core.Survey(self.rough_setup(), end)

    def fixed_mesh(self, times: Array, dt: float) -> Array:
        """Steps of at most `dt` that pass over no kink, jump or pulse in t."""
        setup = self.setup(self.model.start and self.model.start.law, 512, self.clock.check)
        return even_mesh(self.start, times, dt, _core.stops(setup, times[-1], dt))

    def _sources(self, size: int) -> _Sources:
        if size not in self._clouds:
            self._clouds[size] = point_sources(self.model.inputs, size)
        return self._clouds[size]

    @cached_property
    def _stand_in(self) -> _core.Law | None:
        """Points that are spread like the law that the model continues."""
        return None if self.model.start is None else stand_in(self.model.start.law, clipped=True)


def _renumbered(law: _core.Law, numbers: list[int], exits: int) -> _core.Law:
    """The law with its absorbed points at the boundaries that have these numbers now."""
    if not len(law.fluxes()) or numbers == list(range(exits)):
        return law
    arrays = law.arrays()
    arrays["fates"] = np.array([*numbers, -1.0])[arrays["fates"].astype(int)]
    arrays["fluxes"] = np.zeros((len(arrays["fluxes"]), exits))
    return _core.Law.from_arrays(arrays)


def point_sources(inputs: Inputs, size: int) -> _Sources:
    """Each source as about `size` points, with its loadings on the variables."""
    sources, first = [], 0
    for source in inputs.sources:
        points, weights = source.cloud(size)
        mixing = inputs.mixing[:, first : first + points.shape[1]]
        first += points.shape[1]
        loadings = [(i, j, mixing[i, j]) for i, j in np.argwhere(mixing).tolist()]
        sources.append((_core.Law.from_points(points.T, weights), loadings))
    return sources


def stand_in(law: _core.Law, *, clipped: bool = False) -> _core.Law:
    """Points with positive weights for any law. For a chaos, they are normal with its covariance.

    If `clipped`, they keep within its outer Gauss nodes, and so within the model's domain.
    """
    if law.degree is None:
        return positive_part(law)
    if law.order is not None:
        return rough_points(law)
    linear, count = law.arrays()["coefficients"][:, 1:], 256 if clipped else 4096
    draws = np.random.default_rng(0).standard_normal((linear.shape[1], count))
    points = law.means()[:, None] + linear @ draws
    for i in range(law.size if clipped else 0):
        nodes = law.rule([("variable", i, 0, 0.0)], 0.0, min(law.degree + 1, 4))[0]
        points[i] = points[i].clip(nodes[0], nodes[-1])
    return _core.Law.from_points(points, np.ones(count))
