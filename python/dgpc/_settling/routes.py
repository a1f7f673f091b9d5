"""Chooses the way to an invariant measure: straight to the limit, or by a search through time."""

from __future__ import annotations

from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._control.request import Request
from .._engines.compiled import Compiled
from .._model.model import Model
from .._statistics.answer import Answer
from .limit import Limit, coarsest, limit_family
from .parameters import Parameters
from .scales import first_look
from .search import Search


def settle(model: Model, request: Request, clock: Clock) -> Answer:
    """Where a limit is denied, the search still runs, to show what happens instead."""
    compiled = Compiled(model, clock, request.threads)
    try:
        survey, unit = first_look(compiled.survey)
        if survey.timed:
            raise SolverError(
                "the model has no stationary law, because its equations depend on t: under "
                "periodic forcing, say, the law cycles for ever. Use solve with late times in "
                "t_eval, or put in the limit of a forcing that dies away."
            )
        family, parameters = limit_family(compiled, request), Parameters(compiled)
        is_tried = family is not None and parameters.require_limits(coarsest(family))
        doubt = None if is_tried else parameters.doubt()
        if family is not None and doubt is None:
            limit = Limit(compiled, request, family, unit)
            try:
                return limit.solve()
            except SolverError as error:
                if limit.engine.shows_fault(error) and not limit.stands_still():
                    cause = str(error).rpartition(": ")[2].partition(";")[0]
                    doubt = f"In the limit of long times, {cause}."
        return Search(compiled, request, survey, unit, doubt).run()
    except OutOfTime:
        raise SolverError(
            f"max_seconds = {request.max_seconds:g} ran out before any law was computed; raise it"
        ) from None
