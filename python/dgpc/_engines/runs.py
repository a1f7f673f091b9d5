"""One run of one method, from the start to the last output time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .compiled import Compiled, Stepper
from .methods import Method

OUTSIDE = 1e-3
"""An excursion beyond this is more than a step overshooting the edge of a domain."""


@record
class Run:
    """The law at each output time. The run's steps are a base mesh halved `level` times."""

    method: Method
    level: int
    laws: tuple[_core.Law, ...]

    def select(self, indices: Sequence[int]) -> Run:
        return Run(self.method, self.level, tuple(self.laws[i] for i in indices))


@dataclass(eq=False, repr=False)
class Trace:
    """What a run has produced so far. It outlives a failure or an interrupt."""

    laws: list[_core.Law] = field(default_factory=list)
    reached: float = -math.inf
    work: float = 0.0
    """In the engines' nominal seconds, which repeat exactly from run to run."""
    discarded: float = 0.0
    excursion: float = 0.0
    complaint: str = ""


def follow(
    trace: Trace,
    compiled: Compiled,
    method: Method,
    mesh: Array,
    times: Array,
    start: _core.Law | None = None,
    budget: float = math.inf,
) -> None:
    """Step along the mesh, and record the law at each of `times`, which are among its points."""
    stepper = Stepper(compiled, method, mesh, start, budget)
    points, done = mesh.tolist(), 0
    try:
        for stop in np.searchsorted(mesh, times).tolist():
            stepper.advance(points[done + 1 : stop + 1])
            trace.laws.append(stepper.engine.law())
            done = stop
    finally:
        trace.reached, trace.work, trace.discarded = stepper.time, stepper.work, stepper.discarded
        trace.excursion, trace.complaint = stepper.engine.excursion, stepper.engine.complaint
