"""The errors of the statistics of boundaries and of watched expressions, and notes on them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._base.margins import ROUNDING, SHARED, UNCONTROLLED, UNRESOLVED
from .._base.system import Array, System
from .._engines.registry import engine_of
from .._engines.watched import NEVER, at_points, undefined
from .._model.model import Model
from .._statistics.evidence import UNBOUNDED, Evidence
from .._statistics.result import TWIN_MARGIN, Result
from .._statistics.tallies import Tallies
from .request import Request
from .targets import Targets
from .track import Track, Verdict

_QUADRATURE = 1e-11
"""The relative error of an expectation under a normal law."""


def stated_errors(
    track: Track[Any],
    evidence: Evidence,
    disputed: Array,
    doubts: Array | None,
    inherited: float,
) -> dict[str, Array] | None:
    """The absolute errors of each part of the tallies.

    `disputed` is the least error at each time in units of the tolerance, `doubts` are further
    absolute errors, and `inherited` is the relative error of the start.
    """
    tallies, columns, verdict = track.targets.tallies, track.targets.tallied, track.best
    assert verdict is not None
    if not tallies.count:
        return None
    table, allowed = verdict.table[:, columns], verdict.tolerance[:, columns]
    scales, is_asked = tallies.scales(table), np.isfinite(allowed)
    unit, errors = np.where(is_asked, allowed, 0.0), verdict.changes[:, columns]
    if not evidence.coverage:  # Sampled changes are whole errors already.
        errors = errors * evidence.factors.max(axis=0)[:, None]
        errors = np.maximum(errors, evidence.floor[:, None] * unit) + evidence.blind * scales
        claimed = np.minimum(errors, verdict.claimed[:, columns])
        errors = np.where(is_asked, claimed, UNCONTROLLED * errors)
    errors = np.maximum(errors, disputed[:, None] * unit)
    errors += (evidence.bias + inherited + ROUNDING) * scales
    for k, law in enumerate(verdict.laws):
        if law.twin is not None:  # It was computed with other rounding and coarser steps.
            errors[k] += TWIN_MARGIN * np.abs(tallies.row(law.twin) - tallies.row(law))
            errors[k] += _QUADRATURE * scales[k]
    errors += 0.0 if doubts is None else doubts[:, columns]
    if not evidence.coverage:  # Runs this far apart may have no limit, as a heavy tail has none.
        errors[(errors > allowed) & (errors > UNRESOLVED * scales) & tallies.columns("watched")] = (
            UNBOUNDED
        )
    if tallies.exits:
        errors[track.targets.singular(track.problem.times == track.mesh[0])] = UNBOUNDED
        rarest = track.family.rarest
        errors = np.maximum(errors, tallies.rounding(table, track.mesh[-1] - track.mesh[0], rarest))
        is_gone = table[:, tallies.parts["survival"]] <= rarest
        errors[is_gone & tallies.columns("survivors")] = UNBOUNDED
    return {name: np.fmin(errors[:, part], UNBOUNDED) for name, part in tallies.parts.items()}


def remnant_doubts(targets: Targets, verdict: Verdict) -> Array | None:
    """The errors of the variances whose tolerance was widened since few paths are left, if any."""
    request = targets.request
    allowed, variances = map(targets.variances, (verdict.tolerance, np.abs(verdict.table)))
    is_wide = np.isfinite(allowed) & (allowed > 1.01 * (request.atol + request.rtol * variances))
    if not targets.tallies.exits or request.exits_only or not is_wide.any():
        return None
    return np.where(is_wide, SHARED * targets.variances(verdict.claimed), 0.0)


def notes_on_tallies(
    model: Model, result: Result, request: Request, said: str, *, is_met: bool
) -> tuple[str, ...]:
    """`said` has the notes so far, in which an engine may have named a boundary already."""
    notes, texts = [], model.definition.watched
    if model.system.exits:
        value, error = (part[-1, 1:] for part in result.tallied("absorbed"))
        for name, chance, doubt in zip(model.system.exits, value, error, strict=True):
            if chance <= doubt < 1e-3 and f"reach the boundary {name!r}" not in said:
                notes.append(
                    f"No path was found to reach the boundary {name!r}: the probability is below "
                    f"{abs(chance) + doubt:.1g}. If it should, check its level and its side."
                )
        value, error = result.tallied("flux")
        with np.errstate(all="ignore"):
            shares = (error - request.atol) / np.abs(value).max(axis=0)
        share = float(
            np.fmax.reduce(
                np.where(np.isinf(shares) | np.isinf(error), 0.0, shares), axis=None, initial=0.0
            )
        )
        if is_met and share > request.rtol and engine_of(result.method).samples:
            notes.append(
                f"A sampled flux has a wider tolerance: it is within {share:.1g} of its peak."
            )
    if texts:
        chances = undefined(model.system, result.runs[0].laws[-1], result.times[-1])
        if chances.max() > NEVER:
            notes.append(
                f"{texts[chances.argmax()]} is not defined at a share {chances.max():.1g} of the "
                "points. It was taken at the edge of its domain there, which is right only if "
                "the steps overshot that edge."
            )
    if texts and is_met and model.system.faint:
        errors, sizes = result.tallied("watched").error, result.tallied("sizes").value
        is_faint = (errors > request.atol + request.rtol * sizes)[1:].any(axis=0)
        if is_faint.any():
            notes.append(
                f"Where {texts[is_faint.argmax()]} is below {model.system.faint:.0%} of its peak, "
                "the tolerance refers to that size. It holds in full at any times given as "
                "t_eval."
            )
    return tuple(notes)


def unsampled_tallies(system: System, law: _core.Law, t: float, chance: float) -> Array:
    """The most that events of this probability hold of each tally, which paths may have missed."""
    tallies = Tallies.of(law)
    row, parts = tallies.row(law), tallies.parts
    unseen, tails = np.zeros_like(row), np.zeros(tallies.watched)
    if tallies.watched:
        values, weights = at_points(system, law, t)
        values = np.nan_to_num(np.abs(values), posinf=0.0)
        order = np.argsort(-values, axis=1)
        held = np.minimum(np.cumsum(np.maximum(weights, 0)[order], axis=1), chance)
        tails = (np.diff(held, axis=1, prepend=0.0) * np.take_along_axis(values, order, 1)).sum(1)
        # The points of a grid place a far tail only roughly, unlike its sums.
        tails += np.abs(row[parts["sizes"]] - values @ weights)
        unseen[parts["watched"]] = tails
    if tallies.exits:
        survival = max(row[0], 1e-300)
        unseen[parts["survival"]] = unseen[parts["absorbed"]] = chance
        # A flux rests on the paths near the boundary, which are few while few are absorbed or left.
        few = np.maximum(np.minimum(row[parts["absorbed"]], survival), chance)
        unseen[parts["flux"]] = np.abs(row[parts["flux"]]) * np.sqrt(chance / few)
        share = min(chance / survival, 1e50)
        given = tallies.columns("survivors")
        unseen[given] = 10 * share * tallies.scales(row[None])[0, given]
        unseen[parts["survivors_watched"]] += tails / survival
    return unseen
