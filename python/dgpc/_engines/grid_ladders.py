"""The settings of the Fokker-Planck grids, and the ladders that one and two states share."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from .. import _core
from .._base.checks import whole_number
from .._base.errors import ModelError
from .._base.system import Array
from .ladder import Axis, Family, Rungs
from .seam import Problem
from .settings import Method, changed, whole

RANK = 5
"""After exact moments, and before the engines whose steps follow the fastest scale."""
_USUAL_RTOL = 1e-3
"""Sets the first resolution when only an absolute tolerance is given."""
_FINEST = 16
NODES = (2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450)
"""Odd and even rules alternate at first, so that symmetry cannot make two of them agree."""


def node_counts(value: Any, name: str) -> tuple[int, ...]:
    is_list = hasattr(value, "__iter__") and not isinstance(value, str)
    counts = tuple(whole_number(n, name, 1, 10**5) for n in (value if is_list else [value]))
    if not counts:
        raise ModelError(f"{name} is empty. Give a number, or one for each random parameter.")
    return counts


@dataclass(frozen=True, repr=False)
class FokkerPlanck(Method):
    """The law of one or two random states on a grid that chooses its own box and steps."""

    resolution: int = 8
    """How fine the grid is, from 4 to 16. It sets the tolerances in space and time too."""
    _: KW_ONLY
    nodes: int | Sequence[int] = (8,)
    """In the rule for each random parameter. The last entry of a list repeats."""
    moments: int = 2
    """The highest moment whose tails the box must hold."""

    _checks: ClassVar = {
        "resolution": whole(4, _FINEST),
        "nodes": node_counts,
        "moments": whole(2, 12),
    }


class _GridFamily(Family):
    """The first axis sets the resolution, and each other one its own entry of `nodes`."""

    def at(self, level: int, rungs: Rungs, mesh: Array) -> Method:
        first, *rest = (axis.settings[rung] for axis, rung in zip(self.axes, rungs, strict=True))
        nodes = {"nodes": tuple(each["nodes"] for each in rest)} if rest else {}
        return changed(self.method, {**first, **nodes})


def grid_family(
    problem: Problem, fit: _core.GridFit, resolution: Axis, each: Callable[[int], float], rank: int
) -> Family:
    """`each` gives the seconds of one grid from one output time to the next, at a resolution."""
    axes = [Axis("parameters", [{"nodes": n} for n in NODES], 1.0) for _ in fit.ruled]

    def cost(method: Any) -> float:
        rules = zip(method.nodes, fit.ruled, strict=False)
        grids: int = fit.groups * math.prod(min(nodes, points) for nodes, points in rules)
        return grids * each(method.resolution)

    method = FokkerPlanck(moments=min(max(problem.order, 2), 12))
    return _GridFamily(method, (), 0.0, (resolution, *axes), cost, rank)


def resolutions(problem: Problem, gain: float, lowest: int, least: float) -> Axis:
    """Each resolution gains `gain` digits, and the estimate rests on the middle of three."""
    digits = -math.log10(problem.rtol or _USUAL_RTOL)
    first = min(max(math.ceil(digits / gain), lowest), _FINEST - 4)
    return Axis("resolution", [{"resolution": r} for r in range(first, _FINEST + 1)], least)
