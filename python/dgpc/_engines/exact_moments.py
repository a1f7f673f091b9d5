"""Exact moments: the moment equations of a model, solved wherever they close.

With the random parameters held fixed, Itô's formula gives each moment's rate of change. For a
linear drift and a noise covariance of degree two at most, and for chains of such systems, the rates
are linear in finitely many moments. The compiled core solves them by a matrix exponential, or by
collocation if they depend on time. So there is no step to halve, and only the rule in the random
parameters is refined, with one axis for each.

Source: C. Cuchiero, M. Keller-Ressel and J. Teichmann, Polynomial processes and their applications
to mathematical finance, Finance and Stochastics 16 (2012).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from .. import _core
from .._base.checks import whole_number
from .._base.errors import ModelError
from .._base.system import Array
from .._model.model import Model
from .compiled import point_sources
from .ladder import Axis, Family, Rungs
from .seam import Engine, Launch, Problem
from .settings import Method, changed, whole

GAUSSIAN = 24
"""The order that a law reports if it is a mixture of Gaussians, which has every moment."""
_PRODUCT_AXES = 4
"""With more random parameters than this, the core takes a sparse rule in place of a product."""
_MOST_AXES = 16
"""Beyond this, the runs that compare the axes cost more than sampling does."""
_MOST_NODES = 4000
_MOST_SECONDS, _MOST_BYTES = 60.0, 2e9
"""For the first estimate. A model that needs more is left to the other engines."""


def _nodes(value: Any, name: str) -> tuple[int, ...]:
    counts = list(value) if hasattr(value, "__iter__") and not isinstance(value, str) else [value]
    if not counts:
        raise ModelError(f"{name} is empty. Give a number, or one for each random parameter.")
    return tuple(whole_number(count, name, 1, 10**5) for count in counts)


@dataclass(frozen=True, repr=False)
class ExactMoments(Method):
    """The moments up to `order`, from their own equations. It needs a model whose moments close."""

    order: int = 2
    _: KW_ONLY
    nodes: int | Sequence[int] = (8,)
    """In the rule for each random parameter. The last entry of a list repeats."""
    memory_limit: float = 4e9

    _checks: ClassVar = {"order": whole(2, 24), "nodes": _nodes}


class _NodeFamily(Family):
    """Each axis sets its own entries of `nodes`."""

    def at(self, level: int, rungs: Rungs, mesh: Array) -> Method:
        pairs = zip(self.axes, rungs, strict=True)
        nodes = [count for axis, rung in pairs for count in axis.settings[rung]["nodes"]]
        return changed(self.method, {"nodes": tuple(nodes)}) if nodes else self.method


class ExactMomentsEngine(Engine):
    name = "exact_moments"
    title = "exact moments"
    settings = ExactMoments
    questions = ("moments", "limit", "expectations")
    retries = 0

    def __init__(self, order: int = 2) -> None:
        """Its families hold the moments up to `order` at least."""
        self._order = order

    def holding(self, order: int) -> Engine:
        return ExactMomentsEngine(order)

    def families(self, problem: Problem) -> list[Family]:
        order = max(problem.order, self._order)
        surveys = _surveys(problem, order)
        if not surveys:
            return []
        fewest = [max(each) for each in zip(*(s.fewest_nodes for s in surveys), strict=True)]
        each = 1e-9 * surveys[0].cost
        room = _MOST_BYTES / surveys[0].bytes

        def cost(method: ExactMoments) -> float:
            nodes = _count(_nodes(method.nodes, "nodes")) if fewest else 1
            return each * nodes / (len(problem.times) + 1)

        ladders = [_ladder(least, len(fewest)) for least in fewest]
        choices = [[[(count,) for count in ladder] for ladder in ladders]]
        # Comparing each of many axes takes many runs, so one family refines them all together.
        if len(ladders) > 2:
            together = [list(zip(*ladders, strict=False))]
            choices.insert(0 if len(ladders) > _PRODUCT_AXES else 1, together)
        first = _count([ladder[2] for ladder in ladders])
        return [
            _NodeFamily(
                ExactMoments(order),
                (),
                0.0,
                tuple(Axis("nodes", [{"nodes": n} for n in each], 1.0) for each in choice),
                cost,
                rank,
                is_exact=True,
            )
            for rank, choice in enumerate(choices)
            if first * (1 + len(choice)) < min(_MOST_SECONDS / each, room)
        ]

    def shows_fault(self, failure: Exception) -> bool:
        return "the moments do not settle" in str(failure)

    def can_continue(self, law: _core.Law) -> bool:
        """Moments that stop at some order may stop too soon, and are cheap to compute again."""
        return law.order in (None, GAUSSIAN)

    def continued(self, law: _core.Law) -> _core.Law:
        return law

    def start(self, method: Any, launch: Launch) -> _core.Engine:
        # The points of each input law are refined with the rule, so that their error shows too.
        size = max(512, 2 ** math.ceil(math.log2(12 * max(method.nodes))))
        return _core.exact_moments(launch.setup(size), method)


def _surveys(problem: Problem, order: int) -> list[_core.ClosureSurvey]:
    """One for this run and one for each that it continues, or none unless they all close.

    The rule in the parameters is laid down by the earliest, so all are surveyed with its inputs.
    """
    root = problem.compiled.model
    stretches = [(root, problem.times)]
    while root.start is not None and root.start.law is not problem.given:
        stretches.append((root.start.model, root.start.result.times))
        root = root.start.model
    names, offset, sources = _inputs(root, problem.given)
    surveys = []
    for model, times in stretches:
        variables = model.system.variables  # A frozen copy of a state repeats its name.
        place = {name: variables.index(name) for name in variables}
        renamed = [
            (law, [(place[names[i]], j, weight) for i, j, weight in loadings if names[i] in place])
            for law, loadings in sources
        ]
        start = 0.0 if model.start is None else model.start.t
        offsets = [offset[names.index(name)] for name in variables]
        equations = _core.Equations(model.system)
        setup = _core.Setup(equations, offsets, renamed, start, 1, problem.compiled.clock.check)
        survey = _core.ClosureSurvey(setup, order, times.tolist())
        if not survey.closes or 0 in survey.fewest_nodes or len(survey.fewest_nodes) > _MOST_AXES:
            return []
        surveys.append(survey)
    return surveys if len({len(survey.fewest_nodes) for survey in surveys}) == 1 else []


def _inputs(
    model: Model, given: _core.Law | None
) -> tuple[tuple[str, ...], list[float], list[tuple[_core.Law, list[tuple[int, int, float]]]]]:
    """The names, the offsets and the sources of the start of a run."""
    if given is not None:
        names = model.start.variables
        return names, [0.0] * len(names), [(given, [(i, i, 1.0) for i in range(len(names))])]
    # A pulse at a random time needs fine points to be seen at all.
    size = 4096 if any(node[0] == "time" for node in model.system.tape) else 512
    return model.system.variables, model.inputs.offset.tolist(), point_sources(model.inputs, size)


def _ladder(fewest: int, axes: int) -> list[int]:
    """With few axes, nodes are cheap, and spare ones serve the statistics that are asked later."""
    counts = [max(fewest, {1: 6, 2: 4, 3: 3}.get(axes, 2))]
    if axes > _PRODUCT_AXES and fewest <= 4:
        counts = [2]  # The finest of the first three rules still has enough.
    while len(counts) < 3 or counts[-1] < _MOST_NODES:
        # If the first three rules are not enough, there may be a layer at the end of the law. That
        # converges only as 1 / nodes, which close rules cannot show.
        part = 3 if len(counts) < 3 else min(axes, 3)
        counts.append(counts[-1] + max(counts[-1] // part, 2 if axes <= 2 else 1))
    return counts


def _count(nodes: Sequence[int]) -> float:
    """Roughly the nodes of the whole rule. A sparse one is a simplex in twice the dimensions."""
    if len(nodes) <= _PRODUCT_AXES:
        return float(math.prod(nodes))
    level = math.prod(nodes) ** (1 / len(nodes)) - 1
    return math.prod((level + k) / k for k in range(1, 2 * len(nodes) + 1))
