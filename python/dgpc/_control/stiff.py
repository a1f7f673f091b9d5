"""Sampled runs of a stiff model, whose first levels take implicit steps and the last explicit ones.

The value is still the sum of `sample_plan`, so the implicit levels only take scatter off the
explicit ones, and cannot bias it. Where even a few paths cannot afford explicit steps throughout,
the statistic of such a level is put together from runs with j = 0, 1, ... zooms:

    Q(0) + m0 (Q(1) - Q(0)) + m0 m1 (Q(2) - Q(1)) + ...

where each zoom looks at one piece in m. That holds to first order only, so a share of what it adds
is counted as error. It also fails if a fast state can hop into another well and stay there, which
may happen too seldom for any zoom to meet it. So paths are run twice, once with their quick noise
made far stronger for a few moments. Whatever lasting difference that makes is counted as error too.
"""

from __future__ import annotations

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .._engines.mesh import halved
from .._engines.seam import Problem
from .._engines.settings import Method, changed
from .._engines.stiff_sampling import HALVINGS, graded_mesh
from .plan import Key
from .sample_plan import SamplePlan
from .sampled import SampledTrack

_IMPLICIT = HALVINGS
"""How many levels take implicit steps."""
_FIRST = (9, 7, *[6] * _IMPLICIT)
_ALL = -1
"""Stands for the number of zooms of a run that cuts every step."""
_WINDOW = 64
"""The explicit steps that a scout takes at a stretch, enough for a fast state to change wells."""
_HOT = 3.0
"""With this much noise, a barrier that holds for 1e40 time scales is crossed in the windows."""
_HOPS = (
    "Its paths may hop between wells, and the time is too long to follow them throughout. "
    "Stop earlier, or ask for the stationary law."
)
_ZOOM_DOUBT = 0.2
"""The share of a zoomed correction that may be wrong. A quartic effect is off by up to 0.1."""


@record
class StiffPlan(SamplePlan):
    """The last rung of a key is 0 for implicit steps, and else how many of `zooms` it uses."""

    zooms: tuple[int, ...] = ()
    """There are none if every step is cut."""
    explicit: float = 1.0
    """How many times as costly the first explicit level is as level 0 of the unhalved mesh."""

    def key(self, level: int, power: int, term: int = 0) -> Key:
        depth = (len(self.zooms) or _ALL) if level >= _IMPLICIT else 0
        return self.base + level, (power, level, True, min(max(term, level, 1), _IMPLICIT), depth)

    def zoomed(self, level: int, power: int) -> dict[Key, float]:
        """What the zooms add to the statistic of a level."""
        steps, (*rungs, depth) = self.key(level, power)
        added: dict[Key, float] = {}
        for j in range(depth - 1, 0, -1):
            for key, sign in (((steps, (*rungs, j + 1)), 1), ((steps, (*rungs, j)), -1)):
                added[key] = added.get(key, 0.0) + sign * math.prod(self.zooms[:j])
        return added

    def level(self, level: int, power: int, term: int = 0) -> dict[Key, float]:
        steps, (*rungs, depth) = self.key(level, power, term)
        weights, plain = self.zoomed(level, power), (steps, (*rungs, min(depth, 1)))
        weights[plain] = weights.get(plain, 0.0) + 1
        return weights

    @property
    def bias(self) -> list[float]:
        if len(self.powers) == _IMPLICIT + 2:
            return [0.0] * (_IMPLICIT + 1) + [4 / 3]
        return super().bias

    def wanted(self, errors: Array, room: float) -> Array:
        """Each power is rounded up, and over so many terms that alone would gain a sixth."""
        return super().wanted(errors, 1.15 * room)

    @property
    def costs(self) -> Array:
        costs = super().costs
        gain = 2.0 ** (_IMPLICIT + (0 if self.zooms else self.base))
        costs[_IMPLICIT:] *= max(self.explicit / gain, 1.0)
        return costs


class StiffTrack(SampledTrack):
    _doubt = 0.0
    """What the last zooms may have left out, in units of the tolerance."""

    @property
    def _settings(self) -> Any:
        return self.family.method

    def _first_plan(self) -> SamplePlan:
        return self._priced(StiffPlan(_FIRST, zooms=self._settings.zooms))

    def _priced(self, plan: StiffPlan) -> StiffPlan:
        plan, base = dataclasses.replace(plan, base=0), plan.base
        explicit = sum(map(self._steps, plan.level(_IMPLICIT, 0))) / max(len(self.mesh) - 1, 1)
        return dataclasses.replace(plan, explicit=explicit, base=base)

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (f"It was sampled, with {self.paths:,} paths in implicit steps.",)
        may_hop = isinstance(self.judged, StiffPlan) and self.judged.zooms and self._hops.any()
        return (*notes, _HOPS) if may_hop else notes

    @property
    def shows_fault(self) -> bool:
        """Implicit paths are not true ones."""
        return False

    @property
    def scouted(self) -> float:
        window = _WINDOW * self._settings.substep
        return min(float(window / np.diff(self.mesh).max()), 1.0) if self._settings.zooms else 1.0

    def scouting(self, key: Key) -> tuple[Array, dict[str, Any], float]:
        """With zooms, each step has one window of explicit steps, in its middle."""
        mesh, substep = self.mesh, self._settings.substep
        if self._settings.zooms:
            counts = np.minimum(np.ceil(np.diff(mesh) / substep), _WINDOW)
            lengths = np.minimum(np.diff(mesh) / counts, substep) * (1 - 1e-6)
            windows = [
                middle + length * (np.arange(count + 1) - count / 2)
                for middle, length, count in zip(
                    halved(mesh, 1)[1::2], lengths, counts, strict=True
                )
            ]
            mesh = np.unique(np.concatenate([mesh, *windows]))
        steps = len(mesh) if self._settings.zooms else (mesh[-1] - mesh[0]) / substep
        each = steps * self.cost(key) / 2 ** key[1][0] / self._steps(key)
        return mesh, {"substep": substep, "zooms": self._settings.zooms[:1]}, each

    def method(self, key: Key) -> Method:
        _, (_, halvings, *_, depth) = key
        zooms = self._settings.zooms[: max(depth, 0)]
        substep = self._settings.substep / 2 ** (halvings - _IMPLICIT) if depth else None
        return changed(super().method(key), {"substep": substep, "zooms": zooms})

    def seconds_to_tolerance(self) -> float:
        assert self.plan is not None
        if self.judged is not None:
            return super().seconds_to_tolerance()
        implicit = sum(self.cost(key) for key in self.plan.keys if not key[1][-1])
        gain = math.pow(max(0.03 / max(self.problem.rtol, 1e-9), 1), 1.6)
        return self.cost_to_finish(self.plan) + gain * implicit

    def _choose(self, plan: SamplePlan, errors: Array, bias: float, sure_bias: float) -> None:
        """Every step is cut once that is cheaper than zooms, or they leave too much doubt."""
        super()._choose(plan, errors, bias, sure_bias)
        if not isinstance(self.plan, StiffPlan) or not self.plan.zooms:
            return
        powers = (*self.plan.powers[:_IMPLICIT], *_FIRST[_IMPLICIT:])
        whole = self._priced(dataclasses.replace(self.plan, powers=powers, zooms=()))
        cost = sum(self.cost(key) for key in whole.keys if key[1][-1])
        gains = 2.0 ** np.minimum(self._wanted - plan.powers, 60)
        pairs = zip(gains[_IMPLICIT:], plan.terms[_IMPLICIT:], strict=True)
        zoomed = sum(gain * sum(map(self.cost, term)) for gain, term in pairs)
        is_worse = zoomed > 2 * cost or self._doubt > 0.5
        if is_worse and cost < self.targets.request.max_seconds / 2:
            self.plan = whole
        elif self._hops.any():
            self.plan = None

    def _margin(self, sizes: list[float]) -> float:
        return super()._margin(sizes[_IMPLICIT:])

    def _unseen(self, table: Array, plan: SamplePlan) -> Array:
        assert isinstance(plan, StiffPlan)
        zoomed = plan.zoomed(len(plan.powers) - 1, plan.powers[-1])
        if not zoomed:
            return super()._unseen(table, plan)
        tables = np.array([self.finished[key].table for key in zoomed])
        added = np.abs(np.tensordot(list(zoomed.values()), tables - tables[0], 1))
        with np.errstate(all="ignore"):
            share = np.nan_to_num(added / self.targets.scales(table, central=True), posinf=0.0)
        # It leaves out the response of each statistic to the square of the largest shift.
        second = share.max(axis=1, keepdims=True) ** 2 * self.targets.scales(table, central=True)
        hops = self.targets.implied(table, self._hops, self._hops**2)
        doubts = np.asarray(_ZOOM_DOUBT * added + second + hops)
        with np.errstate(all="ignore"):
            shares = doubts / self.targets.tolerance(
                table, self.mesh, self.times, self.problem.rtol
            )
        self._doubt = float(np.nan_to_num(shares, posinf=0.0).max())
        return doubts

    @cached_property
    def _hops(self) -> Array:
        """By time and variable, the largest lasting move beyond a standard deviation, or zero."""
        compiled, substep, steps = self.problem.compiled, self._settings.substep, np.diff(self.mesh)
        # Shorter steps are near an output time, and their zooms leave little unseen.
        windows = np.where(steps > 8 * _WINDOW * substep, _WINDOW * substep, 0.0)
        windows = np.maximum(0.999 * windows, np.minimum(substep / 2, steps / 3))
        starts = self.mesh[:-1] + (steps - windows) / 2
        mesh = np.append(np.column_stack([self.mesh[:-1], starts, starts + windows]), self.mesh[-1])
        start = self.start_of(StiffPlan(_FIRST).key(0, _FIRST[0]), compiled)
        setup = compiled.setup(start, 2049, compiled.clock.check)
        arguments = setup, mesh.tolist(), self.times.tolist(), 128, 1.0, math.inf, substep
        cold, hot = (
            np.array(_core.scouts(*arguments, (3, _WINDOW), heat)[0])[:, : self.targets.size]
            for heat in (1.0, _HOT)
        )
        with np.errstate(all="ignore"):
            gaps = np.fmin(np.abs(hot - cold), 1e40).max(axis=2)
            floor = cold.std(axis=2) + 1e-6 * np.abs(cold).max(axis=2)
        return np.where(gaps <= floor, 0.0, gaps)

    def _mesh(self, problem: Problem) -> Array:
        return graded_mesh(problem, 1 + 0.13 * self._seed)

    def _steps(self, key: Key) -> float:
        """Of one path."""
        level, (*_, depth) = key
        method: Any = self.method(key)
        parts = np.diff(self.mesh) / 2**level
        if not depth:
            return float(len(parts) * 2**level)
        pieces = np.ceil(parts / method.substep)
        if not method.zooms:
            return float(pieces.sum() * 2**level)
        steps = np.ones(len(parts))
        for count in method.zooms[1:]:
            steps += (np.minimum(pieces, count) - 1) / method.zooms[0]
            pieces = np.ceil(pieces / count)
        return float(steps.sum() * 2**level)

    def _guess(self, key: Key) -> float:
        level, _ = key
        return super()._guess(key) * max(self._steps(key), 1) / math.ldexp(len(self.mesh), level)
