"""The solves behind `_statistics.again`."""

from __future__ import annotations

import contextlib
import dataclasses

from .._base.clock import Clock
from .._base.errors import ModelError, SolverError
from .._engines.registry import ENGINES, engine_of
from .._model.model import Model
from .._statistics.again import provide_runs
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .race import control
from .request import ATOL, ORDER, RTOL, Request
from .reruns import FurtherRuns

provide_runs(FurtherRuns)

_SECONDS = 10.0
"""Nobody set a limit for this solve, and it may come from merely printing a solution."""


def solve_again(model: Model, result: Result, order: int | None) -> Result | None:
    """With the result's own engine at a higher order if one is given, and else with the others."""
    own, evidence = engine_of(result.method), result.evidence
    engines = [e for e in ENGINES if e is not own] if order is None else [own.holding(order)]
    if evidence == "unchecked":
        return None
    tolerance = (float(RTOL), float(ATOL), int(ORDER))
    if isinstance(evidence, Evidence):
        tolerance = (evidence.rtol, evidence.atol, evidence.order)
    request = Request(*tolerance, _SECONDS, 1, False)
    again = None
    # Engines without a limit stop at its horizon, but only the limit shows which moments exist.
    for times in [result.times, result.horizon][: 1 + (result.is_limit and order is None)]:
        if again is None and len(times):
            with contextlib.suppress(ModelError, SolverError):
                again = control(model, times, request, Clock(_SECONDS), engines).result
    if again is None:
        return None
    if not isinstance(evidence, Evidence) or not isinstance(again.evidence, Evidence):
        return again
    # A stationary law is a late one, with doubts about its settling that hold for this one too.
    inherited = dataclasses.replace(
        again.evidence,
        bias=again.evidence.bias + evidence.bias,
        highest_order=min(again.evidence.highest_order, evidence.highest_order),
    )
    return dataclasses.replace(again, evidence=inherited)
