"""The solvers of the core, for many values of the parameters, at any level."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .finding import mixed

Rule = tuple[Array, Array]
"""What is added to the variables, with a row for each point, and the weights of the points."""

FAR_FIELD, OUTSIDE_DOMAIN, SHARP, SINK = 1, 2, 4, 8
"""The bits of the core's doubts."""
_MOST_BOXES = 128
_BATCH = 200_000
"""The starts that one call takes, over all its values of the parameters."""


class Solver:
    levels: Sequence[int]
    seconds: float
    """Nominal, for one value of the parameters at a first level."""
    history: int
    """The number of levels that an estimate of error takes."""
    shares_starts = True
    """Whether one solve serves any number of starts."""

    def __init__(self, passage: _core.Passage, clock: Clock) -> None:
        self.passage, self.clock = passage, clock
        self.doubts = 0

    def tables(self, sheets: Array, starts: Rule, level: int) -> Array:
        """The logarithms for each row of values of the variables, to which `starts` are added."""
        raise NotImplementedError

    def describe(self, level: int) -> str:
        raise NotImplementedError


class Line(Solver):
    levels, seconds, history = range(5), 5e-4, 2

    def tables(self, sheets: Array, starts: Rule, level: int) -> Array:
        shifts, parts = starts[0][:, self.passage.states[0]], []
        step = min(max(_BATCH // len(shifts), 1), 256)
        for first in range(0, len(sheets), step):
            self.clock.check()
            logs, doubts = self.passage.on_line(sheets[first : first + step], shifts, level)
            self.doubts |= int(np.bitwise_or.reduce(doubts))
            parts.append(mixed(np.moveaxis(logs, 1, 0), starts[1]))
        return np.concatenate(parts)

    def describe(self, level: int) -> str:
        return "the backward equation, by its scale and speed integrals"


class Flight(Solver):
    levels, seconds, history = range(5), 5e-4, 2
    shares_starts = False

    def tables(self, sheets: Array, starts: Rule, level: int) -> Array:
        parts = []
        for shift in starts[0]:
            self.clock.check()
            try:
                parts.append(self.passage.in_flight(sheets + shift, level))
            except ModelError as error:  # The forcing swings too often before any exit.
                raise SolverError(str(error)) from None
        return mixed(np.array(parts), starts[1])

    def describe(self, level: int) -> str:
        return "following each path, since there is no noise"


class Surface(Solver):
    # The last level takes 260 MB.
    levels, seconds, history = (23, 32, 45, 63, 88, 123, 172), 0.03, 3

    def __init__(self, passage: _core.Passage, clock: Clock, rtol: float) -> None:
        super().__init__(passage, clock)
        self.is_cut = False
        """Whether the outer nodes of the box are left out, to measure its effect."""
        self._negligible = min(max(0.01 * rtol, 1e-12), 1e-5)
        self._boxes: dict[tuple[bytes, int], _core.PassageSurface] = {}

    def tables(self, sheets: Array, starts: Rule, level: int) -> Array:
        return np.array([self._table(values, starts, level) for values in sheets])

    def describe(self, level: int) -> str:
        points = round(self.levels[level] ** 2, -2)
        return f"the backward equation on a grid of about {points:,} points"

    def _table(self, values: Array, starts: Rule, level: int) -> Array:
        self.clock.check()
        key = values.tobytes(), hash(starts[0].tobytes() + starts[1].tobytes())
        if (box := self._boxes.get(key)) is None:
            points = (values + starts[0])[:, self.passage.states].T
            weights = starts[1].tolist()
            box = _core.PassageSurface(
                self.passage, values.tolist(), points, weights, self._negligible
            )
            if len(self._boxes) >= _MOST_BOXES:
                self._boxes.clear()
            self._boxes[key] = box
        logs = box.exits(self.levels[level], self.is_cut)
        self.doubts |= box.doubts
        at_once = np.full_like(logs, -math.inf)
        with np.errstate(divide="ignore"):
            at_once[:, 0] = np.log(np.maximum(box.at_once, 0.0))
        return mixed(np.array([logs, at_once]), np.ones(2)) if any(box.at_once) else logs
