"""Turns what the tracks found into a solution, with notes on what it lacks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._answers.solution import Solution
from .._base.system import Array
from .._engines.runs import Run
from .._model.sde import SDE
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .history import given_law, inherited_bias, refined_ancestors
from .request import Request
from .targets import Targets
from .track import Track, Verdict

_ANY_ORDER = 1000
_RIVAL_SLACK = 3.0
"""Another family contradicts a result by what lies beyond this many of its own errors."""


class Outcome:
    def __init__(self, model: SDE, request: Request, targets: Targets) -> None:
        self.linear = False
        self._model = model
        self._request = request
        self._targets = targets
        self._bias = inherited_bias(model)
        self._inherited = self._bias / request.rtol if request.rtol else 0.0
        self.allowance = 0.98 - min(self._inherited, 0.9)
        """The share of the tolerance that is left for the runs' own error."""
        models = [model, *(law._model for law in refined_ancestors(model))]
        sources = [source for each in models for source in each._inputs.sources]
        self._finite = min([_ANY_ORDER, *(source.finite_moments for source in sources)])
        self._known = min([_ANY_ORDER, *(source.known_moments for source in sources)])

    def error(self, track: Track, tracks: Sequence[Track]) -> float:
        """The worst, in units of the tolerance."""
        assert track.best is not None
        return float(np.maximum(track.best.errors, _disputed(track.best, tracks)).max())

    def solution(self, track: Track, tracks: Sequence[Track], reason: str | None) -> Solution:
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
        evidence = Evidence(
            verdict.changes,
            weighing.factors[:, outputs],
            np.maximum(weighing.floor[outputs], disputed),
            mean_floor,
            *request.tolerance,
            self._bias + finished[0].trace.discarded * len(track.mesh) * 2 ** runs[0].level,
            int(min(self._finite, self._known, _highest_order(runs, verdict))),
        )
        result = Result(track.times[outputs], track.mesh, runs, verdict.plan.weights(), evidence)
        faults = self._faults()
        if reason is not None:
            faults.append(self._shortfall(track, tracks, result.times) + " " + reason)
        notes = (*faults, *self._caveats())
        return Solution(
            self._model, result, converged=not faults, tolerance=request.tolerance, notes=notes
        )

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
        if self._known < _ANY_ORDER and not self.linear:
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
        worst = self._targets.describe(column, self._model._system.variables)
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
                reach = _RIVAL_SLACK * track.best.errors[:, None] * track.best.tolerance
                gap = (np.abs(track.best.table - verdict.table) - reach) / verdict.tolerance
            disputed = np.maximum(disputed, np.nan_to_num(gap, posinf=1e100).max(axis=1))
    return disputed


def _highest_order(runs: Sequence[Run], verdict: Verdict) -> int:
    """A chaos of degree L holds moments to order 2L + 1, and two must hold one to be compared."""
    compared = np.abs(verdict.changes.last).sum(axis=0)
    methods = [run.method for run, used in zip(runs, compared, strict=True) if used]
    degrees = [getattr(method, "state_degree", _ANY_ORDER) for method in methods]
    is_refined = any(axis.name == "degree" for axis in verdict.plan.family.axes)
    return min(degrees) * 2 + is_refined


def unchecked(
    model: SDE, tracks: Sequence[Track], request: Request, reason: str, only: Track | None
) -> Solution | None:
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
    return Solution(model, result, converged=False, tolerance=request.tolerance, notes=notes)
