"""The backward equation from the law of an earlier solve.

A grid's law has points wherever the law has mass, so the earlier stretch is solved on a grid again
if need be. The figures are then a statistic of that law, whose error follows from its runs.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.race import control
from .._control.request import Request
from .._engines.fokker_planck import FokkerPlanckEngine
from .._engines.registry import ENGINES
from .._model.model import Model
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .backward import MOST_SECONDS, Backward, Rungs
from .finding import Finding, mixed, numbers, with_any
from .solvers import Solver


def continued(model: Model, solver: Solver, request: Request) -> Iterator[Finding]:
    """Nothing comes of it unless the law can be had as points."""
    for result in _results(model, solver, request):
        backward = _FromLaw(model, solver, request, result.runs[0].laws[-1])
        *_, finding = backward.findings()
        if isinstance(result.evidence, Evidence):
            level = solver.history - 2

            def figures(law: _core.Law, level: int = level) -> Array:
                values = numbers(with_any(_FromLaw(model, solver, request, law).average((level,))))
                return np.where(np.isfinite(values), values, 0.0)

            size = np.where(np.isfinite(finding.values), finding.values, 0.0)
            value, error = result.estimate(figures, size, 2, -1)
            error = error + np.abs(value - figures(result.runs[0].laws[-1]))
            finding = dataclasses.replace(finding, errors=finding.errors + error * (size > 0))
        yield finding
        if finding.misses(request).max() <= 1:
            return


def _results(model: Model, solver: Solver, request: Request) -> Iterator[Result]:
    start = model.start
    if not isinstance(start.result.evidence, Evidence) and start.law.degree is None:
        yield start.result  # A fixed method's law is taken as given.
        return
    grids = [e for e in ENGINES if isinstance(e, FokkerPlanckEngine)]
    for share in (0.1, 1e-3, 1e-5):
        finer = dataclasses.replace(request, rtol=max(share * request.rtol, 1e-10), atol=0.0)
        try:
            answer = control(start.model, start.result.times[-1:], finer, solver.clock, grids)
        except ModelError:
            return
        yield answer.result
        if not answer.converged or solver.history > 2:
            return


class _FromLaw(Backward):
    """The points that are already absorbed have the time 0."""

    def __init__(self, model: Model, solver: Solver, request: Request, law: _core.Law) -> None:
        super().__init__(model, solver, request)
        arrays, exits = law.arrays(), len(model.system.exits)
        order = [model.start.variables.index(name) for name in model.system.variables]
        points, weights = arrays["points"][order].T, arrays["weights"] / arrays["weights"].sum()
        fates = np.full(len(weights), -1)
        if len(arrays.get("fates", ())):
            fates = np.array([*model.fates, -1])[arrays["fates"].astype(int)]
        self._absorbed = np.full((exits, 3), -math.inf)
        with np.errstate(divide="ignore"):
            self._absorbed[:, 0] = np.log([max(weights[fates == k].sum(), 0) for k in range(exits)])
        is_alive = (fates < 0) & (weights != 0)
        points, weights = points[is_alive], weights[is_alive]
        held = np.setdiff1d(solver.passage.read, solver.passage.states)
        fixed = points * np.isin(np.arange(len(order)), held)
        sheets, groups = np.unique(fixed, axis=0, return_inverse=True)
        if len(sheets) * solver.seconds > MOST_SECONDS / 10:
            raise SolverError("the law has too many values of the parameters")
        members = (groups.ravel() == k for k in range(len(sheets)))
        self._groups = [
            (s, (points[m] - s, weights[m])) for s, m in zip(sheets, members, strict=True)
        ]

    def average(self, rungs: Rungs) -> Array:
        tables = [self.solver.tables(s[None], starts, rungs[0])[0] for s, starts in self._groups]
        return mixed(np.array([self._absorbed, *tables]), np.ones(1 + len(tables)))
