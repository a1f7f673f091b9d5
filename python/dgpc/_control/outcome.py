"""Turns what the tracks found into a solution, with notes on what it lacks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.margins import ALLOWANCE, RIVAL_SLACK
from .._base.system import Array
from .._engines.runs import Run
from .._engines.seam import ANY_ORDER, Problem
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .history import given_law, inherited_bias, refined_ancestors
from .request import Request
from .targets import Targets
from .track import Track, Verdict


class Outcome:
    def __init__(self, problem: Problem, request: Request, targets: Targets) -> None:
        self._problem = problem
        self._model = model = problem.compiled.model
        self._request = request
        self._targets = targets
        self._bias = inherited_bias(model)
        self._inherited = self._bias / request.rtol if request.rtol else 0.0
        self.allowance = ALLOWANCE - min(self._inherited, 0.9)
        """The share of the tolerance that is left for the runs' own error."""
        models = [model, *(law.model for law in refined_ancestors(model))]
        sources = [source for each in models for source in each.inputs.sources]
        self._finite = min([ANY_ORDER, *(source.finite_moments for source in sources)])
        self._known = min([ANY_ORDER, *(source.known_moments for source in sources)])

    def error(self, track: Track, tracks: Sequence[Track]) -> float:
        """The worst, in units of the tolerance."""
        assert track.best is not None
        return float(np.maximum(track.best.errors, _disputed(track.best, tracks)).max())

    def solution(self, track: Track, tracks: Sequence[Track], reason: str | None) -> Answer:
        """`reason` says why refinement stopped short, and is None if it did not."""
        verdict, request = track.best, self._request
        assert verdict is not None
        outputs, weighing = track.outputs.tolist(), verdict.weighing
        finished = [track.finished[key] for key in verdict.plan.keys]
        runs = tuple(each.run.select(outputs) for each in finished)
        disputed = _disputed(verdict, tracks)
        mean_floor = np.maximum(
            weighing.mean_floor[outputs],
            disputed[:, None] * verdict.tolerance[:, : self._targets.size],
        )
        blind = finished[0].trace.blind
        if blind:
            mean_floor += blind * self._targets.scales(verdict.table)[:, : self._targets.size]
        evidence = Evidence(
            verdict.changes,
            weighing.factors[:, outputs],
            np.maximum(weighing.floor[outputs], disputed),
            mean_floor,
            *request.tolerance,
            self._bias + blind + finished[0].trace.discarded * len(track.mesh) * 2 ** runs[0].level,
            int(min(self._finite, self._known, _highest_order(track, runs))),
        )
        result = Result(track.times[outputs], track.mesh, runs, verdict.plan.weights(), evidence)
        faults = self._faults()
        if reason is not None:
            faults.append(self._shortfall(track, tracks, result.times) + " " + reason)
        notes = (*faults, *self._caveats())
        return Answer(self._model, result, not faults, request.tolerance, notes)

    def _faults(self) -> list[str]:
        faults = []
        if self._finite < self._request.order:
            faults.append(f"An input law has no finite moments above order {self._finite:g}.")
        if self._known < self._request.order:
            faults.append(f"An input law is given by moments up to order {self._known:g} only.")
        if self._inherited > 0.9:
            faults.append(
                f"The law that this run continues is only within {self._bias:.1g}; "
                "compute it with a smaller rtol."
            )
        return faults

    def _caveats(self) -> list[str]:
        caveats = []
        if self._known < ANY_ORDER and not self._problem.survey.linear:
            caveats.append(
                "A law given by moments is taken to be their Gauss rule, and the errors leave out "
                "what its higher moments would change."
            )
        if given_law(self._model) is not None:
            caveats.append("The errors leave out that of the fixed method that gave the start.")
        return caveats

    def _shortfall(self, track: Track, tracks: Sequence[Track], times: Array) -> str:
        verdict = track.best
        assert verdict is not None
        when = int(np.maximum(verdict.errors, _disputed(verdict, tracks)).argmax())
        tables = [track.finished[key].table[track.outputs[when]] for key in verdict.plan.keys]
        last = verdict.changes.of(np.array(tables))[0].sum(axis=0)
        with np.errstate(all="ignore"):
            column = int(np.nan_to_num(last / verdict.tolerance[when]).argmax())
        worst = self._targets.describe(column, self._model.system.variables)
        text = (
            f"The estimated error is {self.error(track, tracks):.2g} times the tolerance, "
            f"worst in {worst} at t = {times[when]:g}."
        )
        if not self._request.atol and self._is_tiny(verdict, when, column):
            text += " If that is too small to matter, give atol."
        return text

    @staticmethod
    def _is_tiny(verdict: Verdict, when: int, column: int) -> bool:
        """Whether a statistic is far smaller than it is at other times, or than rounding."""
        allowed = verdict.tolerance[:, column]
        return bool(allowed[when] < max(1e-4 * allowed[np.isfinite(allowed)].max(initial=0), 1e-20))


def _disputed(verdict: Verdict, tracks: Sequence[Track]) -> Array:
    """At each time, the error that the other families' results imply at least."""
    disputed = np.zeros(len(verdict.errors))
    for track in tracks:
        if track.best is not None and track.best is not verdict and track.is_healthy:
            with np.errstate(all="ignore"):
                reach = RIVAL_SLACK * track.best.errors[:, None] * track.best.tolerance
                gap = (np.abs(track.best.table - verdict.table) - reach) / verdict.tolerance
            disputed = np.maximum(disputed, np.nan_to_num(gap, posinf=1e100).max(axis=1))
    return disputed


def _highest_order(track: Track, runs: Sequence[Run]) -> int:
    assert track.best is not None
    compared = np.abs(track.best.changes.last).sum(axis=0)
    methods = [run.method for run, used in zip(runs, compared, strict=True) if used]
    return track.engine.highest_order(methods or [runs[0].method], track.family)


def unchecked(
    model: Model, tracks: Sequence[Track], request: Request, reason: str, only: Track | None
) -> Answer | None:
    """The run that got furthest, or else the latest of the track `only`. Nothing is resolved."""
    candidates = []
    for track in tracks if only is None else [only]:
        runs = [each.run for each in track.finished.values()] if only is None else []
        if track.latest is not None:
            key, trace = track.latest
            runs.append(Run(track.method(key), key[0], tuple(trace.laws)))
        for run in runs:
            outputs = [i for i in track.outputs.tolist() if i < len(run.laws)]
            candidates.append((outputs, run, track))
    if not any(outputs for outputs, _, _ in candidates):
        return None
    outputs, run, track = max(candidates, key=lambda each: (len(each[0]), each[1].level))
    result = Result(
        track.times[outputs], track.mesh, (run.select(outputs),), np.ones(1), "unchecked"
    )
    notes = (f"Too few runs finished to estimate any error. {reason}",)
    return Answer(model, result, False, request.tolerance, notes)
