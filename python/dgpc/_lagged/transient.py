"""The autocovariance from a given first time, as covariances at one time of a larger model.

The model is solved up to the first time. A frozen copy of each state then joins it as a random
parameter, and the covariance of a copy with a state at a later time is the one that is wanted. The
error control of `solve` covers both stretches, with whichever engine suits.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .._base.clock import Clock
from .._base.system import Array, Inputs
from .._control.race import control
from .._control.request import Request
from .._engines.compiled import Compiled
from .._engines.registry import engine_of
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.figures import Figures
from .site import for_at_most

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


def transient(
    model: Model, t: float, lags: Array | None, request: Request, clock: Clock
) -> Figures:
    """A negative lag has an earlier first time, and so a solve of its own."""
    start, size = start_time(model), len(model.names)
    firsts = np.unique([t, *([] if lags is None else np.maximum(t + lags[lags < 0], start))])
    earlier = None
    if (later := firsts[firsts > start]).size:
        with for_at_most(clock, 0.3):
            earlier = control(model, later, request, clock)

    def frozen(first: float) -> Model:
        if earlier is None or first == start:
            return _WithCopies(model)
        return _WithCopies(model.continuing(earlier.at(int(np.searchsorted(later, first)))))

    if lags is None:
        lags = np.linspace(0.0, _span(Compiled(frozen(t), clock, 1), t - start), _LAGS)
    values, errors = np.zeros((2, len(lags), size, size))
    answers: list[Answer] = []
    for k, first in enumerate(firsts.tolist()):
        rows = np.flatnonzero(np.maximum(t + np.minimum(lags, 0), start) == first)
        if not rows.size:
            continue
        times, back = np.unique(t + np.maximum(lags[rows], 0), return_inverse=True)
        # An engine needs a time to go to, even if only the start is asked for.
        if times[-1] == first:
            times = np.append(times, first + 1e-6 * (first - start or 1.0))
        with for_at_most(clock, 1 / (len(firsts) - k)):
            answers.append(control(frozen(first), times, request, clock))
        for found, table in zip((values, errors), answers[-1].result.covariance(), strict=True):
            block = table[back, -size:, :size]
            found[rows] = block.transpose(0, 2, 1) if first < t else block
    last = answers[-1]
    return Figures(
        kind="autocovariance",
        model=model,
        axis=lags,
        values={"cov": values},
        errors={"cov": errors},
        converged=all(answer.converged for answer in answers),
        tolerance=(request.rtol, request.atol),
        method=f"{engine_of(last.result.method).title}, with a frozen copy of each state",
        checked_by=last.checked_by,
        notes=tuple(dict.fromkeys(note for answer in answers for note in answer.notes))[:3],
        t=t,
    )


def _span(compiled: Compiled, elapsed: float) -> float:
    """A few of the time scales after the first time, and at most a few times the time so far."""
    longest = _SPAN * (elapsed or 1.0)
    survey = compiled.survey(compiled.start + longest)
    times = np.append(compiled.start, survey.times)
    passed = np.append(0.0, np.cumsum(np.diff(times) * survey.rates))
    return float(f"{np.interp(_SPAN, passed, times) - compiled.start:.1g}") or longest
