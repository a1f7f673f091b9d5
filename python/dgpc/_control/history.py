"""Where a run starts, when its model continues an earlier solution.

An extrapolated law is a signed sum over runs, so each new run continues the earlier run with the
same settings. If there was none, the earlier stretch is run again with the new settings. The errors
of both stretches then show in the same comparisons.
"""

from __future__ import annotations

import dataclasses

from .. import _core
from .._answers.law import Law, ancestry
from .._engines.compiled import Compiled
from .._engines.mesh import even_mesh, halved
from .._engines.methods import Galerkin, HermitePC, Method, MonteCarlo
from .._engines.runs import Trace, follow
from .._model.sde import SDE
from .._statistics.evidence import Evidence


def same_settings(first: Method, second: Method) -> bool:
    """Whether they differ at most in what the time scales set."""
    free = {"dt": 0, "lookahead": 0}
    return type(first) is type(second) and vars(first) | free == vars(second) | free


def refined_ancestors(model: SDE) -> list[Law]:
    """The laws that can be computed again, the latest first. A fixed method's is taken as given."""
    laws = []
    for law in ancestry(model._start):
        if not isinstance(law._now.evidence, Evidence):
            break
        laws.append(law)
    return laws


def given_law(model: SDE) -> _core.Law | None:
    """The law of a fixed method that every run has to start from, if there is one."""
    laws = refined_ancestors(model)
    start = (laws[-1]._model if laws else model)._start
    return None if start is None else start._now.runs[0].laws[0]


def inherited_bias(model: SDE) -> float:
    evidence = None if model._start is None else model._start._now.evidence
    return evidence.bias if isinstance(evidence, Evidence) else 0.0


def start_of_run(compiled: Compiled, method: Method, level: int) -> _core.Law | None:
    """For a run that is one of a series of refinements."""
    law, missing = given_law(compiled.model), []
    for earlier in refined_ancestors(compiled.model):
        runs = [
            r for r in earlier._now.runs if r.level == level and same_settings(r.method, method)
        ]
        if runs:
            law = runs[0].laws[0]
            break
        missing.append(earlier)
    for earlier in reversed(missing):
        law = _again(compiled, earlier, method, level, law)
    return law


def start_of_fixed_run(compiled: Compiled, method: Method) -> _core.Law | None:
    """Points cannot be had from a chaos, but they can from the model that gave it."""
    start = compiled.model._start
    law = None if start is None else start._now.runs[0].laws[0]
    if law is None or law.degree is None or isinstance(method, Galerkin | HermitePC):
        return law
    law = given_law(compiled.model)
    for earlier in reversed(refined_ancestors(compiled.model)):
        law = _again(compiled, earlier, with_fresh_noise(method, earlier._model), None, law)
    return law


def with_fresh_noise(method: Method, model: SDE) -> Method:
    """Sampling must not reuse the increments of the stretches before it."""
    if not isinstance(method, MonteCarlo):
        return method
    depth = sum(1 for _ in ancestry(model._start))
    return dataclasses.replace(method, seed=(method.seed + depth * 0x9E3779B97F4A7C15) % 2**64)


def _again(
    compiled: Compiled, earlier: Law, method: Method, level: int | None, law: _core.Law | None
) -> _core.Law:
    result, trace = earlier._now, Trace()
    if level is not None:
        mesh = halved(result.mesh, level)
    else:
        assert not isinstance(method, HermitePC)
        mesh = even_mesh(result.mesh[0], result.times, method.dt)
    before = Compiled(earlier._model, compiled.clock, compiled.threads)
    follow(trace, before, method, mesh, result.times, law)
    return trace.laws[0]
