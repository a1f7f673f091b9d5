"""The autocovariance of two states from a given first time, on the Fokker-Planck grid.

With z the standardised first state at the first time, the law is tilted by sqrt(1 + z²) + z and by
sqrt(1 + z²) - z. Both are positive and have one mean M, and their difference is 2 z. So the
covariance of z with anything later is M / 2 times the gap between its means under the two tilts.
The grid carries each tilted law on by itself, and so needs no more axes than the model has states.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .. import _core
from .._base.clock import OutOfTime
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.history import start_of_fixed_run
from .._engines.compiled import Compiled
from .._engines.fokker_planck import FokkerPlanck
from .._engines.runs import Trace, follow
from .._statistics.answer import Answer
from .question import still_to_come

_RESOLUTIONS = (5, 7, 9, 11, 13, 15)
"""Neighbouring resolutions have boxes of their own, and would agree by luck too often."""
_HOPELESS = 0.03
"""A grid that doubts itself by more than this share has no box for the law."""


def on_a_plane(
    compiled: Compiled, first: Answer, times: Array, scales: Array, allowed: Array
) -> tuple[Array, Array] | None:
    """Values and errors by time, first state and second state, if three grids could be compared.

    `first` is any answer of the compiled model at the first time.
    """
    tables: list[Array] = []
    found = None
    with contextlib.suppress(OutOfTime, ModelError, SolverError):
        for resolution in _RESOLUTIONS:
            compiled.clock.label = f"tilted laws at resolution {resolution}"
            method = FokkerPlanck(resolution, nodes=resolution - 1)
            table, blind = _run(compiled, first, method, times)
            if blind > _HOPELESS:
                break
            tables.append(table)
            if len(tables) >= 3:
                last, before = table - tables[-2], tables[-2] - tables[-3]
                found = table, still_to_come(last, before, scales, False) + blind * scales
                if (found[1] <= allowed).all():
                    break
    return found


def _run(
    compiled: Compiled, first: Answer, method: FokkerPlanck, times: Array
) -> tuple[Array, float]:
    """The table, and the relative error that no comparison of grids would show."""
    early, ends = Trace(), np.array([first.t])
    start = start_of_fixed_run(compiled, method)
    follow(early, compiled, method, compiled.fixed_mesh(ends, math.inf), ends, start)
    law, arrays = early.laws[0], early.laws[0].arrays()
    later = Compiled(compiled.model.continuing(first), compiled.clock, compiled.threads)
    mesh, table, blind = later.fixed_mesh(times, math.inf), np.zeros((len(times), 2, 2)), 0.0
    for i, (mean, variance) in enumerate(zip(law.means()[:2], law.variances(), strict=False)):
        if variance <= 0:
            continue
        z = (arrays["points"][i] - mean) / math.sqrt(variance)
        for sign in (1, -1):
            weights, trace = arrays["weights"] * (np.hypot(1, z) + sign * z), Trace()
            tilted = _core.Law.from_arrays(arrays | {"weights": weights / weights.sum()})
            follow(trace, later, method, mesh, times, tilted)
            means = np.array([each.means()[:2] for each in trace.laws]) - law.means()[:2]
            table[:, i] += sign * math.sqrt(variance) * weights.sum() / 2 * means
            blind = max(blind, trace.blind)
    return table, early.blind + 2 * blind
