"""The solves behind `_statistics.again`."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Sequence
from functools import partial

from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._engines.registry import ENGINES, engine_of
from .._engines.seam import Engine
from .._model.model import Model
from .._statistics.again import provide_runs
from .._statistics.answer import Answer
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .race import control
from .request import ATOL, ORDER, RTOL, Request
from .reruns import FurtherRuns

_SECONDS = 10.0
"""Nobody set a limit for this solve, and it may come from merely printing a solution."""


def solve_again(model: Model, result: Result, order: int | None) -> Result | None:
    """With the result's own engine at a higher order if one is given, and else with the others."""
    own = engine_of(result.method)
    engines = [e for e in ENGINES if e is not own] if order is None else [own.holding(order)]
    again = _solved(model, result, engines, _SECONDS, to_horizon=order is None)
    return None if again is None else again.result


def _solved(
    model: Model,
    result: Result,
    engines: Sequence[Engine],
    seconds: float,
    *,
    to_horizon: bool = True,
) -> Answer | None:
    """To the times and the tolerance of `result`."""
    evidence = result.evidence
    if evidence == "unchecked":
        return None
    tolerance = (float(RTOL), float(ATOL), int(ORDER))
    if isinstance(evidence, Evidence):
        tolerance = (evidence.rtol, evidence.atol, evidence.order)
    request = Request(*tolerance, seconds, 1, False)
    again, clock = None, Clock(seconds)
    # Engines without a limit stop at its horizon, but only the limit shows which moments exist.
    for times in [result.times, result.horizon][: 1 + (result.is_limit and to_horizon)]:
        if again is None and len(times):
            with contextlib.suppress(ModelError, SolverError):
                again = control(model, times, request, clock, engines)
    own = again and again.result.evidence
    if again is None or not isinstance(evidence, Evidence) or not isinstance(own, Evidence):
        return again
    # A stationary law is a late one, with doubts about its settling that hold for this one too.
    inherited = dataclasses.replace(
        own,
        bias=own.bias + evidence.bias,
        highest_order=min(own.highest_order, evidence.highest_order),
    )
    return dataclasses.replace(again, result=dataclasses.replace(again.result, evidence=inherited))


provide_runs(partial(FurtherRuns, solver=_solved))
