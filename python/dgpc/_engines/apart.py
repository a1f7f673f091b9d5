"""A race of three or more independent states, from one Fokker-Planck grid for each.

Alone, state i has the survival S_i, the survivors' law rho_i, and the flux f_b at its boundary b.
The race survives with the probability prod S_i, and then has the law prod rho_i. It ends at b at
the rate f_b(s) prod_{k != i} S_k(s), with state i at the level and each other one distributed as
rho_k(s). Gauss rules integrate that over s, on panels that are split until the integrals of the
fluxes match the grids' own absorbed probabilities. The law holds only moments: `mixed_products`.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Array, System
from .._expressions.evaluation import evaluate
from .._expressions.substitution import ancestors
from .._expressions.tape import KINKED
from .._model.model import Model
from .compiled import Compiled, point_sources
from .grid_ladders import RANK, FokkerPlanck, resolutions
from .ladder import Family
from .mixed_products import Mixtures
from .seam import Launch, Problem

_MOST_STATES = 24
_FEW_STATES = 8
"""Up to this many, the law holds the joint moments of order four. There are 495 of them then."""
_STEEPEST = 500.0
"""Beyond this Péclet number a single grid takes seconds, and a race needs dozens."""
_PASSES = 6
_MOST_PANELS = 400
"""That splitting may add. A mismatch that is left then counts as error."""
_CUTS = np.array([1 / 8, 1 / 4, 1 / 2, 3 / 4])
"""Of a panel that is split. A flux changes fastest just after the start or a jump in time."""
_SHORTER = 30.0
"""A grid is run again to the time at which it had absorbed this many times less."""
_RARE = 1e-10
"""An exit less likely than this has its rule in time judged as if it were this likely."""
_RAREST = 1e-12
"""A grid resolves its own absorption, but not the far earlier part that may alone win a race."""


@dataclass(frozen=True, repr=False)
class FokkerPlanckRace(FokkerPlanck):
    """Only error control chooses it: a fixed method's law would be taken for the whole law."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and saved files both hold the public settings."""
        return FokkerPlanck, (), dict(vars(self))


@record
class RaceFamily(Family):
    order: int = 2
    """Of the joint moments that its laws hold."""


def is_race(model: Model) -> bool:
    """Whether three or more noisy states share nothing but the time at which they stop."""
    system, inputs = model.system, model.inputs
    size = len(system.drift)
    if not (system.exits and 3 <= size == len(system.variables)) or model.start is not None:
        return False
    pairs = {entry[:2] for entry in system.diffusion}
    if len({state for state, _ in pairs}) < size or len({n for _, n in pairs}) < len(pairs):
        return False
    for i in range(size):
        roots = [system.drift[i], *(node for own, _, node in system.diffusion if own == i)]
        read = (system.tape[node] for node in ancestors(system.tape, roots))
        if any(node[0] == "variable" and node[1] != i for node in read):
            return False
    return all(len({each[0] for each in loads}) <= 1 for _, loads in point_sources(inputs, 8))


def is_raced(model: Model, method: object) -> bool:
    """Whether this method's laws hold only moments. A saved file has the plain settings."""
    return isinstance(method, FokkerPlanck) and is_race(model)


def order_held(size: int) -> int:
    return 4 if size <= _FEW_STATES else 2


def race_families(problem: Problem) -> list[Family]:
    compiled, system = problem.compiled, problem.compiled.model.system
    size, levels = len(system.drift), [each.level for each in system.boundaries]
    if (
        problem.questions != {"moments", "boundaries"}
        or size > _MOST_STATES
        or problem.order > order_held(size)
        or system.touched
        or any(system.tape[n][0] in {*KINKED, "table"} for n in ancestors(system.tape, levels))
    ):
        return []
    end = float(problem.times[-1])
    try:
        for state, setup in enumerate(_setups(compiled, 512)):
            start = _core.fokker_planck(setup, 4, [1], 2, [0.0], 0.0).law()
            if start.shares()[1:].any() or _is_steep(system, state, start.means()[0], end):
                return []
    except ModelError:  # The grid does not suit one of the states.
        return []
    seconds = size * (4e-4 + 1e-2 / len(problem.times))
    axis, method = (
        resolutions(problem, 0.75, 5, 2.0),
        FokkerPlanckRace(moments=max(problem.order, 2)),
    )

    def cost(each: FokkerPlanck) -> float:
        return (each.resolution / 8) ** 3 * seconds

    family = RaceFamily(method, (), 0.0, (axis,), cost, RANK, order=order_held(size))
    return [dataclasses.replace(family, goes_alone=True, rarest=_RAREST)]


def _is_steep(system: System, state: int, start: float, end: float) -> bool:
    """Judged by the coefficients halfway from the start to each of the state's levels."""
    roots = [system.drift[state], *(node for own, _, node in system.diffusion if own == state)]
    point, t = np.full((len(system.drift), 1), start), end / 2
    for each in (each for each in system.boundaries if each.state == state):
        level = evaluate(system.tape, point, t, [each.level], system.tables)[0, 0]
        drift, *noises = evaluate(system.tape, (point + level) / 2, t, roots, system.tables)[:, 0]
        way = min(abs(level - start), abs(drift) * end)
        if abs(drift) * way > _STEEPEST * np.square(noises).sum():
            return True
    return False


def _alone(system: System, state: int) -> System:
    """The other states' nodes stay on the tape, where nothing reads them."""
    noises = [entry for entry in system.diffusion if entry[0] == state]
    own = (each for each in system.boundaries if each.state == state)
    return dataclasses.replace(
        system,
        variables=(system.variables[state],),
        noises=tuple(system.noises[noise] for _, noise, _ in noises),
        tape=tuple(("variable", 0, 0, 0.0) if n[0] == "variable" else n for n in system.tape),
        drift=(system.drift[state],),
        diffusion=tuple((0, k, entry[2]) for k, entry in enumerate(noises)),
        boundaries=tuple(dataclasses.replace(each, state=0) for each in own),
    )


def _setups(compiled: Compiled, size: int) -> list[_core.Setup]:
    model, setups = compiled.model, []
    sources = point_sources(model.inputs, size)
    for i, offset in enumerate(model.inputs.offset.tolist()):
        own = [
            (law, [(0, j, weight) for _, j, weight in loads])
            for law, loads in sources
            if loads and loads[0][0] == i
        ]
        equations = _core.Equations(_alone(model.system, i))
        setups.append(_core.Setup(equations, [offset], own, 0.0, 1, compiled.clock.check))
    return setups


@cache
def _gauss(count: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _rule(edges: Array, resolution: int) -> tuple[Array, Array]:
    """Increasing times with their weights. The edges are among them, with the weight zero."""
    times, weights = [edges[:1]], [np.zeros(1)]
    for a, b in pairwise(edges.tolist()):
        # A rule converges at this rate if the nearest singularity is the start.
        rate = math.acosh(max((b + a) / (b - a), 3.0))
        nodes, shares = _gauss(math.ceil(1.3 * resolution / rate) + 1 if b - a > 1e-12 * b else 1)
        times.append(np.append(a + (b - a) * nodes, b))
        weights.append(np.append((b - a) * shares, 0.0))
    return np.concatenate(times), np.concatenate(weights)


class Race:
    """Stands in for a `_core.Engine`. The grids run to the end when it is first advanced."""

    def __init__(self, method: FokkerPlanck, launch: Launch) -> None:
        self._method, self._mesh, self._compiled = method, launch.mesh, launch.compiled
        self._system = system = launch.compiled.model.system
        self._setups = _setups(launch.compiled, min(2 ** (9 + method.resolution // 2), 2**15))
        self._exits = [each for each in system.boundaries if each.absorbs]
        self._owners = np.array([each.state for each in self._exits])
        self._order = order_held(len(system.drift))
        self.time = self.work = self.blind = self.excursion = 0.0
        self.note = self.complaint = ""
        self._mixtures = Mixtures(1 + len(self._exits), len(system.drift), self._order)
        self._done = 0
        self._follow(np.zeros(1), np.zeros(1))

    def advance_through(self, times: Sequence[float], most_work: float) -> None:
        if len(times) and times[-1] > self._times[-1]:
            self._look_ahead(most_work)
        if len(times) and self.work <= most_work:
            self.time = times[-1]

    def law(self) -> _core.Law:
        self._compiled.clock.check()
        now = int(np.searchsorted(self._times, self.time, side="right")) - 1
        span, self._done = slice(min(self._done, now), now + 1), now
        exits = np.arange(len(self._exits))
        means = np.repeat(self._means[None, span], 1 + len(exits), axis=0)
        central = np.repeat(self._central[None, span], 1 + len(exits), axis=0)
        means[1 + exits, :, self._owners] = self._levels[:, span]
        central[1 + exits, :, self._owners, 1:] = 0.0
        weights = np.zeros(means.shape[:2])
        weights[0, -1] = self._survival[now].prod()
        weights[1:] = np.maximum(self._rates[span].T, 0.0) * self._weights[span]
        self._mixtures.empty(0)
        self._mixtures.add(weights, means, central)
        points, masses = self._mixtures.points(*self._range)
        self.work += 2e5 + 20.0 * points.size * means.shape[1]
        kept = masses != 0
        arrays = {
            "points": np.ascontiguousarray(points[kept].T),
            "weights": masses[kept] / masses.sum(),
            "fates": np.nonzero(kept)[0] - 1.0,
            "fluxes": self._rates[now : now + 1].copy(),
            "sums": np.zeros((0, 0)),
        }
        return _core.Law.from_arrays(arrays)

    def _look_ahead(self, most_work: float) -> None:
        end, resolution = float(self._mesh[-1]), self._method.resolution
        stops = np.concatenate([_core.stops(setup, end, end) for setup in self._setups])
        edges = np.union1d(self._mesh, stops)
        graded = [b / 2.0 ** np.arange(1, math.log2(b / (a or b / 16))) for a, b in pairwise(edges)]
        edges = np.union1d(edges, np.concatenate(graded))
        most = len(edges) + _MOST_PANELS
        for _ in range(_PASSES):
            self._follow(*_rule(edges, resolution))
            mismatch = self._mismatch(np.searchsorted(self._times, edges, side="right") - 1)
            is_rough = np.abs(mismatch).max(axis=1) > 10 ** (-0.75 * resolution)
            cuts = edges[:-1][is_rough, None] + np.diff(edges)[is_rough, None] * _CUTS
            if not cuts.size or len(edges) + cuts.size > most or self.work > most_work:
                break
            edges = np.union1d(edges, cuts)
        self.blind += float(np.abs(np.cumsum(mismatch, axis=0)).max())

    def _mismatch(self, ends: np.ndarray) -> Array:
        """The relative error of each panel's rule: for each exit, and then for the whole race."""

        def integrals(rates: Array) -> Array:
            return np.add.reduceat(self._weights[:, None] * rates, ends[:-1], axis=0)

        won = integrals(self._rates)
        gaps = integrals(self._fluxes) - np.add.reduceat(self._absorbed[1:], ends[:-1], axis=0)
        # A gap counts for as much as the other states leave of it.
        gaps *= self._others[ends[:-1]] / np.maximum(won.sum(axis=0) + np.abs(gaps).sum(0), _RARE)
        lost = won.sum(axis=1) + np.diff(self._survival[ends].prod(axis=1))
        return np.column_stack([gaps, lost])

    def _follow(self, times: Array, weights: Array) -> None:
        """Run every grid through these times."""
        system, size = self._system, len(self._setups)
        self._times, self._weights, self.blind = times, weights, 0.0
        self._survival, self._means = np.ones((2, len(times), size))
        self._central = np.zeros((len(times), size, self._order + 1))
        self._fluxes, self._absorbed = np.zeros((2, len(times), len(self._exits)))
        self._range = np.array([[math.inf] * size, [-math.inf] * size])
        for state in range(size):
            self._run(state, len(times))
        for exit_, state in enumerate(self._owners.tolist()):
            # A grid is accurate beside what it absorbs in all. If the race is mostly over before
            # that, shorter runs resolve the early part that counts.
            count = len(times)
            while True:
                totals = np.cumsum(self._absorbed[:count, exit_])
                won = self._absorbed[1:, exit_] @ self._others[:-1, exit_]
                if totals[-1] <= _SHORTER * max(won, _RARE):
                    break
                count = int(np.argmax(totals > totals[-1] / _SHORTER)) + 1
                if count == len(totals):
                    break
                self._run(state, count)
        roots, anywhere = [each.level for each in self._exits], np.zeros((size, 1))
        is_moving = any(system.tape[n][0] == "time" for n in ancestors(system.tape, roots))
        at = times if is_moving else times[:1]
        levels = np.hstack([evaluate(system.tape, anywhere, t, roots, system.tables) for t in at])
        self._levels = np.broadcast_to(levels, (len(roots), len(times)))

    def _run(self, state: int, count: int) -> None:
        """Fill the first `count` rows from one grid. `_absorbed` gets the gain of each row."""
        method, times = self._method, self._times[:count].tolist()
        own = np.flatnonzero(self._owners == state)
        setup = self._setups[state]
        grid = _core.fokker_planck(setup, method.resolution, [1], method.moments, times, 0.0)
        for row, t in enumerate(times):
            if t > grid.time:
                grid.advance(t)
            self._read(grid.law(), state, row, own)
        self._absorbed[:count, own] = np.diff(self._absorbed[:count, own], axis=0, prepend=0.0)
        self._central[..., :2] = 1.0, 0.0
        others = [np.delete(self._survival, i, axis=1).prod(axis=1) for i in self._owners]
        self._others = np.column_stack(others)
        self._rates = self._fluxes * self._others
        self.work += grid.work + 3e4 * count
        self.blind += grid.blind
        if grid.excursion > self.excursion:
            self.excursion, self.complaint = grid.excursion, grid.complaint

    def _read(self, law: _core.Law, state: int, row: int, exits: np.ndarray) -> None:
        if len(exits):
            shares = law.shares()
            self._survival[row, state], self._absorbed[row, exits] = max(shares[0], 0.0), shares[1:]
            self._fluxes[row, exits] = law.fluxes()
        places = law.arrays()["points"]
        low, high = self._range[:, state]
        self._range[:, state] = min(low, places.min()), max(high, places.max())
        living = law.survivors() if len(exits) else law
        self._means[row, state] = living.means()[0]
        for power in range(2, self._order + 1):
            self._central[row, state, power] = living.central_moment([0] * power)
