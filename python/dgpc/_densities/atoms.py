"""The point masses of the states, for the report of a law."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._engines.apart import is_raced
from .._engines.grid_ladders import FokkerPlanck
from .._expressions.tape import operands
from .._statistics.again import reruns
from .elements import Elements
from .limits import known_level

if TYPE_CHECKING:
    from .. import _core
    from .._base.system import System
    from .._statistics.answer import Answer

_FAINT = 1e-9
"""A lighter mass at an edge of a grid may be its rounding."""
_QUICK_GRIDS = (FokkerPlanck(6, nodes=3), FokkerPlanck(8, nodes=5))
_QUICK = 0.05
"""The nominal seconds that a report may spend on those."""
_MOST_STATES = 8
_ROUGH = frozenset(("sqrt", "step", "sign", "gate", "floor"))


class PointMass(NamedTuple):
    name: str
    place: float
    mass: float
    error: float


def point_masses(answer: Answer) -> list[PointMass]:
    """At fixed absorbing boundaries, and at edges where the noise dies. `answer` has one time."""
    found = _at_boundaries(answer)
    system = answer.model.system
    for state, name in enumerate(answer.names[:_MOST_STATES]):
        if _may_die(system, state):
            known = [each.place for each in found if each.name == name]
            found += [each for each in _at_edges(answer, state) if each.place not in known]
    return [each for each in found if each.mass > 0]


def _at_boundaries(answer: Answer) -> list[PointMass]:
    """A level that moves, or is random, spreads its mass out."""
    system, found = answer.model.system, []
    for each in system.boundaries if not answer.is_conditional else ():
        if not each.absorbs:
            continue
        arrays = answer.law.arrays()
        own = (arrays["fates"] == system.exits.index(each.name)) & (arrays["weights"] != 0)
        places = arrays["points"][each.state, own]
        level = known_level(system, each, answer.t)
        if len(places) and np.ptp(places) == 0 and level is not None:
            mass, error = (float(part[-1]) for part in answer.estimates.absorbed(each.name))
            found.append(PointMass(answer.names[each.state], float(places[0]), mass, error))
    return found


def _at_edges(answer: Answer, state: int) -> list[PointMass]:
    name, result = answer.names[state], answer.result

    def masses(law: _core.Law, method: object) -> dict[float, float] | None:
        if not isinstance(method, FokkerPlanck) or is_raced(answer.model, method):
            return None
        elements = Elements.of(law.arrays(), method.resolution)
        if elements is None or elements.axis != state:
            return None
        (points, weights), is_alive = elements.lumps, elements.fates < 0
        places, which = np.unique(points[state, is_alive], return_inverse=True)
        share = law.shares()[0] if answer.is_conditional else 1.0
        return dict(
            zip(places.tolist(), np.bincount(which, weights[is_alive]) / share, strict=True)
        )

    def mass_at(place: float, law: _core.Law) -> float:
        arrays = law.arrays()
        return float(arrays["weights"] @ (arrays["points"][state] == place))

    if (own := masses(answer.law, result.method)) is not None:
        # Only a place that every run has is a point mass. The others follow a random parameter.
        places = [x for x in own if all(mass_at(x, run.laws[-1]) > _FAINT for run in result.runs)]
        found = (result.estimate(lambda law, x=x: mass_at(x, law), own[x], 1, 0) for x in places)  # type: ignore[misc]
        return [
            PointMass(name, x, *map(float, mass)) for x, mass in zip(places, found, strict=True)
        ]
    if answer.tolerance is None:
        return []
    rungs = list(reruns(answer).ladder(_QUICK_GRIDS, _QUICK, {state}))
    if len(rungs) < 2:
        return []
    coarse, fine = (masses(run.laws[-1], run.method) or {} for run, _ in rungs)
    return [
        PointMass(name, x, float(mass), float(2 * abs(mass - coarse[x]) + rungs[1][1] * mass))
        for x, mass in fine.items()
        if mass > _FAINT and abs(coarse.get(x, 0.0) - mass) < mass / 4
    ]


def _may_die(system: System, state: int) -> bool:
    """Whether a noise of the state has a root or a jump, without which no path reaches its zero."""
    is_rough: list[bool] = []
    for node in system.tape:
        read = any(is_rough[each] for each in operands(node))
        is_root = node[0] == "pow" and system.tape[node[2]][3] not in range(1, 100)
        is_rough.append(read or is_root or node[0] in _ROUGH)
    return any(is_rough[node] for own, _, node in system.diffusion if own == state)
