"""The autocovariance from a given first time, as covariances at one time of a larger model.

The model is solved up to the first time. A frozen copy of each state then joins it as a random
parameter, and the covariance of a copy with a state at a later time is the one that is wanted. The
error control of `solve` covers both stretches, with whichever engine suits.
"""

from __future__ import annotations

import contextlib
import dataclasses

import numpy as np

from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._base.margins import RIVAL_SLACK
from .._base.record import record
from .._base.system import Array, Inputs
from .._control.race import control
from .._control.request import Request
from .._engines.compiled import Compiled
from .._engines.registry import engine_of
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.figures import Figures
from .site import for_at_most
from .tilted import on_a_plane

_LOOSE = 1e-2
"""The tolerance of an answer that gives the scales to the grid in two states, and checks it."""
_MISSED = "The tolerance was not met; raise max_seconds, or loosen rtol."
_LAGS = 21
_SPAN = 6.0
"""Of the default lags, in the model's time scales."""


class _WithCopies(Model):
    """The copies come last among the variables. They have their states' names, so that they start
    from the same coordinates of a continued law.
    """

    def __init__(self, model: Model) -> None:
        vars(self).update(vars(model))
        system, inputs, count = model.system, model.inputs, len(model.names)
        self.system = dataclasses.replace(system, variables=system.variables + model.names)
        if model.start is None:
            offset = np.append(inputs.offset, inputs.offset[:count])
            self.inputs = Inputs(
                offset, np.vstack([inputs.mixing, inputs.mixing[:count]]), inputs.sources
            )


def start_time(model: Model) -> float:
    return 0.0 if model.start is None else float(model.start.t)


@record
class _Stretch:
    """From one first time to some later ones. The tables go by time, first state and second."""

    values: Array
    errors: Array
    scales: Array
    answer: Answer
    method: str

    def is_within(self, rtol: float, atol: float = 0.0) -> bool:
        return bool((self.errors <= atol + rtol * self.scales).all())

    def meets(self, request: Request) -> bool:
        return self.is_within(request.rtol, request.atol)


class _Solver:
    """Two states are first solved loosely, since the grid may do the rest much faster."""

    def __init__(self, model: Model, firsts: Array, request: Request, clock: Clock) -> None:
        self._model, self._request, self._clock = model, request, clock
        self._firsts = firsts[firsts > start_time(model)]
        self._loose = request
        if len(model.names) == 2 and request.rtol < _LOOSE / 3:
            self._loose = dataclasses.replace(request, rtol=_LOOSE)
        self._earlier = None
        if self._firsts.size:
            with for_at_most(clock, 0.3):
                self._earlier = control(model, self._firsts, self._loose, clock)

    def _at(self, first: float) -> Answer | None:
        if self._earlier is None or first < self._firsts[0]:
            return None
        return self._earlier.at(int(np.searchsorted(self._firsts, first)))

    def frozen(self, first: float) -> Model:
        law = self._at(first)
        return _WithCopies(self._model if law is None else self._model.continuing(law))

    def solve(self, first: float, times: Array) -> _Stretch:
        request, clock = self._request, self._clock
        if self._loose is request:
            return self._with_copies(first, times, request)
        with for_at_most(clock, 0.3):
            best = self._with_copies(first, times, self._loose)
        if not best.meets(request) and (law := self._at(first)) is not None:
            with for_at_most(clock, 0.8):
                best = self._on_a_plane(law, times, best)
        if not best.meets(request) and clock.remaining > 0:
            with contextlib.suppress(SolverError, OutOfTime):
                other = self._with_copies(first, times, request)
                if other.answer.converged or (other.errors <= best.errors).mean() > 0.5:
                    return other
        if best.meets(request) and best.answer.converged:
            return best
        notes = best.answer.notes if not best.answer.converged else (_MISSED,)
        answer = dataclasses.replace(best.answer, converged=False, notes=notes)
        return dataclasses.replace(best, answer=answer)

    def _with_copies(self, first: float, times: Array, request: Request) -> _Stretch:
        size = len(self._model.names)
        answer = control(self.frozen(first), times, request, self._clock)
        values, errors = answer.result.covariance()
        sds = np.sqrt(np.abs(np.einsum("kii->ki", values)))
        scales = sds[:, -size:, None] * sds[:, None, :size]
        method = f"{engine_of(answer.result.method).title}, with a frozen copy of each state"
        return _Stretch(values[:, -size:, :size], errors[:, -size:, :size], scales, answer, method)

    def _on_a_plane(self, first: Answer, times: Array, loose: _Stretch) -> _Stretch:
        """The loose answer is the check of the grid's, and stays if they disagree."""
        request = self._request
        compiled = Compiled(self._model, self._clock, request.threads)
        allowed = request.atol + (1 - 2 * _LOOSE) * request.rtol * loose.scales
        found = on_a_plane(compiled, first, times, loose.scales, allowed)
        if found is None or not loose.answer.checked_by or not loose.is_within(10 * _LOOSE):
            return loose
        values, errors = found
        if (np.abs(values - loose.values) > errors + RIVAL_SLACK * loose.errors).any():
            return loose
        if (errors > loose.errors).mean() > 0.5:
            return loose
        notes = loose.answer.notes if loose.answer.converged else ()
        answer = dataclasses.replace(
            loose.answer, converged=True, notes=notes, checked_by=loose.method
        )
        method = "the Fokker-Planck equation on a grid, from tilted laws"
        return _Stretch(values, errors, loose.scales, answer, method)


def transient(
    model: Model, t: float, lags: Array | None, request: Request, clock: Clock
) -> Figures:
    """A negative lag has an earlier first time, and so a solve of its own."""
    start, size = start_time(model), len(model.names)
    firsts = np.unique([t, *([] if lags is None else np.maximum(t + lags[lags < 0], start))])
    solver = _Solver(model, firsts, request, clock)
    if lags is None:
        lags = np.linspace(0.0, _span(Compiled(solver.frozen(t), clock, 1), t - start), _LAGS)
    values, errors = np.zeros((2, len(lags), size, size))
    parts: list[_Stretch] = []
    for k, first in enumerate(firsts.tolist()):
        rows = np.flatnonzero(np.maximum(t + np.minimum(lags, 0), start) == first)
        if not rows.size:
            continue
        times, back = np.unique(t + np.maximum(lags[rows], 0), return_inverse=True)
        # An engine needs a time to go to, even if only the start is asked for.
        if times[-1] == first:
            times = np.append(times, first + 1e-6 * (first - start or 1.0))
        with for_at_most(clock, 1 / (len(firsts) - k)):
            parts.append(part := solver.solve(first, times))
        for whole, table in ((values, part.values), (errors, part.errors)):
            whole[rows] = table[back].transpose(0, 2, 1) if first < t else table[back]
    return Figures(
        kind="autocovariance",
        model=model,
        axis=lags,
        values={"cov": values},
        errors={"cov": errors},
        converged=all(part.answer.converged for part in parts),
        tolerance=(request.rtol, request.atol),
        method=parts[-1].method,
        checked_by=parts[-1].answer.checked_by,
        notes=min(parts, key=lambda part: part.answer.converged).answer.notes,
        t=t,
    )


def _span(compiled: Compiled, elapsed: float) -> float:
    """As near to the time so far as a few, or a few dozen, of the fastest time scales come."""
    longest = _SPAN * (elapsed or 1.0)
    survey = compiled.survey(compiled.start + longest)
    times = np.append(compiled.start, survey.times)
    passed = np.append(0.0, np.cumsum(np.diff(times) * survey.rates))
    span = np.interp(_SPAN, passed, times) - compiled.start
    return float(f"{np.clip(elapsed, span, 5 * span):.1g}") or longest
