"""The steps of sampled paths."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._base.system import Array
from .._engines.mesh import fitted_mesh
from .._engines.seam import Problem

_FREE = 400
"""A survey with more steps than this has met a fast rate."""
_JITTER = 0.4
"""Each point of the mesh moves within this share of the steps beside it, so no period fits them."""


def even_steps(problem: Problem, times: Array) -> Array:
    """Through `times`, at the time scales of the model and of its boundaries."""
    survey, compiled = problem.survey, problem.compiled
    if not compiled.model.system.boundaries:
        # Without noise the drift picks its own substeps, and the mesh need not follow a fast rate.
        is_free = not survey.noises and len(survey.times) > _FREE
        return fitted_mesh(compiled.start, times, survey, math.inf if is_free else 1)
    mesh = fitted_mesh(compiled.start, times, survey, 1)
    return np.array(_core.graded_mesh(compiled.rough_setup(), mesh.tolist()))


def jittered_steps(problem: Problem, seed: int) -> Array:
    """Through the output times. Each seed gives other points between them."""
    mesh = even_steps(problem, problem.times)
    steps, places = np.diff(mesh), np.arange(1.0, len(mesh) - 1)
    shifts = np.modf(places**2 * (math.sqrt(2 + 3 * seed) % 1))[0] - 0.5
    fixed = np.searchsorted(mesh, [*problem.times, *problem.survey.landmarks])
    shifts[fixed[(fixed > 0) & (fixed < len(mesh) - 1)] - 1] = 0.0
    mesh[1:-1] += _JITTER * shifts * np.minimum(steps[1:], steps[:-1])
    return mesh
