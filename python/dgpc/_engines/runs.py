"""One run of one method, from the start to the last output time."""

from __future__ import annotations

import math
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .compiled import Compiled
from .registry import engine_of, require_able
from .seam import Launch, questions_of
from .settings import Method
from .watched import NEVER, OVERSHOOT, require_defined

_MOST_LOOKED_AT = 2**17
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
    """The largest share of a variance that one step dropped on purpose."""
    blind: float = 0.0
    """A bound on the relative error that no comparison of the engine's runs would show."""
    excursion: float = 0.0
    complaint: str = ""
    remarks: tuple[str, ...] = ()
    """What the engine wants the report to say."""


class OverBudget(Exception):
    """A run has taken more work than it was given."""


class Stepper:
    """Advances an engine. `budget` bounds its work, in the engines' nominal seconds."""

    def __init__(
        self,
        compiled: Compiled,
        method: Method,
        mesh: Array,
        law: _core.Law | None = None,
        budget: float = math.inf,
        times: Array | None = None,
    ) -> None:
        self._clock = compiled.clock
        self._budget = budget
        self.time = self._start_time = float(mesh[0])
        self._span = float(mesh[-1] - mesh[0])
        self._started: _core.Engine | None = None
        engine = engine_of(method)
        require_able(method, questions_of(compiled.model.system) - {"expectations"})
        start = None if law is None else engine.continued(law)
        # The core keeps its poll alive, so the poll must not keep the core alive.
        this = weakref.proxy(self)
        launch = Launch(
            compiled,
            mesh,
            mesh if times is None else times,
            lambda size: compiled.setup(start, size, lambda: this.poll()),
        )
        self.core = self._started = engine.start(method, launch)
        self._strides = engine.strides
        self._step = engine.driver(method, self.core)

    @property
    def work(self) -> float:
        return 0.0 if self._started is None else 1e-9 * self._started.work

    def advance(self, times: Sequence[float]) -> None:
        """One interval to each of the times."""
        if self._step is not None:
            for t in times:
                self._step(t)
                self.time = t
                self.poll()
            return
        try:
            self.core.advance_through(
                [self.time, *times][-1:] if self._strides else times, 1e9 * self._budget
            )
        finally:
            self.time = self.core.time
        self.poll()

    def poll(self) -> None:
        if self._started is not None:
            self._clock.fraction = (self._started.time - self._start_time) / (self._span or 1.0)
        self._clock.check()
        if self.work > self._budget:
            raise OverBudget


def _with_watched(compiled: Compiled, method: Method, law: _core.Law, t: float) -> _core.Law:
    if not compiled.model.system.watched:
        return law
    law = _core.with_watched(law, compiled.equations, t)
    # Sampling starts with a small run, so its large ones need no look.
    if not engine_of(method).samples or law.count <= _MOST_LOOKED_AT:
        require_defined(compiled.model, law, t, OVERSHOOT if hasattr(method, "dt") else NEVER)
    return law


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
    stepper = Stepper(compiled, method, mesh, start, budget, times)
    points, done = mesh.tolist(), 0
    try:
        for stop in np.searchsorted(mesh, times).tolist():
            stepper.advance(points[done + 1 : stop + 1])
            trace.laws.append(_with_watched(compiled, method, stepper.core.law(), points[stop]))
            done = stop
    finally:
        trace.reached, trace.work = stepper.time, stepper.work
        trace.blind += stepper.core.blind
        trace.remarks = tuple(filter(None, [stepper.core.note]))
        trace.discarded = getattr(stepper.core, "discarded", 0.0)
        trace.excursion, trace.complaint = stepper.core.excursion, stepper.core.complaint
