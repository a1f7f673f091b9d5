"""A model at its start, with some of its random inputs held at values."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Iterator, Mapping

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.system import Array, Inputs
from .._engines.compiled import point_sources, stand_in
from .._expressions.evaluation import evaluate
from .._expressions.substitution import ancestors
from .._inputs.sources import Atoms
from .._model.model import Model
from .._settling.scales import first_look

Source = tuple[_core.Law, list[tuple[int, int, float]]]
_POINTS = 16384
"""For each continuous law. The finest rules in a parameter take a quarter as many nodes."""


class Site:
    """The variables are `offset` plus what each of the `sources` adds."""

    def __init__(self, model: Model, clock: Clock, threads: int) -> None:
        self.model = model
        self.system = model.system
        self.names = model.names
        self.states = len(model.names)
        self.clock = clock
        self.threads = threads
        self._equations = _core.Equations(model.system)
        self.terms = _core.Terms(self._equations, self.states)
        self.offset, self.sources = _start(model)

    @property
    def ruled(self) -> list[int]:
        """The sources that the parameters depend on."""
        loaded = (any(i >= self.states for i, _, _ in source[1]) for source in self.sources)
        return [k for k, is_loaded in enumerate(loaded) if is_loaded]

    @property
    def is_random(self) -> np.ndarray:
        """Which states the noise or the random inputs reach."""
        system = self.system
        reached = {i for i, _, _ in system.diffusion}
        reached |= {i for _, loadings in self.sources for i, _, _ in loadings}
        nodes = [[system.tape[k] for k in ancestors(system.tape, [root])] for root in system.drift]
        reads = [{node[1] for node in each if node[0] == "variable"} for each in nodes]
        while fresh := {i for i, read in enumerate(reads) if i not in reached and read & reached}:
            reached |= fresh
        return np.isin(range(self.states), list(reached))

    def cloud(self, source: int, size: int) -> tuple[Array, Array] | None:
        """About `size` points spread densely over one of the inputs, if its law is continuous."""
        if self.model.start is not None or isinstance(
            law := self.model.inputs.sources[source], Atoms
        ):
            return None
        return law.cloud(size)

    def held(self, values: Mapping[int, Array]) -> Site:
        """With the coordinates of these sources at these values."""
        site = copy.copy(self)
        site.offset = self.offset.copy()
        site.sources = [source for k, source in enumerate(self.sources) if k not in values]
        for k, point in values.items():
            for variable, coordinate, weight in self.sources[k][1]:
                site.offset[variable] += weight * point[coordinate]
        return site

    def setup(self) -> _core.Setup:
        offset, poll = self.offset.tolist(), self.clock.check
        return _core.Setup(self._equations, offset, self.sources, 0.0, self.threads, poll)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Starts, with a row for each variable. Each source is sampled in equal strata."""
        points = np.repeat(self.offset[:, None], count, axis=1)
        for law, loadings in self.sources:
            arrays = law.arrays()
            drawn = arrays["points"][:, strata(arrays["weights"], count, rng)]
            for variable, coordinate, weight in loadings:
                points[variable] += weight * drawn[coordinate]
        return points

    def at(self, states: Array) -> Array:
        """Points with a row for each variable, from those with a row for each state."""
        parameters = np.repeat(self.offset[self.states :, None], states.shape[1], axis=1)
        return np.vstack([states, parameters])

    def noises(self, points: Array) -> Array:
        """The coefficients by state, noise and point."""
        system = self.system
        found = np.zeros((self.states, len(system.noises), points.shape[1]))
        if system.diffusion:
            rows, columns, nodes = zip(*system.diffusion, strict=True)
            found[rows, columns] = evaluate(system.tape, points, 0.0, nodes, system.tables)
        return found

    def walls(self, points: Array) -> Array:
        """The reflecting levels by side, state and point. They are infinite where there is none."""
        system = self.system
        found = np.full((2, self.states, points.shape[1]), math.inf)
        found[0] = -math.inf
        for wall in system.boundaries:
            level = evaluate(system.tape, points, 0.0, [wall.level], system.tables)[0]
            row = found[int(wall.upper), wall.state]
            row[:] = np.minimum(row, level) if wall.upper else np.maximum(row, level)
        return found

    def is_smooth(self, span: float) -> bool:
        """Whether no kink, edge or wall lowers the order of the steps of a path."""
        survey = _core.Survey(self.setup(), span)
        return survey.smooth and not survey.guarded and not self.system.boundaries

    def time_scale(self, points: Array, guess: float | None = None) -> float:
        """The shortest on which paths from these points change their course."""
        law = _core.Law.from_points(points, np.ones(points.shape[1]))
        size = len(points)
        sources = [(law, [(i, i, 1.0) for i in range(size)])]
        setup = _core.Setup(self._equations, [0.0] * size, sources, 0.0, 1, self.clock.check)
        if guess is None:
            unit = first_look(lambda end: _core.Survey(setup, end))[1]
        else:
            survey = _core.Survey(setup, 2 * guess)
            unit = 1 / max(float(np.mean(survey.rates or [0.0])), 0.25 / guess)
        if not self.system.boundaries:
            return unit
        low, high = self.walls(points)
        with np.errstate(all="ignore"):  # Noise alone crosses the room between two walls.
            crossings = (high - low) ** 2 / (self.noises(points) ** 2).sum(axis=1) / 10
        return min(unit, float(np.nanmin(np.median(crossings, axis=1), initial=math.inf)))


@contextlib.contextmanager
def for_at_most(clock: Clock, share: float) -> Iterator[None]:
    """Lets the time run out after this share of what remains."""
    seconds = clock.seconds
    if math.isfinite(seconds):
        clock.seconds -= (1 - share) * max(clock.remaining, 0.0)
    try:
        yield
    finally:
        clock.seconds = seconds


def strata(weights: Array, count: int, rng: np.random.Generator) -> np.ndarray:
    """Numbers of points, one from each of `count` equal shares of the weight, in random order."""
    total = np.cumsum(np.maximum(weights, 0.0))
    marks = (rng.permutation(count) + rng.random(count)) / count * total[-1]
    return np.asarray(np.searchsorted(total, marks).clip(0, len(total) - 1))


def _start(model: Model) -> tuple[Array, list[Source]]:
    """A continued law stands in roughly for the states, while parameters keep their exact laws."""
    variables, states = model.system.variables, len(model.names)
    if model.start is None:
        return model.inputs.offset.copy(), _sources(model.inputs, states)
    root = model
    while root.start is not None:
        root = root.start.model
    given = root.system.variables[len(root.names) :]
    rows = [root.system.variables.index(name) for name in variables]
    is_given = np.array([i >= states and name in given for i, name in enumerate(variables)])
    mixing = root.inputs.mixing[rows] * is_given[:, None]
    inputs = Inputs(root.inputs.offset[rows] * is_given, mixing, root.inputs.sources)
    place = model.start.variables.index
    loadings = [(i, place(name), 1.0) for i, name in enumerate(variables) if not is_given[i]]
    sources = [source for source in _sources(inputs, states) if source[1]]
    return inputs.offset, [*sources, (stand_in(model.start.law, clipped=True), loadings)]


def _sources(inputs: Inputs, states: int) -> list[Source]:
    return point_sources(inputs, _POINTS if inputs.mixing[states:].any() else 512)
