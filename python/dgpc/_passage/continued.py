"""The backward equation from the law of an earlier solve.

A grid's law has points wherever the law has mass, so the earlier stretch is solved on a grid again
if need be. The figures are then a statistic of that law, whose error follows from its runs.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from .. import _core
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.race import control
from .._control.request import Request
from .._densities.elements import Elements
from .._engines.apart import is_race
from .._engines.fokker_planck import FokkerPlanckEngine
from .._engines.registry import ENGINES
from .._expressions.evaluation import evaluate
from .._model.model import Model
from .._statistics.evidence import Evidence
from .._statistics.result import Result
from .backward import MOST_SECONDS, Backward, Rungs
from .finding import Finding, mixed, numbers, with_any
from .solvers import Solver

_PARTS = 17, 48
"""A boundary may cut through an element of the law. Each is therefore split into this many parts,
and the first number serves to measure the error of the second."""


def continued(model: Model, solver: Solver, request: Request) -> Iterator[Finding]:
    """Nothing comes of it unless the law can be had as points."""
    for result in _results(model, solver, request):
        sizes = {id(run.laws[-1]): getattr(run.method, "resolution", 0) for run in result.runs}

        def figures(law: _core.Law, parts: int = _PARTS[1], sizes: dict[int, int] = sizes) -> Array:
            backward = _FromLaw(model, solver, request, law, sizes.get(id(law), 0), parts)
            values = numbers(with_any(backward.average((solver.history - 2,))))
            return np.where(np.isfinite(values), values, 0.0)

        law = result.runs[0].laws[-1]
        backward = _FromLaw(model, solver, request, law, sizes[id(law)], _PARTS[1])
        *_, finding = backward.findings()
        if isinstance(result.evidence, Evidence):
            size, finest = np.where(np.isfinite(finding.values), finding.values, 0.0), figures(law)
            value, error = result.estimate(figures, size, 2, -1)
            error = error + np.abs(value - finest) + np.abs(figures(law, _PARTS[0]) - finest)
            error = np.where(size > 0, error + backward.cut_off * size, 0.0)
            finding = dataclasses.replace(finding, errors=finding.errors + error)
        yield finding
        if finding.misses(request).max() <= 1:
            return


def _points(law: _core.Law, size: int, parts: int) -> tuple[Array, Array, np.ndarray, bool]:
    """The points, their weights and fates, and whether they come from elements of this size."""
    arrays = law.arrays()
    points, weights = arrays["points"], arrays["weights"] / arrays["weights"].sum()
    fates = arrays["fates"].astype(int) if len(arrays.get("fates", ())) else np.full(law.count, -1)
    if not size or (elements := Elements.of(arrays, size)) is None:
        return points, weights, fates, False
    nodes, shares = legendre.leggauss(size)
    places = ((2 * np.arange(parts)[:, None] + 1 + nodes) / parts - 1).ravel()
    series = legendre.legvander(nodes, size - 1) * (np.arange(size) + 0.5)
    spread = series @ legendre.legvander(places, size - 1).T * np.tile(shares / parts, parts)
    fine = np.repeat(elements.anchors[:, elements.owners], len(places), axis=1)
    low, high = elements.edges[:, :1], elements.edges[:, 1:]
    fine[elements.axis] = (low + (high - low) * (1 + places) / 2).ravel()
    lumps, masses = (each[..., elements.fates < 0] for each in elements.lumps)
    live = np.concatenate([(elements.weights @ spread).ravel(), masses])
    gone = fates >= 0
    return (
        np.hstack([fine, lumps, points[:, gone]]),
        np.append(live, weights[gone]),
        np.append(np.full(len(live), -1), fates[gone]),
        True,
    )


def _results(model: Model, solver: Solver, request: Request) -> Iterator[Result]:
    start = model.start
    if not isinstance(start.result.evidence, Evidence) and start.law.degree is None:
        yield start.result  # A fixed method's law is taken as given.
        return
    if is_race(start.model):  # Its grids give only moments.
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

    def __init__(
        self, model: Model, solver: Solver, request: Request, law: _core.Law, size: int, parts: int
    ) -> None:
        super().__init__(model, solver, request)
        system, exits = model.system, len(model.system.exits)
        order = [model.start.variables.index(name) for name in system.variables]
        points, weights, fates, is_split = _points(law, size, parts)
        points, fates = points[order].T, np.array([*model.fates, -1])[fates]
        self.cut_off = 0.0
        """The weight that boundaries cut off from whole points. It bounds the error of that."""
        for boundary in () if is_split else system.boundaries[:exits]:
            level = evaluate(system.tape, points.T, model.start.t, [boundary.level], system.tables)
            past = (points[:, boundary.state] - level[0]) * (1 if boundary.upper else -1) > 0
            self.cut_off += np.abs(weights[past & (fates < 0)]).sum()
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
