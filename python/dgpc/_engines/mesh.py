"""The times at which a run restarts or recombines. Every output time is among them.

A fitted mesh also holds the survey's landmarks: each kink and jump in t, and enough times between
them to resolve every pulse and period. Its other steps follow the rates that the survey measured.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.errors import ModelError
from .._base.system import Array

MOST_STEPS = 20_000_000
"""More steps than this would take any engine hours."""
_EARLIER = ((1, 0.15), (2, 0.3))
"""A checkpoint is this many steps before an output time, or this share of those since the last."""
_SAME_TIME = 2.0**-45
"""Times this close differ by rounding. The engines look at the forcing from twice as far inside."""


def _subdivided(knots: Array, counts: Array) -> Array:
    """Cut each gap between the knots into its own number of equal parts."""
    places = np.concatenate([[0.0], np.cumsum(counts)])
    return np.interp(np.arange(places[-1] + 1), places, knots)


def even_mesh(start: float, times: Array, dt: float, landmarks: Sequence[float] = ()) -> Array:
    """Equal steps of at most `dt` from each time or landmark to the next."""
    knots = _with_landmarks(np.concatenate([[start], times[times > start]]), landmarks)
    counts = np.maximum(np.ceil(np.diff(knots) / dt - 1e-9), 1)
    if not counts.sum() <= MOST_STEPS:
        raise ModelError(
            f"dt = {dt:g} needs {counts.sum():.3g} steps to reach t = {knots[-1]:g}, and the limit "
            f"is {MOST_STEPS:.0e}. Raise dt."
        )
    return _subdivided(knots, counts)


def halved(mesh: Array, level: int) -> Array:
    """The mesh with each step halved `level` times, so that errors are smooth in the level."""
    if level == 0:
        return mesh
    return _distinct(_subdivided(mesh, np.full(len(mesh) - 1, 2.0**level)))


def fitted_mesh(start: float, times: Array, survey: _core.Survey, pace: float) -> Array:
    """Steps of about `pace` times the local time scale."""
    knots = np.concatenate([[start], times[times > start]])
    span = knots[-1] - start
    if span == 0:
        return knots
    grid, rates = _rates(start, knots[-1], survey)
    # The clock counts steps. It runs at least fast enough to see any change over the whole span.
    clock = np.concatenate([[0.0], np.cumsum(np.diff(grid) * np.maximum(rates / pace, 6 / span))])
    clock *= min(1.0, MOST_STEPS / 8 / clock[-1])
    knots = _with_landmarks(knots, survey.landmarks)
    marks = np.interp(knots, grid, clock)
    counts = np.maximum(np.ceil(np.diff(marks) - 0.2), 1)
    # A variance that noise reaches through other states starts as a power of the time, so no step
    # may be most of the time since the start. A kink at the start is felt at every scale.
    fewest = 2 if survey.smooth else 8
    counts = np.maximum(counts, np.ceil(fewest * np.diff(knots) / (knots[1:] - start) - 0.2))
    mesh = np.interp(_subdivided(marks, counts), clock, grid)
    mesh[np.concatenate([[0], np.cumsum(counts)]).astype(int)] = knots
    return _distinct(mesh)


def time_after(start: float, end: float, survey: _core.Survey, steps: float) -> float:
    """How far this many local time scales go. A mesh to a distant end has longer steps."""
    grid, rates = _rates(start, end, survey)
    return float(np.interp(steps, np.append(0.0, np.cumsum(np.diff(grid) * rates)), grid))


def _rates(start: float, end: float, survey: _core.Survey) -> tuple[Array, Array]:
    """A grid, and the inverse time scale within each of its gaps."""
    ends, rates = np.array(survey.times), np.array(survey.rates)
    if not len(ends) or ends[-1] < end:  # A path ran away. Its last rates would swamp the mesh.
        calm = ends < start + 0.9 * (ends[-1] - start) if len(ends) else np.zeros(0, dtype=bool)
        last = rates[calm][-1] if calm.any() else 0.0
        ends, rates = np.append(ends[calm], end), np.append(rates[calm], last)
    return np.concatenate([[start], ends]), rates


def _with_landmarks(knots: Array, landmarks: Sequence[float]) -> Array:
    """The knots and the landmarks between them, but for those that are knots up to rounding."""
    if len(landmarks) <= 2:  # the start and the end
        return knots
    marks = np.array(landmarks)
    marks = marks[(marks > knots[0]) & (marks < knots[-1])]
    after = np.searchsorted(knots, marks)
    apart = np.minimum(marks - knots[after - 1], knots[after] - marks)
    return _distinct(knots, marks[apart > _SAME_TIME * np.abs(marks)])


def checkpoints(mesh: Array, times: Array) -> Array:
    """The output times, and if they are few, some points of the mesh shortly before each."""
    if len(times) > 8:
        return times
    ends = np.searchsorted(mesh, times)
    gaps = np.diff(ends, prepend=0)
    earlier = [ends - np.maximum(np.rint(share * gaps).astype(int), k) for k, share in _EARLIER]
    places = np.concatenate([x[2 * x >= ends] for x in earlier])
    return _distinct(times, mesh[places[places > 0]])


def _distinct(*parts: Array) -> Array:
    """Like np.unique, whose first call takes longer than many a solve."""
    values = np.sort(np.concatenate(parts))
    return np.concatenate([values[:1], values[1:][values[1:] > values[:-1]]])
