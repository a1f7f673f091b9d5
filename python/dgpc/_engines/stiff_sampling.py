"""Sampling of stiff models: many paths in long implicit steps, corrected by a few in short ones.

The implicit steps follow the slow scale. They shrink towards each output time until they resolve
the fast one, since a fast state remembers only the last moments. cpp/src/sampling/stiff_steps.hpp
explains the correction.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._base.system import Array
from .compiled import Compiled
from .ladder import Family
from .mesh import even_mesh
from .seam import Problem
from .settings import changed

HALVINGS = 5
"""Those of the first explicit level. The one before it is then so close that few paths do."""
_ZOOM = 64
"""The pieces of a zoom. The last should hold many fast time scales."""
_DEEPEST = 1e11
"""A zoom that stands for more steps than this would magnify their rounding too much."""
_SUBSTEP = 1.25
"""The longest explicit step, in fast time scales. The next level halves it."""
_LAST_STEP = 0.5
"""The step that ends at an output time, in fast time scales."""
_SLOW_STEPS = 12
_GROWTH = 4.0
"""Of the steps after the start, while a fast state falls into line."""
_WORTHWHILE = 6.0
"""Implicit steps are offered if they are this many times fewer than explicit ones."""
_ZOOMS_FROM = 8000
"""With more explicit steps than this, zooming in on a few places is cheaper than taking all."""


def stiff_families(problem: Problem, plain: Family) -> list[Family]:
    """The counterpart of the family of explicit paths, if it promises to be cheaper."""
    system, survey = problem.compiled.model.system, problem.survey
    span = float(problem.times[-1]) - problem.compiled.start
    # A few paths would not show what the short steps change in a rare event or at a boundary.
    if not survey.noises or system.boundaries or system.watched:
        return []
    steps = survey.fastest * span / _SUBSTEP
    if not steps > _WORTHWHILE * _SLOW_STEPS or steps < _WORTHWHILE * len(graded_mesh(problem)):
        return []
    rate, longest = _with_earlier_stretches(problem.compiled, survey.fastest, span)
    pieces = longest / _SLOW_STEPS / 2**HALVINGS * rate / _SUBSTEP
    if not pieces < _DEEPEST:
        return []
    full = max(math.ceil(math.log(pieces, _ZOOM)) - 1, 0)
    zooms = (2**HALVINGS, math.ceil(pieces / _ZOOM**full), *[_ZOOM] * full)
    settings = {"implicit": True, "substep": _SUBSTEP / rate}
    method = changed(plain.method, settings | {"zooms": zooms if steps > _ZOOMS_FROM else ()})
    return [dataclasses.replace(plain, method=method, rank=plain.rank + 1)]


def graded_mesh(problem: Problem, stretch: float = 1.0) -> Array:
    """Steps that double with the distance before each output time. `stretch` makes another mesh."""
    start, times, survey = problem.compiled.start, problem.times, problem.survey
    longest = (times[-1] - start) / _SLOW_STEPS / stretch
    if not longest > 0:
        return np.array([start])
    shortest = min(_LAST_STEP / stretch / max(survey.fastest, 1e-300), longest)
    layer = shortest * 2.0 ** np.arange(math.ceil(math.log2(longest / shortest)) + 1)
    ends = np.concatenate([[start], times[times > start]])
    knots = [
        ends[1:],
        *(end - layer[layer < 0.7 * gap] for end, gap in zip(ends[1:], np.diff(ends), strict=True)),
    ]
    first = shortest * _GROWTH ** np.arange(1, len(layer))
    knots.append(start + first[first < min(longest, (ends[1] - start) / 4)])
    points = np.sort(np.concatenate(knots))
    return even_mesh(start, points[np.diff(points, prepend=start) > 0], longest, survey.landmarks)


def _with_earlier_stretches(compiled: Compiled, rate: float, span: float) -> tuple[float, float]:
    """The fastest rate and the longest span of all that a run may have to compute again."""
    while (start := compiled.model.start) is not None:
        if start.result.is_limit:
            return rate, math.inf
        compiled = Compiled(start.model, compiled.clock, 1)
        rate = max(rate, compiled.survey(start.t).fastest)
        span = max(span, start.t - compiled.start)
    return rate, span
