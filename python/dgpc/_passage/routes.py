"""Chooses the way to a first passage: the backward equation if it can, else a march in time."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._base.margins import UNRESOLVED
from .._control.request import Request
from .._engines.compiled import Compiled, stand_in
from .._model.model import Model
from .._statistics.figures import Figures
from .backward import Backward
from .finding import Finding, misses
from .paths import checked
from .solvers import FAR_FIELD, SHARP, SINK, Flight, Line, Solver, Surface

_GRACE = 0.5
"""Seconds past the limit that the very first finding may take."""
_WORTH_A_MARCH = 3e-3
"""The relative error that a march in time can be expected to beat."""


def find_exits(model: Model, request: Request, clock: Clock) -> Figures:
    search = _Search(model.watching(()), request, clock)
    try:
        search.run()
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["partial"] = search.best and _figures(
            model, search.best, request, "It was interrupted."
        )
        raise
    except OutOfTime:
        limit = f"max_seconds = {request.max_seconds:g} ran out"
        if search.best is None:
            raise SolverError(f"{limit} before any exit was computed; raise it") from None
        return _figures(model, search.best, request, f"{limit}.")
    assert search.best is not None
    return _figures(
        model, search.best, request, "" if search.best.notes else "No setting is finer."
    )


class _Search:
    def __init__(self, model: Model, request: Request, clock: Clock) -> None:
        self._compiled, self._request = Compiled(model, clock, request.threads), request
        self._backward: Finding | None = None
        self._forward: Finding | None = None
        law = model.start and stand_in(model.start.law, clipped=True)
        self._setup = self._compiled.setup(law, 512, clock.check)

    @property
    def best(self) -> Finding | None:
        """Each figure from the route that has the smaller error in it."""
        if self._backward is None or self._forward is None:
            return self._backward or self._forward
        first, second = self._backward, self._forward
        is_better = second.misses(self._request) < first.misses(self._request)
        if first.values[0, 1] > 2 * second.values[0, 1]:  # A march cannot see a rarely found well.
            is_better[:, 1:] = False
        if is_better.all() or not is_better.any():
            return second if is_better.all() else first
        return Finding(
            np.where(is_better, second.values, first.values),
            np.where(is_better, second.errors, first.errors),
            f"{first.method}, and {second.method}",
            (*first.notes, *second.notes),
            first.checked_by,
            second.is_checked,
        )

    def run(self) -> None:
        """A later finding of a route has seen more, so it stands even if it claims less."""
        passage, failure = _core.Passage(self._setup), None
        self._compiled.clock.seconds += _GRACE
        if passage.quiet or (not passage.timed and len(passage.states) <= 2):
            try:
                if self._solve_backward(passage):
                    return
            except SolverError as error:
                failure = error
        from .forward import Forward

        try:
            for finding in Forward(self._compiled, passage, self._request).findings():
                self._forward, self._compiled.clock.seconds = finding, self._request.max_seconds
                if self.best is not None and self.best.misses(self._request).max() <= 1:
                    return
        except SolverError as error:
            if self.best is None:
                raise (failure or error) from None

    def _solve_backward(self, passage: _core.Passage) -> bool:
        """Says whether a march in time would do no better."""
        model, clock, request = self._compiled.model, self._compiled.clock, self._request
        clock.label = "solving the backward equation"
        solver: Solver
        if len(passage.states) == 1 and not passage.timed:
            solver = Line(passage, clock)
        elif passage.quiet:
            solver = Flight(passage, clock)
        else:
            solver = Surface(passage, clock, request.rtol)
        if model.start is None:
            findings = Backward(model, solver, request).findings()
        else:
            from .continued import continued

            findings = continued(model, solver, request)
        for finding in findings:
            self._backward, clock.seconds = finding, request.max_seconds
        if self._backward is None:
            return False
        found = self._backward
        if not solver.doubts & SINK:
            found = checked(found, self._compiled, is_sharp=bool(solver.doubts & SHARP))
        self._backward, worst = found, found.misses(request).max()
        if worst <= 1 or model.start is not None:
            return bool(worst <= 1)
        return (
            isinstance(solver, Line)
            or bool(solver.doubts & FAR_FIELD)
            or worst * request.rtol < _WORTH_A_MARCH
        )


def _figures(model: Model, finding: Finding, request: Request, why: str) -> Figures:
    """`why` says what kept it from the tolerance, if anything did."""
    values, errors = finding.values.copy(), finding.errors.copy()
    values[:, 0], values[:, 1:] = values[:, 0].clip(0, 1), values[:, 1:].clip(0)
    errors[:, 1:][errors[:, 1:] > max(UNRESOLVED, request.rtol) * values[:, 1:] + request.atol] = (
        math.inf
    )
    errors[:, 0] = errors[:, 0].clip(max=1)
    worst = misses(values, errors, request).max()
    notes = [*finding.notes, *_remarks(model, values, errors, finding)]
    if worst > 1:
        size = (
            "some figures are not resolved"
            if math.isinf(worst)
            else f"the largest error is {worst:.2g} times it"
        )
        notes.insert(0, f"The tolerance was not met: {size}. {why}".strip())
    keys = ("probability", "mean", "var")
    return Figures(
        "first_passage",
        model,
        np.zeros(0),
        dict(zip(keys, np.ascontiguousarray(values.T), strict=True)),
        dict(zip(keys, np.ascontiguousarray(errors.T), strict=True)),
        bool(worst <= 1) and finding.is_checked,
        (request.rtol, request.atol),
        finding.method,
        finding.checked_by,
        tuple(notes),
    )


def _remarks(
    model: Model, values: np.ndarray, errors: np.ndarray, finding: Finding
) -> Iterator[str]:
    if (start := model.start) is not None:
        if start.t:
            yield f"Times count from t = {start.t:g}."
        if (absorbed := start.law.shares()[1:].sum()) > 1e-12:
            yield (
                f"A share {absorbed:.3g} was absorbed before the start, and has the time 0. "
                "For the others alone, start from the law's survivors."
            )
    is_never = np.isnan(values[:, 1]) & (errors[:, 1] == 0)
    for name in np.array(model.system.exits)[is_never[1:]].tolist():
        yield f"No path reaches the boundary {name!r}, so it has no time."
    if not is_never[0] and (rest := 1 - values[0, 0]) > 3 * errors[0, 0] + 1e-12:
        yield (
            f"The exit is not certain: a share {rest:.4g} of the paths is never absorbed. "
            "The times are those of the others."
        )
    is_infinite = np.isinf(values[0]) & (errors[0] == 0)
    if is_infinite.any() and not any("infinite" in note for note in finding.notes):
        figure = "mean" if is_infinite[1] else "variance of the"
        yield f"The {figure} time is infinite: too many paths stay away for too long."
