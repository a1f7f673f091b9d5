"""One run at the settings that a user gave, without error control."""

from __future__ import annotations

import numpy as np

from .._base.errors import SolverError
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.registry import engine_of, require_able
from .._engines.runs import OUTSIDE, Run, Trace, follow
from .._engines.seam import questions_of
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.result import Result
from .history import start_of_fixed_run, with_fresh_noise


def run_fixed(compiled: Compiled, method: Method, times: Array) -> Answer:
    model, trace, engine = compiled.model, Trace(), engine_of(method)
    require_able(method, questions_of(model.system))
    mesh = compiled.fixed_mesh(times, engine.longest_step(method))
    engine.require_room(method, len(model.system.variables), len(times))

    def so_far() -> Answer | None:
        if not trace.laws:
            return None
        run = Run(method, 0, tuple(trace.laws))
        result = Result(times[: len(run.laws)], mesh, (run,), np.ones(1), "fixed")
        notes = (f"The run left a domain: {trace.complaint}.",) * (trace.excursion > OUTSIDE)
        return Answer(model, result, notes=notes)

    compiled.clock.label = type(method).__name__
    try:
        start = start_of_fixed_run(compiled, method)
        follow(trace, compiled, with_fresh_noise(method, model), mesh, times, start)
    except (SolverError, KeyboardInterrupt) as error:
        if isinstance(error, SolverError) and hasattr(method, "dt") and " dt" not in str(error):
            error.args = (f"{error}; if the model is sound, lower dt",)
        error.partial = so_far()  # type: ignore[union-attr]
        raise
    solution = so_far()
    assert solution is not None
    return solution
