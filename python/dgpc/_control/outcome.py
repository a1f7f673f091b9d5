"""Turns what the tracks found into an answer, with notes on what it lacks."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.margins import ALLOWANCE
from .._engines.runs import Run
from .._engines.seam import ANY_ORDER, Problem
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.evidence import UNBOUNDED, Evidence
from .._statistics.result import Result
from .history import given_law, inherited_bias, refined_ancestors
from .request import Request
from .scrutiny import Scrutiny
from .tallied import notes_on_tallies, remnant_doubts, stated_errors
from .targets import Targets
from .track import Track, Verdict

_REMNANT = (
    "Where nearly all paths have stopped at one level, the little variance that is left has a "
    "wider tolerance."
)


class Outcome:
    def __init__(self, problem: Problem, targets: Targets, scrutiny: Scrutiny) -> None:
        self._problem = problem
        self._model = model = problem.compiled.model
        self._request = request = targets.request
        self._targets = targets
        self._scrutiny = scrutiny
        self._bias = inherited_bias(model)
        self._inherited = self._bias / request.rtol if request.rtol else 0.0
        self.allowance = ALLOWANCE - min(self._inherited, 0.9)
        """The share of the tolerance that is left for the runs' own error."""
        models = [model, *(law.model for law in refined_ancestors(model))]
        sources = [source for each in models for source in each.inputs.sources]
        self._finite = min([ANY_ORDER, *(source.finite_moments for source in sources)])
        self._known = min([ANY_ORDER, *(source.known_moments for source in sources)])

    def error(self, track: Track[Any]) -> float:
        """The worst, in units of the tolerance."""
        return float(self._scrutiny.errors(track).max())

    def answer(self, track: Track[Any], reason: str | None) -> Answer:
        """`reason` says why refinement stopped short, and is None if it did not."""
        verdict, finding, size = track.best, self._scrutiny.finding(track), self._targets.size
        assert verdict is not None
        result = verdict.result()
        evidence, disputed = result.evidence, self._scrutiny.rivalry(verdict)
        assert isinstance(evidence, Evidence)
        mean_floor = np.maximum(
            evidence.mean_floor, disputed[:, None] * verdict.tolerance[:, :size]
        )
        doubts = evidence.variance_doubts
        if (remnant := remnant_doubts(self._targets, verdict)) is not None:
            doubts = remnant + (0.0 if doubts is None else doubts)
        if finding.doubts is not None:
            mean_floor = mean_floor + finding.doubts[:, :size]
            doubts = self._targets.variances(finding.doubts) + (0.0 if doubts is None else doubts)
        evidence = dataclasses.replace(
            evidence,
            floor=np.maximum(evidence.floor, disputed),
            mean_floor=np.fmin(mean_floor, UNBOUNDED),
            bias=self._bias + evidence.bias,
            highest_order=int(min(self._finite, self._known, evidence.highest_order)),
            variance_doubts=None if doubts is None else np.fmin(doubts, UNBOUNDED),
            stated=stated_errors(track, evidence, disputed, finding.doubts, self._bias),
        )
        faults = self._faults()
        if reason is not None:
            faults.append(" ".join(filter(None, [self._shortfall(track), finding.reason, reason])))
        notes = (*faults, *self._caveats(), *track.notes, *(verdict.remarks or finding.remarks))
        notes += (_REMNANT,) * (remnant is not None)
        result = dataclasses.replace(result, evidence=evidence)
        notes += notes_on_tallies(
            self._model, result, self._request, " ".join(notes), is_met=not faults
        )
        tolerance, seconds = self._request.tolerance, self._request.max_seconds
        return Answer(
            self._model, result, not faults, tolerance, notes, False, finding.checked_by, seconds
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
        if self._known < ANY_ORDER and not self._problem.survey.linear:
            caveats.append(
                "A law given by moments is taken to be their Gauss rule, and the errors leave out "
                "what its higher moments would change."
            )
        if given_law(self._model) is not None:
            caveats.append("The errors leave out that of the fixed method that gave the start.")
        return caveats

    def _shortfall(self, track: Track[Any]) -> str:
        verdict, doubts = track.best, self._scrutiny.finding(track).doubts
        assert verdict is not None
        errors = self._scrutiny.errors(track)
        if errors.max() <= self.allowance:
            return "The runs agree within the tolerance, but the checks of that did not finish."
        when = int(errors.argmax())
        own = verdict.changes[when] + (0.0 if doubts is None else doubts[when])
        with np.errstate(all="ignore"):
            column = int(np.nan_to_num(own / verdict.tolerance[when]).argmax())
        size = f"{errors[when]:.2g} times" if errors[when] < UNBOUNDED else "far above"
        text = (
            f"The estimated error is {size} the tolerance, worst in "
            f"{self._targets.describe(column, self._model.definition.watched)} "
            f"at t = {self._problem.times[when]:g}."
        )
        if not self._scrutiny.finding(track).checked_by:
            text += " Time ran out before it was checked, so its errors may miss a rare event."
        if not self._request.atol and self._is_tiny(verdict, when, column):
            text += " If that is too small to matter, give atol."
        return text

    @staticmethod
    def _is_tiny(verdict: Verdict, when: int, column: int) -> bool:
        """Whether a statistic is far smaller than it is at other times, or than rounding."""
        allowed = verdict.tolerance[:, column]
        return bool(allowed[when] < max(1e-4 * allowed[np.isfinite(allowed)].max(initial=0), 1e-20))


def unchecked(
    model: Model,
    tracks: Sequence[Track[Any]],
    request: Request,
    reason: str,
    only: Track[Any] | None,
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
