"""The invariant measure from an engine that computes the limit of long times directly.

Error control refines the limit as it would any other answer. The engine then follows the model over
growing times, which shows how long the limit takes to reach. Unless the engine is exact by
construction, sampled paths check it. They start from the model's initial values if they can reach
the limit from there. Otherwise they start from the limit, and must leave it unchanged.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.history import given_law, start_of_fixed_run
from .._control.race import control
from .._control.request import Request
from .._control.sampled import SampledTrack
from .._control.targets import Targets
from .._control.track import Track, Verdict
from .._control.witness import Witness
from .._engines.compiled import Compiled
from .._engines.forever import FOREVER
from .._engines.ladder import Family
from .._engines.registry import ENGINES, engine_of
from .._engines.runs import OverBudget, Stepper
from .._engines.seam import Problem
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.evidence import Evidence
from .mixing import other_wells
from .scales import first_look
from .watch import Watch

_TIMES = np.array([FOREVER])
_SHARE = 0.3
"""Of the tolerance, for a limit that is not exact. The rest is left to runs that continue it."""
_RULE_MARGIN = 10.0
"""A limit has a pole where a rate vanishes. Rules in the parameters then converge so unevenly that
two of them can agree six times better than either is right, as for a rate with a gamma law."""
_NEAR = 1e-3
"""A law within this share of the limit's scale has reached it, as far as paths could tell."""
_EXACTLY = 1e-9
"""The same for an exact engine, whose horizon other engines may have to solve up to."""
_GROWTH = 2.7
"""From one look at the law to the next. It is no whole number, so that no period fits it."""
_WALKABLE, _EXTREME, _LATEST = 500.0, 1e5, 1e14
"""In the model's time scale: how far paths go cheaply, what deserves a note, and where rounding
hides any further change."""
_UNCHANGED_FOR = 30.0
"""Time scales in which paths from a wrong law would have left it."""
_GRACE = 0.5
"""Seconds that the check of a limit gets, even if computing it took all the time."""
_MOST_WORK = 0.2
"""Nominal seconds for following the law. The limit does not depend on how far that gets."""


def limit_families(compiled: Compiled, request: Request) -> Iterator[Family]:
    """The first of each engine that offers the limit for this model."""
    given = given_law(compiled.model)
    problem = Problem(compiled, _TIMES, request.rtol, request.order, given)
    for engine in ENGINES:
        if not given or engine.can_continue(given):
            yield from engine.offers(problem)[:1]


def coarsest(family: Family) -> Method:
    return family.at(0, (0,) * len(family.axes), _TIMES)


class Limit:
    """`unit` is the model's time scale at its start."""

    def __init__(self, compiled: Compiled, request: Request, family: Family, unit: float) -> None:
        self._compiled = compiled
        self._request = request
        self._family = family
        self._unit = unit
        self._watch = Watch(compiled.model.system.variables, 2)
        self.engine = engine_of(family.method)

    def solve(self) -> Answer:
        """Raises SolverError if the engine finds no limit."""
        compiled, request = self._compiled, self._request
        margin = _RULE_MARGIN if self._watch.size > len(compiled.model.names) else 1.0
        share = (1.0 if self._family.is_exact else _SHARE) / margin
        inner = dataclasses.replace(request, rtol=share * request.rtol, atol=share * request.atol)
        answer = control(compiled.model, _TIMES, inner, compiled.clock, [self.engine])
        notes = tuple(note.replace(f" at t = {FOREVER:g}", "") for note in answer.notes)
        answer = dataclasses.replace(
            answer, tolerance=request.tolerance, notes=notes, stationary=True
        )
        if not isinstance(evidence := answer.result.evidence, Evidence):
            return answer
        widened = {k: margin * getattr(evidence, k) for k in ("factors", "floor", "mean_floor")}
        stated = {name: margin * errors for name, errors in (evidence.stated or {}).items()}
        if margin > 1:  # Unless the rules agree to rounding, half the tolerance is kept in hand.
            least = np.minimum(0.5 / share, margin**3 * evidence.floor)
            widened["floor"] = np.maximum(widened["floor"], least)
            if stated:
                sizes = answer.result.tallied("sizes").value
                stated["watched"] = np.maximum(stated["watched"], least * inner.rtol * sizes)
            if not answer.converged and self._relative_error(answer) > _NEAR:
                return in_doubt(answer, " ".join(notes))
        evidence = dataclasses.replace(evidence, stated=stated or None, **widened)
        answer = dataclasses.replace(
            answer, result=dataclasses.replace(answer.result, evidence=evidence)
        )
        compiled.clock.seconds += max(_GRACE - compiled.clock.remaining, 0.0)
        try:
            return self._with_horizon(answer) if self._family.is_exact else self._checked(answer)
        except OutOfTime:
            if self._family.is_exact:
                return answer
            return in_doubt(answer, "Time ran out before it was checked; raise max_seconds.")

    def stands_still(self) -> bool:
        """Whether the law stops moving from this start, though from others it might not."""
        if not self._family.is_exact:
            return False
        times = self._unit * np.array([0.0, 1e6, 1.37e6, 1e9])
        try:
            stepper = self._stepper(coarsest(self._family), times, math.inf)
            table = np.array([self._row(stepper, t) for t in times])
        except (ModelError, SolverError):
            return False
        return bool(self._gaps(table[1], table[2:], table[0]).max() < _NEAR / 10)

    def _with_horizon(self, answer: Answer) -> Answer:
        """The mesh keeps the time at which engines without a limit can stop instead."""
        result = answer.result
        time, gaps, _ = self._approach(result.method, answer.law, _EXACTLY, _LATEST * self._unit)
        if not gaps.max() <= _EXACTLY:
            return answer
        # Two moments can be right from the start while the shape is not.
        mesh = np.array([0.0, max(time, 20 * self._unit), FOREVER])
        return dataclasses.replace(answer, result=dataclasses.replace(result, mesh=mesh))

    def _checked(self, answer: Answer) -> Answer:
        compiled, result = self._compiled, answer.result
        fixed = dataclasses.replace(answer, result=dataclasses.replace(result, evidence="fixed"))
        settled = Compiled(compiled.model.continuing(fixed), compiled.clock, compiled.threads)
        unit = (
            first_look(settled.survey)[1]
            if answer.law.variances()[: len(answer.names)].any()
            else self._unit
        )
        # A coarse run shows the time well enough, if it is compared with a limit as coarse.
        coarse = coarsest(self._family)
        stepper = self._stepper(coarse, np.array([0.0, FOREVER]), math.inf)
        stepper.advance([FOREVER])
        time, gaps, row = self._approach(coarse, stepper.core.law(), _NEAR, _EXTREME * unit)
        notes = answer.notes
        if time >= _EXTREME * unit and gaps.max() > 10 * _NEAR:
            column = int(gaps.argmax())
            notes += (
                f"This law takes an extremely long time to reach: at t = {time:.3g}, "
                f"{self._watch.describe(column)} is still about {row[column]:.2g}. "
                "solve gives the law at earlier times.",
            )
        # With several states a grid holds only the region that paths reach, and so do the paths.
        sds = np.sqrt(np.abs(answer.law.variances()))
        is_random = sds > 1e-12 * np.abs(answer.law.means())
        if is_random[: len(answer.names)].sum() > 1 and answer.law.degree is None:
            horizon = min(max(time, 10 * unit), _UNCHANGED_FOR * unit)
            sds = np.where(is_random, sds, np.inf)
            if reason := other_wells(compiled.unwatched(), answer.law, sds, unit / 2, horizon):
                return in_doubt(answer, reason)
        is_walkable = gaps.max() <= _NEAR and time <= _WALKABLE * min(unit, self._unit)
        agrees, checker = False, ""
        if is_walkable:
            agrees, checker = self._witness(compiled, answer, time)
            checker += f", followed from the start to t = {time:.3g}"
        if not agrees:  # The moments of paths that die out can lag far behind their law.
            agrees, checker = self._witness(settled, answer, _UNCHANGED_FOR * unit)
            checker += ", which start from this law and leave it unchanged"
        if not agrees:
            return in_doubt(answer, "Sampled paths that start from this law do not keep to it.")
        # A run that starts from this law's points inherits its error as a bias.
        evidence = result.evidence
        assert isinstance(evidence, Evidence)
        # It replaces the floor, which it covers, so that the error is not counted twice.
        bias = max(evidence.bias, min(self._relative_error(answer), 1.0))
        floors = {k: 0 * getattr(evidence, k) for k in ("floor", "mean_floor") if bias < 1}
        evidence = dataclasses.replace(evidence, bias=bias, **floors)
        result = dataclasses.replace(result, evidence=evidence)
        return dataclasses.replace(answer, result=result, notes=notes, checked_by=checker)

    def _relative_error(self, answer: Answer) -> float:
        values, errors = (part[0] for part in self._watch.estimate(answer.result, 2))
        return float(self._gaps(values, values + errors, values).max())

    def _approach(
        self, method: Method, limit: _core.Law, near: float, latest: float
    ) -> tuple[float, Array, Array]:
        """Follow the law until it is `near` the limit: the time, the gaps and the statistics."""
        count = max(math.ceil(math.log(latest / self._unit, _GROWTH)), 1) + 1
        times = np.append(0.0, self._unit * _GROWTH ** np.arange(1.0, count + 1))
        target = np.append(limit.means(), limit.variances())
        time, gaps, row, peak = 0.0, np.full(len(target), math.inf), target, np.abs(target)
        with contextlib.suppress(OverBudget, ModelError, SolverError):
            stepper = self._stepper(method, times, _MOST_WORK)
            for t in times[1:].tolist():
                row, time = self._row(stepper, t), t
                peak = np.maximum(peak, np.abs(row))
                gaps = self._gaps(target, row, peak)
                if gaps.max() <= near:
                    break
        return time, gaps, row

    def _stepper(self, method: Method, times: Array, budget: float) -> Stepper:
        compiled = self._compiled.unwatched()
        return Stepper(compiled, method, times, start_of_fixed_run(compiled, method), budget)

    def _row(self, stepper: Stepper, t: float) -> Array:
        self._compiled.clock.label = f"settling, t = {t:.3g}"
        stepper.advance([t])
        law = stepper.core.law()
        return np.append(law.means(), law.variances())

    @staticmethod
    def _gaps(target: Array, rows: Array, peak: Array) -> Array:
        """Relative to each mean and variance of `target`, or of `peak` where those vanish."""

        def scales(row: Array) -> Array:
            means, variances = np.split(np.abs(row), 2)
            return np.append(np.hypot(means, np.sqrt(variances)), variances + (1e-9 * means) ** 2)

        own = scales(target)
        sizes = np.where(np.abs(target) + own > 1e-15 * scales(peak), own, scales(peak))
        return np.asarray(np.abs(rows - target) / (sizes + 1e-300))

    def _witness(self, compiled: Compiled, answer: Answer, time: float) -> tuple[bool, str]:
        """Whether paths that are followed up to `time` have the answer's moments, and how many."""
        request = dataclasses.replace(self._request, order=2)
        problem = Problem(compiled, np.array([time]), request.rtol, 2, given_law(compiled.model))
        family = next(f for e in ENGINES if e.samples for f in e.offers(problem))
        targets = Targets(compiled.model.system, request)
        table = targets.table([answer.law])
        scales = targets.scales(table)
        tolerance = np.where(scales > 0, max(10 * _NEAR, request.rtol) * scales, 1e-300)
        tolerance[:, targets.tallied][:, targets.tallies.columns("sizes")] = math.inf
        verdict = Verdict(
            table, tolerance, np.ones(1), 0 * table, (answer.law,), lambda: answer.result, ()
        )
        witness = Witness(SampledTrack(family, problem, targets), _complete)
        witness.prepare(math.inf)
        witness.confirm(verdict, _MOST_WORK)
        agrees = witness.track.best is not None and witness.dispute(verdict) is None
        return agrees, witness.describe()


def _complete(track: Track[Any]) -> None:
    for key in track.missing(track.plan):
        track.run(key, math.inf)
        if key not in track.finished:
            return
    track.judge()


def in_doubt(answer: Answer, reason: str) -> Answer:
    """The same values, with no error claimed for any of them."""
    result = dataclasses.replace(answer.result, evidence="unchecked")
    return dataclasses.replace(
        answer, result=result, converged=False, notes=(reason,), checked_by=""
    )
