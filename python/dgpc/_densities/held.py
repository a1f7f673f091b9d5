"""The densities that engines hold whole: those of a law's own runs, and of new and finer ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .._engines.exact_moments import ExactMoments
from .._engines.fokker_planck import FokkerPlanck
from .._statistics.answer import Answer, ancestry
from .._statistics.evidence import Evidence
from .elements import Elements
from .whole import Density, Gaussians, combined

if TYPE_CHECKING:
    from .. import _core
    from .._engines.runs import Run
    from .._expressions.kinks import Nodes
    from .._statistics.again import Reruns
    from .marginal import Marginal

GOOD = 1e-4
"""The search ends at a distribution whose cdf typically has a smaller error than this."""
_MIXTURES = [ExactMoments(nodes=nodes) for nodes in (11, 16, 25, 38, 63, 100, 160, 250)]
_GRIDS = [
    FokkerPlanck(resolution, nodes=nodes)
    for resolution, nodes in ((7, 5), (9, 8), (10, 13), (11, 21), (12, 34), (13, 55), (14, 89))
]
"""Ever finer. A density can need far more nodes in a parameter than its moments do."""
_WORK = 2.0
"""The nominal seconds for all the runs of one such ladder."""


def held_densities(answer: Answer, nodes: Nodes, reruns: Reruns | None) -> Iterator[Marginal]:
    """The cheapest comes first. Without `reruns`, only the law's own runs are read."""
    result, evidence = answer.result, answer.result.evidence
    bias = evidence.bias if isinstance(evidence, Evidence) else 0.0
    held = [each for run in result.runs if (each := _density(run, nodes, answer.t)) is not None]
    if len(held) == len(result.runs) and (evidence != "unchecked" or reruns is None):
        changes, own_bias = np.zeros((1, len(held))), 0.0
        if isinstance(evidence, Evidence):
            changes = evidence.changes.last.reshape(-1, len(held))
            own_bias = bias + _twin_error(answer.law, nodes)
        yield combined(held, result.weights, changes, own_bias)
    if reruns is None:
        return
    # New runs to the same horizon share a stationary law's doubts about its settling.
    bias *= any(each.stationary for each in ancestry(answer))
    if held and isinstance(held[0], Gaussians):
        yield from _climbed(reruns.ladder(_MIXTURES, _WORK), nodes, answer.t, bias)
    if (state := _variable(nodes)) is not None:
        yield from _climbed(reruns.ladder(_GRIDS, _WORK, state), nodes, answer.t, bias)


def is_normal(law: _core.Law, nodes: Nodes, t: float) -> bool:
    """Whether the model's structure makes an expression normal, which needs no check."""
    held = Gaussians.of(law, nodes, t)
    return held is not None and held.is_single


def _climbed(
    ladder: Iterator[tuple[Run, float]], nodes: Nodes, t: float, bias: float
) -> list[Marginal]:
    """The last rung that was needed or could be had, if there were two to compare."""
    found, before = [], None
    for run, blind in ladder:
        if (now := _density(run, nodes, t)) is None:
            break
        if before is not None:
            unseen = bias + blind + _twin_error(run.laws[0], nodes)
            found = [combined([now, before], np.array([1.0, 0]), np.array([[1.0, -1]]), unseen)]
            if found[0].looseness < GOOD / 10 + 2 * unseen:
                break
        before = now
    return found


def _variable(nodes: Nodes) -> int | None:
    return nodes[0][1] if len(nodes) == 1 and nodes[0][0] == "variable" else None


def _density(run: Run, nodes: Nodes, t: float) -> Density | None:
    if not isinstance(run.method, FokkerPlanck):
        return Gaussians.of(run.laws[0], nodes, t)
    state = _variable(nodes)
    return None if state is None else Elements.of(run.laws[0], state, run.method.resolution)


def _twin_error(law: _core.Law, nodes: Nodes) -> float:
    """What rounding and the steps in time leave in the means and variances of exact moments."""
    if (twin := law.twin) is None:
        return 0.0
    read = [node[1] for node in nodes if node[0] == "variable"]
    variances = np.maximum(law.variances()[read], 1e-300)
    shifts = np.abs(twin.means() - law.means())[read] / np.sqrt(variances)
    return 4 * float((shifts + np.abs(twin.variances()[read] / variances - 1)).max())
