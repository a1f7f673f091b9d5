"""The seam between the engines and the rest of dgpc, which knows none of them by name.

An engine is a subclass of `Engine` in a file of its own, and one entry in `registry`.
docs/architecture.md walks through adding one.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

from .. import _core
from .._base.record import record
from .._base.system import Array, System
from .._expressions.substitution import ancestors
from .._expressions.tape import KINKED
from .compiled import Compiled
from .forever import FOREVER
from .ladder import Family
from .settings import Method
from .signed import with_positive_weights

ANY_ORDER = 1000
"""Stands for no limit on the order of the moments."""


def questions_of(system: System) -> set[str]:
    """What an engine must list, beside "moments", to run this system."""
    has = {"boundaries": system.boundaries, "expectations": system.watched}
    return {question for question, parts in has.items() if parts}


@record
class Problem:
    """What is asked of the engines."""

    compiled: Compiled
    times: Array
    rtol: float
    order: int
    given: _core.Law | None
    """The law of a fixed method that every run has to start from, if there is one."""

    @property
    def question(self) -> str:
        """Either "moments" or their "limit"."""
        return "limit" if self.times[-1] == FOREVER else "moments"

    @cached_property
    def questions(self) -> set[str]:
        """`question`, and "boundaries" and "expectations" if the model has them.

        The runs of an earlier stretch may have to be repeated, so its boundaries count too.
        """
        model = self.compiled.model
        asked = {self.question, *questions_of(model.system)}
        while model.start is not None:
            model = model.start.model
            asked |= questions_of(model.system) - {"expectations"}
        return asked

    @cached_property
    def watches_kinks(self) -> bool:
        """Whether a watched expression has a kink or a jump."""
        system = self.compiled.model.system
        return any(
            system.tape[node][0] in KINKED for node in ancestors(system.tape, system.watched)
        )

    @cached_property
    def survey(self) -> _core.Survey:
        """The model's structure and time scales. It costs a few paths over the whole horizon."""
        return self.compiled.survey(1.0 if self.question == "limit" else self.times[-1])

    @property
    def parameters(self) -> int:
        """How many of the variables are random parameters."""
        system = self.compiled.model.system
        return len(system.variables) - len(system.drift)


@record
class Launch:
    """What an engine needs to start one run."""

    compiled: Compiled
    mesh: Array
    """The start, then every time that the run will be advanced to."""
    times: Array
    """Those at which its law will be asked for."""
    setup: Callable[[int], _core.Setup]
    """The equations and the start, with about this many points for each continuous input law."""


class Engine:
    """One way to carry a law forward. The defaults describe a deterministic engine on points."""

    name: ClassVar[str]
    """What model files, saved files and the command line call its settings."""
    title: ClassVar[str]
    """What reports call it."""
    settings: ClassVar[type[Method]]
    questions: ClassVar[tuple[str, ...]] = ("moments",)
    """Which of "moments", "limit", "boundaries" and "expectations" it can answer."""

    follows_paths: ClassVar[bool] = False
    """Whether its points are true paths. Its failure then shows a fault of the model."""
    needs_paths: ClassVar[bool] = False
    """Whether it can settle on a wrong answer, so that an engine with true paths should look."""
    follows_kinks: ClassVar[bool] = True
    """Whether the expectation of an expression with a kink or a jump converges in its runs."""
    samples: ClassVar[bool] = False
    """Whether its laws are random paths, whose error is statistical."""
    strides: ClassVar[bool] = False
    """Whether it walks the mesh itself, and is advanced only to the times of its laws."""
    shares_steps: ClassVar[bool] = True
    """Whether threads can share one run. If not, each thread takes a whole run."""
    retries: ClassVar[int] = 2
    """How many failed runs are answered with finer ones."""
    may_leave_domain: ClassVar[bool] = True
    """Whether a run may overshoot the edge of a domain, by less as its step shrinks."""

    def runs(self, method: Method) -> bool:
        """Whether these settings are this engine's."""
        return isinstance(method, self.settings)

    def offers(self, problem: Problem) -> list[Family]:
        """Its `families`, if it answers all that is asked."""
        if not problem.questions <= {*self.questions}:
            return []
        if not problem.watches_kinks:
            return self.families(problem)
        # A kink may single out a narrow range of the parameters, which all the rules could miss.
        return [
            dataclasses.replace(family, is_exact=family.is_exact and not problem.parameters)
            for family in (self.families(problem) if self.follows_kinks else ())
        ]

    def families(self, problem: Problem) -> list[Family]:
        """Its ladders of ever finer settings, with their costs. If unsuited, it has none."""
        return []

    def holding(self, order: int) -> Engine:
        """For laws that stop at some `order`: an engine whose laws hold at least this one."""
        return self

    def shows_fault(self, failure: Exception) -> bool:
        """Whether this failure of a run is the model's own, which no other engine may pass over."""
        return self.follows_paths

    def can_continue(self, law: _core.Law) -> bool:
        """Whether it can start from this law. If not, the earlier stretch is solved again."""
        return law.degree is None

    def continued(self, law: _core.Law) -> _core.Law:
        """The form of an earlier law that it starts from."""
        return with_positive_weights(law)

    def for_stretch(self, method: Any, number: int) -> Method:
        """The settings for a run that continues `number` earlier ones."""
        return method  # type: ignore[no-any-return]

    def groups(self, law: _core.Law) -> int:
        """Into how many independent runs of adjacent points a sampled law falls."""
        return 1

    def longest_step(self, method: Any) -> float:
        """Between the times that a fixed run is advanced to."""
        return float(getattr(method, "dt", math.inf))

    def require_room(self, method: Any, variables: int, times: int) -> None:
        """Raise ModelError if the laws of a fixed run would not fit in memory."""

    def start(self, method: Any, launch: Launch) -> _core.Engine:
        raise NotImplementedError

    def driver(self, method: Any, core: Any) -> Callable[[float], None] | None:
        """A function that takes one step to a time, if Python directs the steps."""
        return None

    def caution(
        self, laws: Sequence[_core.Law], centre: Any, top: Any, problem: Problem
    ) -> list[float] | float:
        """By how much the change along each axis understates its error, as the laws suggest.

        `laws` are those of the settings `centre`, and `top` has the finest rungs.
        """
        return 1.0

    def highest_order(self, methods: Sequence[Any], family: Family) -> int:
        """The highest order of the statistics whose error a comparison of these runs shows."""
        return ANY_ORDER
