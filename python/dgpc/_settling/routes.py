"""Chooses the way to an invariant measure: straight to the limit, or by a search through time."""

from __future__ import annotations

from .._base.clock import Clock, OutOfTime
from .._base.errors import ModelError, SolverError
from .._control.request import Request
from .._engines.compiled import Compiled
from .._expressions.substitution import ancestors
from .._model.model import Model
from .._statistics.answer import Answer
from .limit import Limit, coarsest, limit_families
from .parameters import Parameters
from .scales import first_look
from .search import Search


def _require_a_question(model: Model) -> None:
    system = model.system
    if system.exits:
        raise ModelError(
            f"stationary does not take the absorbing boundary {system.exits[0]!r}, at which paths "
            "end. first_passage gives where and when they do, and the survivors of a long solve "
            "give the law of those that are left."
        )
    for text, root in zip(model.definition.watched, system.watched, strict=True):
        if any(system.tape[node][0] == "time" for node in ancestors(system.tape, [root])):
            raise ModelError(f"{text!r} depends on t, which a stationary law does not have.")


def settle(model: Model, request: Request, clock: Clock) -> Answer:
    """Where a limit is denied, the search still runs, to show what happens instead."""
    _require_a_question(model)
    compiled = Compiled(model, clock, request.threads)
    try:
        survey, unit = first_look(compiled.survey)
        if survey.timed:
            raise SolverError(
                "the model has no stationary law, because its equations depend on t: under "
                "periodic forcing, say, the law cycles for ever. Use solve with late times in "
                "t_eval, or put in the limit of a forcing that dies away."
            )
        families, parameters = limit_families(compiled, request), Parameters(compiled.unwatched())
        family = next(families, None)
        is_tried = family is not None and parameters.require_limits(coarsest(family))
        doubt = None if is_tried else parameters.doubt()
        while family is not None and doubt is None:
            limit = Limit(compiled, request, family, unit)
            try:
                return limit.solve()
            except SolverError as error:
                if limit.engine.shows_fault(error) and not limit.stands_still():
                    cause = str(error).rpartition(": ")[2].partition(";")[0]
                    doubt = f"In the limit of long times, {cause}."
            family = next(families, None)
        return Search(compiled, request, survey, unit, doubt).run()
    except OutOfTime:
        raise SolverError(
            f"max_seconds = {request.max_seconds:g} ran out before any law was computed; raise it"
        ) from None
