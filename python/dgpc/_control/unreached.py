"""What sampled paths may have missed of a boundary or a watched expression.

Groups that all miss an event agree, so their spread says nothing of it. An event that none of N
paths has met may still have the probability UNSAMPLED / N, and that is added to every probability.
What such an event would do to an expression is learnt from scouts, whose noise and inputs are
wider than the model's (see `rare`). Only a boundary that even the scouts miss is taken to be out of
reach.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.margins import RARE_DEVIATE, ROUNDING, UNSAMPLED
from .._base.system import Array, System
from .._expressions.evaluation import evaluate
from .._statistics.evidence import UNBOUNDED
from .._statistics.sampling import normal_quantile, normal_tail
from .targets import Targets

_HEATS = (3.0, 2.0, 1.4)
"""The first finds what has a probability of 1e-9. The others are for when it takes too long."""
_SCOUTS = 256
_RANKS = np.array([1, 2, 4, 8, 16, 32, 64, 128])
"""The scouts, counted from the largest value of an expression, that stand for its tail."""
_HAIR = 1e-4
"""As a share of a variable's spread among the scouts."""
_CROWD = 0.02
"""A smooth density puts a fiftieth of this share of the scouts within a hair of any value."""
_FEW = 30.0
"""Fewer survivors than this do not show their own spread."""
_SURVIVORS_TAIL = 10.0
"""An unseen survivor may hold this many times its share of a moment: three deviations, squared."""


def with_total(each: Array) -> Array:
    """The sum over the boundaries, and then each, along the last axis."""
    return np.concatenate([each.sum(axis=-1, keepdims=True), each], axis=-1)


class Unreached:
    """`most_work` is what the scouts may take, in the engines' nanoseconds for each path."""

    def __init__(
        self, system: System, setup: _core.Setup, mesh: Array, times: Array, most_work: float
    ) -> None:
        self._mesh, self._times, size = mesh, times, len(system.variables)
        watched = len(system.watched)
        self._heights = np.full((len(times), watched, len(_RANKS)), UNBOUNDED)
        self._chances = np.ones(len(_RANKS))
        self._ranges = np.zeros(size)
        self._is_fixed_start = False
        self._is_near = np.ones(len(system.exits), bool)
        self._is_condition = np.array([_is_condition(system, node) for node in system.watched])
        self._is_touched = np.zeros(watched, bool)
        for heat in _HEATS:
            points = mesh.tolist(), [mesh[0], *times[times > mesh[0]].tolist()]
            found, absorbed = _core.scouts(setup, *points, _SCOUTS, heat, most_work * _SCOUTS + 2e7)
            if found:
                break
        else:
            return
        places = np.array(found)[:, :size]
        self._ranges = np.nan_to_num(
            np.fmax.reduce(places, axis=(0, 2)) - np.fmin.reduce(places, axis=(0, 2))
        ) / (2 * heat)
        self._is_fixed_start = bool((places[0] == places[0, :, :1]).all())
        if heat == _HEATS[0] and np.isfinite(places).all():
            self._is_near = np.array(absorbed) > 0
        if watched:
            rows = zip(places[-len(times) :], times, strict=True)
            values = [evaluate(system.tape, x, t, system.watched, system.tables) for x, t in rows]
            sizes = np.sort(np.fmin(np.nan_to_num(np.abs(values)), UNBOUNDED), axis=2)
            self._heights = sizes[:, :, -_RANKS]
            self._is_touched = self._touched(system, places[-1])
            # Each rank stands for the values from the next one up.
            deviates = [-heat * normal_quantile(min(2 * r / _SCOUTS, 0.5)) for r in _RANKS]
            self._chances = np.array([normal_tail(RARE_DEVIATE * z) for z in deviates])

    def _touched(self, system: System, places: Array) -> np.ndarray:
        """Marks the conditions that many scouts miss by a hair's breadth, though not by rounding.

        Such paths crowd against an edge that their steps cannot reach, where true paths may.
        """

        def flips(nudges: Array) -> np.ndarray:
            lower, upper = (
                evaluate(system.tape, x, self._times[-1], system.watched, system.tables)
                for x in (places - nudges, places + nudges)
            )
            return np.asarray(np.abs(upper - lower) > 0.5)

        places = places[:, np.isfinite(places).all(axis=0)]
        if not places.size:
            return np.zeros(len(system.watched), bool)
        ends = np.sort(places)[:, [places.shape[1] // 10, -1 - places.shape[1] // 10]]
        is_close = flips(_HAIR * np.diff(ends)) & ~flips(ROUNDING * np.abs(places) + 1e-300)
        return np.asarray(self._is_condition & (is_close.mean(axis=1) > _CROWD))

    def doubts(
        self, targets: Targets, table: Array, chance: float, rarest: float, spacings: Array
    ) -> Array:
        """An absolute error for each entry, if an event of this `chance` may have been missed.

        `spacings` are those of the points in time on which the fluxes rest.
        """
        tallies = targets.tallies
        doubts, parts = np.zeros_like(table), tallies.parts
        own, figures = doubts[:, targets.tallied], table[:, targets.tallied]
        if tallies.watched:
            own[:, parts["watched"]] = self._of_watched(figures[:, parts["sizes"]], chance)
        if tallies.exits:
            is_near = self._is_near | (figures[-1, parts["absorbed"]][1:] != 0)
            each = np.minimum(with_total(np.where(is_near, chance, 0.0)), chance)
            own[:, parts["absorbed"]] = np.maximum(each, rarest / 2)
            own[:, parts["survival"]] = each[0]
            own[:, parts["flux"]] = each / spacings
            survival = figures[:, parts["survival"]]
            share, given = each[0] / np.maximum(survival, chance), tallies.columns("survivors")
            own[:, given] = _SURVIVORS_TAIL * share * tallies.scales(figures)[:, given]
            own[:, parts["survivors_watched"]] += (
                own[:, parts["watched"]] * (share + chance) / chance
            )
            is_gone = survival[:, 0] < _FEW / UNSAMPLED * chance
            own[np.ix_(is_gone, given)] = UNBOUNDED
            # The last survivors may hold all the variance of a state that ends on one level.
            lone = chance * is_gone[:, None] * self._ranges
            moments = targets.implied(table, lone, lone * self._ranges)
            doubts[:, : targets.tallied.start] = moments[:, : targets.tallied.start]
        doubts[(self._times == self._mesh[0]) & self._is_fixed_start] = 0.0
        return np.fmin(doubts, UNBOUNDED)

    def _of_watched(self, sizes: Array, chance: float) -> Array:
        """The sum over the tail that the paths do not reach."""
        steps = np.diff(np.minimum(self._chances, chance), prepend=0.0)
        tails = np.where(self._is_condition, chance, self._heights @ steps) + self._is_touched
        # A narrow event can slip between the scouts at one time, and show its height at another.
        highest = self._heights.max(axis=(0, 2))
        unmet = np.where(
            highest > 0, chance * highest, np.where(sizes == 0, UNBOUNDED, _FEW * sizes)
        )
        return np.asarray(np.where(tails > 0, tails, unmet))


def _is_condition(system: System, node: int) -> bool:
    """Whether it is made of comparisons alone, so that its size is about 1 at most."""
    operation, a, b, value = system.tape[node]
    if operation in ("mul", "gate", "add", "sub", "min", "max"):
        return _is_condition(system, a) and _is_condition(system, b)
    return operation == "step" or (operation == "constant" and value in (0.0, 1.0))
