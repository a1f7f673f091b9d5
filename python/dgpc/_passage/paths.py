"""A few sampled paths, which find when exits happen and check the backward equation."""

from __future__ import annotations

import contextlib
import dataclasses
import math

import numpy as np

from .._base.clock import OutOfTime
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._control.fixed import run_fixed
from .._engines.compiled import Compiled, stand_in
from .._engines.monte_carlo import MonteCarlo
from .._engines.runs import Run
from .._statistics.result import Result
from .finding import Finding

_PATHS, _STEPS, _MOST_STEPS = 512, 48, 600
"""The longest check takes some hundredths of a second."""
_MOST_PILOT_STEPS = 8000
_PACE = 0.25
"""The step, in units of the model's time scale."""
_SPREADS = 8.0
"""Paths are followed this many standard deviations past the mean time. By the inequality of Cauchy
and Schwarz, what comes later adds at most 1/32 of a standard deviation to the mean."""
_DEVIATE, _BIAS = 5.0, 0.03
"""A gap counts beyond this many standard errors, and this share for the steps' own error."""


def from_points(compiled: Compiled) -> Compiled:
    """The model, from points that are spread roughly like the law that it continues, if any."""
    if (start := compiled.model.start) is None:
        return compiled
    run = Run(MonteCarlo(dt=1.0, paths=_PATHS), 0, (stand_in(start.law, clipped=True),))
    result = Result(start.result.times[-1:], start.result.mesh, (run,), np.ones(1), "fixed")
    model = compiled.model.continuing(dataclasses.replace(start, result=result))
    return Compiled(model, compiled.clock, compiled.threads)


def steps_to(compiled: Compiled, span: float) -> float:
    survey = compiled.survey(compiled.start + span)
    elapsed = np.diff(survey.times, prepend=compiled.start) @ np.array(survey.rates)
    return max(float(elapsed) / _PACE, _STEPS)


def _shares(compiled: Compiled, times: Array, steps: float, paths: int) -> Array:
    """A row for each time since the start: the survival, then what each boundary has absorbed."""
    method = MonteCarlo(dt=times[-1] / steps, paths=paths)
    times = np.maximum(times, 1e-6 * times[-1])
    laws = run_fixed(compiled, method, compiled.start + times).result.runs[0].laws
    return np.array([law.shares() for law in laws])


def exit_times(compiled: Compiled) -> tuple[float, float]:
    """Times since the start by which the first few and nearly all of the exits have happened."""
    compiled = from_points(compiled)
    span = max(1e-15, 1e-8 * abs(compiled.start))
    found = None
    while span < 1e16:
        steps = steps_to(compiled, span)
        if steps > _MOST_PILOT_STEPS and found is not None:
            break
        times = span * np.append(0.0, 2.0 ** np.arange(-8, 0.1, 0.5))
        survival = _shares(compiled, times, min(steps, _MOST_PILOT_STEPS), _PATHS // 2)[:, 0]
        gone = survival[0] - survival
        if not survival[0] > 0:  # Every start is past a boundary, and any horizon will do.
            return span / 4, span
        if gone[-1] < 0.02 * survival[0]:
            if steps > _MOST_PILOT_STEPS / 8:
                return span / 256, span / 8
            span *= 8 if steps > _STEPS else 64
            continue
        first, last = (float(times[np.argmax(gone >= share * gone[-1])]) for share in (0.02, 0.98))
        found = min(first, found[0] if found else first), last
        if last < span / 4 or survival[-1] < 0.02 or last > 1e4 * found[0]:
            break
        span *= 8
    return found or (1 / 32, 1.0)


def checked(finding: Finding, compiled: Compiled, *, is_sharp: bool) -> Finding:
    """With the word of the paths, if they can be followed for long enough.

    If the model `is_sharp` somewhere, their steps miss that, so they can agree but not dispute.
    """
    probability, mean, variance = finding.values[0]
    span = mean + _SPREADS * math.sqrt(variance) + 0.1 * mean
    if not (0 < span < math.inf and probability > 0.02):
        return finding
    with contextlib.suppress(ModelError, SolverError, OutOfTime):
        is_sharp |= compiled.model.start is not None and compiled.model.start.law.degree is not None
        compiled = from_points(compiled)
        if (steps := steps_to(compiled, span)) > _MOST_STEPS:
            return finding
        gaps, allowed = _gaps(finding, compiled, span, steps, _PATHS)
        # Steps are poor near a singular point. A gap that they cause shrinks with them.
        for finer in (8, 64):
            if (gaps <= allowed).all():
                break
            if is_sharp:
                return finding
            before = gaps
            gaps, allowed = _gaps(finding, compiled, span, finer * steps, 4 * _PATHS)
            if ((gaps < 0.75 * before) & (gaps > allowed)).any():
                return finding
        if (gaps <= allowed).all():
            return dataclasses.replace(
                finding, checked_by="independent sampled paths, to about 0.1"
            )
        errors = np.fmax(finding.errors, np.where(gaps > allowed, gaps + allowed, 0.0))
        errors[:, 1:] = np.fmax(
            errors[:, 1:],
            np.nan_to_num(finding.values[:, 1:]) * (errors[0, 0] + errors[0, 1] / mean),
        )
        note = "Sampled paths disagree with the backward equation, so the errors cover both."
        return dataclasses.replace(finding, errors=errors, notes=(*finding.notes, note))
    return finding


def _gaps(
    finding: Finding, compiled: Compiled, span: float, steps: float, paths: int
) -> tuple[Array, Array]:
    """How far the paths are from each probability and from the mean time, and what is allowed."""
    times = span * np.linspace(0, 1, 25) ** 2
    shares = _shares(compiled, times, steps, paths)
    absorbed = np.column_stack([1 - shares[:, 0], shares[:, 1:]])
    chances = finding.values[:, 0].clip(0, 1)
    probability, mean, variance = finding.values[0]
    gaps, allowed = np.zeros_like(finding.values), finding.errors.copy()
    gaps[:, 0] = np.abs(absorbed[-1] - chances)
    allowed[:, 0] += _DEVIATE * np.sqrt(chances * (1 - chances) / paths) + _BIAS
    # Each exit lies between two of the times.
    early, late = (np.diff(absorbed[:, 0]) @ ends / probability for ends in (times[:-1], times[1:]))
    gaps[0, 1] = max(early - mean, mean - late, 0.0)
    scatter = math.sqrt((variance + (1 - min(probability, 1)) * mean**2) / paths / probability)
    allowed[0, 1] += _DEVIATE * scatter + _BIAS * mean + math.sqrt(variance) / 8
    return gaps, np.nan_to_num(allowed, nan=math.inf, posinf=math.inf)
