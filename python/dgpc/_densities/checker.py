"""New sampled paths for a law, made when a question first needs them and kept for later ones."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .._expressions.tape import operands
from .limits import levels_of
from .paths import Paths, Sample

if TYPE_CHECKING:
    from .._statistics.again import Reruns
    from .._statistics.answer import Answer

_FIRST, _CLOSER = (0.15, 2**15), (2.5, 2**18)
"""The nominal seconds and the most paths of a check, and of paths that may have to answer."""
_OPTIONAL, _NEEDED = 1.0, 20.0
"""The most that the fewest paths may cost, where there is an answer without them and where not."""
_MOST_WORK, _MOST_LIMIT = 1 / 8, 1 / 3
"""The shares of a question's time that these may not exceed."""
_MOST_LEVELS = 6
_ENOUGH = 2000
"""Fewer paths could not show how slowly their own bias falls."""
_GROUPS = 16
_WIDE = 2.5
"""A function such as sin or tanh has fine features if its argument's sd is above this."""
_BENDS, _JUMPS = {"abs", "min", "max"}, {"step", "sign", "floor", "table"}
_SCALED = frozenset(("sin", "cos", "tan", "tanh", "atan", "erf", "exp", "asinh"))

Levels = dict[tuple[object, ...], int]
"""The level of the steps that suited each expression and effort. All output times share it."""


class Checker:
    def __init__(self, answer: Answer, runs: Reruns, index: int, levels: Levels) -> None:
        """`index` is that of the answer's time among those of the runs."""
        self.runs = runs
        self._index = index
        self._levels = levels
        self._answer = answer
        self._system = answer.model.system
        self._t = answer.t
        self._paths: dict[tuple[object, ...], Paths] = {}
        self._samples: dict[tuple[object, ...], tuple[Sample | None, int]] = {}

    def first(self, nodes: Nodes, *, is_needed: bool = True) -> Sample | None:
        """None if no paths can be had, or the expression is not finite on them."""
        found = self._balanced(nodes, _FIRST, 0, _OPTIONAL)[0]
        return found or (self._balanced(nodes, _FIRST, 0, _NEEDED)[0] if is_needed else None)

    def closer(self, nodes: Nodes) -> Sample | None:
        """With about ten times the work."""
        level = self._balanced(nodes, _FIRST, 0, _OPTIONAL)[1]
        return self._balanced(nodes, _CLOSER, level, _NEEDED)[0]

    @property
    def has_kinks(self) -> bool:
        """Whether the equations have a kink or a jump in any variable."""
        reads: list[bool] = []
        for node in self._system.tape:
            reads.append(node[0] == "variable" or any(reads[each] for each in operands(node)))
            if reads[-1] and node[0] in _BENDS | _JUMPS:
                return True
        return False

    def is_rough(self, sample: Sample) -> bool:
        """Whether the equations have features that are fine beside the law, which a fit may miss.

        Those are kinks that the paths cross, and functions that span many of their own scales.
        """
        system, points = self._system, sample.paths.arrays[0]["points"]
        tape, some = system.tape, points[:, :: max(points.shape[1] // 2000, 1)]
        values = np.nan_to_num(evaluate(tape, some, self._t, range(len(tape)), system.tables))
        with np.errstate(all="ignore"):
            for number, (operation, a, b, _) in enumerate(tape):
                if operation in _BENDS:
                    sides = values[a] > (0 if operation == "abs" else values[b])
                    if sides.any() != sides.all():
                        return True
                elif operation in _JUMPS:
                    if np.ptp(values[number]) > 0:
                        return True
                elif operation in _SCALED and values[a].std() > _WIDE:
                    return True
        return False

    def _balanced(
        self, nodes: Nodes, effort: tuple[float, int], level: int, limit: float
    ) -> tuple[Sample | None, int]:
        """Shorter steps take the place of paths for as long as their bias is the larger error."""
        key = nodes, effort, limit
        limits = levels_of(self._system, nodes, self._t)
        if key not in self._samples and key in self._levels:
            paths = self._at(effort, self._levels[key], limit)
            found = None if paths is None else paths.sample(nodes, self._t, limits)
            self._samples[key] = found, self._levels[key]
        if key not in self._samples:
            best: tuple[Sample | None, int] = None, level
            while level <= _MOST_LEVELS:
                if (paths := self._at(effort, level, limit)) is None:
                    if best[0] is not None or level >= 2:
                        break
                    level += 2  # The first steps may have been unstable.
                    continue
                sample = paths.sample(nodes, self._t, limits)
                if best[0] and sample and not _is_better(sample, best[0]):
                    break
                best = sample, level
                if sample is None or sample.excess_bias < 0.5:
                    break
                level += 1 if sample.excess_bias < 4 else 2
            self._samples[key], self._levels[key] = best, best[1]
        return self._samples[key]

    def _at(self, effort: tuple[float, int], level: int, limit: float) -> Paths | None:
        if (effort, level) not in self._paths:
            seconds = self.runs.seconds
            work, limit = min(effort[0], _MOST_WORK * seconds), min(limit, _MOST_LIMIT * seconds)
            if (runs := self.runs.paths(work, effort[1], level, limit)) is None:
                return None
            laws = [run.laws[self._index] for run in runs]
            self._paths[effort, level] = Paths.of_levels(laws, _GROUPS, self._answer.is_conditional)
        return self._paths[effort, level]


def _is_better(finer: Sample, coarser: Sample) -> bool:
    return finer.count >= _ENOUGH and finer.looseness <= coarser.looseness
