"""Where a run starts, when its model continues an earlier solution.

An extrapolated law is a signed sum over runs, so each new run continues the earlier run with the
same settings. If there was none, the earlier stretch is run again with the new settings. The errors
of both stretches then show in the same comparisons.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.system import Array
from .._engines.compiled import Compiled, stand_in
from .._engines.mesh import halved
from .._engines.registry import engine_of
from .._engines.runs import Trace, follow
from .._engines.settings import Method
from .._model.model import Model
from .._statistics.answer import Answer, ancestry
from .._statistics.evidence import Evidence

Mesher = Callable[[Compiled, Answer], Array]
"""Gives the mesh of level 0 on which to compute an earlier answer again."""


def same_settings(first: Method, second: Method) -> bool:
    """Whether they differ at most in what the time scales set."""
    free = {"dt": 0, "lookahead": 0}
    return type(first) is type(second) and vars(first) | free == vars(second) | free


def refined_ancestors(model: Model) -> list[Answer]:
    """The laws that can be computed again, the latest first. A fixed method's is taken as given.

    That excepts a law held as moments, from which other engines could not start.
    """
    laws = []
    for law in ancestry(model.start):
        if not isinstance(law.result.evidence, Evidence) and law.law.order is None:
            break
        laws.append(law)
    return laws


def given_law(model: Model) -> _core.Law | None:
    """The law of a fixed method that every run has to start from, if there is one."""
    laws = refined_ancestors(model)
    start = (laws[-1].model if laws else model).start
    return None if start is None else start.law


def inherited_bias(model: Model) -> float:
    evidence = None if model.start is None else model.start.result.evidence
    return evidence.bias if isinstance(evidence, Evidence) else 0.0


def start_of_run(
    compiled: Compiled, method: Method, level: int, mesher: Mesher, trace: Trace
) -> _core.Law | None:
    """For a run that is one of a series of refinements. Its `trace` learns what the start
    misses.
    """
    law, missing, engine = given_law(compiled.model), [], engine_of(method)
    if law is not None and not engine.can_continue(law):  # Only a witness is asked to.
        law = stand_in(law)
    for stretch in refined_ancestors(compiled.model):
        runs = [
            r for r in stretch.result.runs if r.level == level and same_settings(r.method, method)
        ]
        if runs and not engine.samples:  # Sampled runs have meshes of their own.
            law = runs[0].laws[0]
            trace.blind += getattr(stretch.result.evidence, "blind", 0.0)
            break
        missing.append(stretch)
    for stretch in reversed(missing):
        if (earlier := _within_reach(stretch, method)) is None:
            law = stretch.law
            continue
        before = Compiled(earlier.model.watching(()), compiled.clock, compiled.threads)
        mesh = halved(mesher(before, earlier), level)
        law = _again(before, earlier, method, mesh, law, trace)
    return law


def start_of_fixed_run(compiled: Compiled, method: Method) -> _core.Law | None:
    """Points cannot be had from a chaos, but they can from the model that gave it."""
    start = compiled.model.start
    law = None if start is None else start.law
    if law is None or engine_of(method).can_continue(law):
        return law
    law = given_law(compiled.model)
    for stretch in reversed(refined_ancestors(compiled.model)):
        if (earlier := _within_reach(stretch, method)) is None:
            law = stretch.law
            continue
        before = Compiled(earlier.model.watching(()), compiled.clock, compiled.threads)
        times, step = earlier.result.times, engine_of(method).longest_step(method)
        is_limit = earlier.result.is_limit
        mesh = np.append(before.start, times) if is_limit else before.fixed_mesh(times, step)
        law = _again(before, earlier, method, mesh, law, Trace())
    return law


def _within_reach(earlier: Answer, method: Method) -> Answer | None:
    """An engine without limits stops at a limit's horizon. It is None if it starts from the law."""
    result, engine = earlier.result, engine_of(method)
    if not result.is_limit or "limit" in engine.questions:
        return earlier
    if len(result.horizon):
        result = dataclasses.replace(result, times=result.horizon, mesh=result.mesh[:-1])
        return dataclasses.replace(earlier, result=result)
    if engine.can_continue(earlier.law):
        return None
    raise SolverError("the stationary law is reached too slowly for this method to start from it")


def with_fresh_noise(method: Method, model: Model) -> Method:
    """Sampling must not reuse the increments of the stretches before it."""
    if model.start is None or not (engine := engine_of(method)).samples:
        return method
    return engine.for_stretch(method, sum(1 for _ in ancestry(model.start)))


def _again(
    compiled: Compiled,
    earlier: Answer,
    method: Method,
    mesh: Array,
    law: _core.Law | None,
    later: Trace,
) -> _core.Law:
    trace = Trace()
    follow(trace, compiled, with_fresh_noise(method, earlier.model), mesh, mesh[-1:], law)
    later.blind += trace.blind
    return trace.laws[0].survivors() if earlier.is_conditional else trace.laws[0]
