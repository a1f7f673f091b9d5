"""The time scale on which a model first moves, in whatever units it is written."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _core

_SHORTEST, _LONGEST = 1e-30, 1e30
"""Time scales in any units of physics lie between these."""


def first_look(survey_to: Callable[[float], _core.Survey]) -> tuple[_core.Survey, float]:
    """A survey, and the time by which the rates that it measures add up to one."""
    end = _SHORTEST
    while end < _LONGEST:
        survey = survey_to(end)
        times, rates = np.array(survey.times), np.array(survey.rates)
        elapsed = np.cumsum(np.diff(times, prepend=0.0) * rates)
        if survey.timed or not len(times):
            break
        if elapsed[-1] >= 1 or times[-1] < end:
            return survey, float(np.interp(1.0, np.append(0.0, elapsed), np.append(0.0, times)))
        end *= min(1e3, 4 / max(elapsed[-1], 1e-300))
    return survey, 1.0
