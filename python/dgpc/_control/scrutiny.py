"""Everything outside a track's own runs that bears on its answer: witness, scouts and rivals."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.margins import RIVAL_SLACK
from .._base.record import record
from .._base.system import Array
from .._statistics.evidence import UNBOUNDED
from .bands import Bands
from .rare import Scouts
from .sampled import SampledTrack
from .track import Track, Verdict
from .witness import Witness

EXACT = "the model's structure, which makes this method exact"
_BAND = "Its runs do not resolve a narrow or rare range of a parameter that matters to it."


@record
class Finding:
    """What was found about one verdict."""

    checked_by: str = ""
    """Empty if nothing has checked it."""
    doubts: Array | None = None
    """An absolute error for each statistic, beyond what the track claims."""
    reason: str = ""
    """Why there are doubts, as a sentence."""
    remarks: tuple[str, ...] = ()
    """What the witness's paths met that the report should say."""


class Scrutiny:
    def __init__(self, tracks: Sequence[Track[Any]], advance: Callable[[Track[Any]], None]) -> None:
        self._tracks = tracks
        self._advance = advance
        self._witnesses: dict[Track[Any] | None, Witness] = {}
        self._scouts: Scouts | None = None
        self._bands: Bands | None = None
        self._findings: dict[Track[Any], tuple[Verdict, Finding]] = {}

    def finding(self, track: Track[Any]) -> Finding:
        verdict, finding = self._findings.get(track, (None, Finding()))
        return finding if verdict is track.best else Finding()

    def examine(self, track: Track[Any], *, thoroughly: bool) -> None:
        """Check its best verdict. Only a thorough look spends more paths on a dispute."""
        verdict = track.best
        assert verdict is not None
        if self.finding(track).checked_by:
            return
        self._bands = self._bands or Bands(track.problem, track.targets)
        # No path gets to a limit, so `_settling` checks it.
        if track.family.is_exact or track.problem.question == "limit":
            doubts = self._bands.doubts(verdict)
            name = EXACT if track.family.is_exact else "its own runs"
            self._findings[track] = verdict, Finding(name, doubts, "" if doubts is None else _BAND)
            return
        if (witness := self._witness(track)) is None:
            return
        witness.prepare(track.spent)
        if thoroughly:
            witness.confirm(verdict, track.spent)
        if witness.track.best is None:
            return
        doubts, reason = witness.dispute(verdict), "Independent sampled paths disagree with it."
        if doubts is None:
            doubts = self._rare(track, verdict, witness)
            reason = "A rare event, which its runs do not reach, matters to it."
        if (missed := self._bands.doubts(verdict)) is not None:
            doubts, reason = missed if doubts is None else np.maximum(doubts, missed), _BAND
        if verdict.error > 1 and not track.engine.samples and not track.is_converging:
            rough = witness.distance(verdict)
            doubts, reason = (rough, "") if doubts is None else (np.maximum(doubts, rough), reason)
        finding = Finding(
            witness.describe(),
            doubts,
            "" if doubts is None else reason,
            witness.track.best.remarks,
        )
        self._findings[track] = verdict, finding

    def errors(self, track: Track[Any]) -> Array:
        """The worst at each time, in units of the tolerance."""
        verdict, doubts = track.best, self.finding(track).doubts
        assert verdict is not None
        errors = np.maximum(verdict.errors, self.rivalry(verdict))
        if doubts is None:
            return errors
        targets = track.targets
        with np.errstate(all="ignore"):
            # A variance that was taken for rounding has no tolerance, until a doubt shows
            # otherwise.
            allowed = targets.request.atol + targets.request.rtol * doubts
            is_new = np.isinf(verdict.tolerance) & (targets.request.order > 1)
            shares = doubts / np.where(is_new, allowed, verdict.tolerance)
        return np.asarray(errors + np.fmin(np.fmax(shares, 0.0), UNBOUNDED).max(axis=1))

    def rivalry(self, verdict: Verdict) -> Array:
        """At each time, the error that the other tracks' results imply at least."""
        disputed = np.zeros(len(verdict.errors))
        for track in self._tracks:
            if track.best is None or track.best is verdict or not track.is_healthy:
                continue
            if self.finding(track).doubts is None:
                with np.errstate(all="ignore"):
                    reach = RIVAL_SLACK * track.best.errors[:, None] * track.best.tolerance
                    gap = (np.abs(track.best.table - verdict.table) - reach) / verdict.tolerance
                disputed = np.maximum(disputed, np.nan_to_num(gap, posinf=UNBOUNDED).max(axis=1))
        return disputed

    def _witness(self, track: Track[Any]) -> Witness | None:
        """The sampled track of the race. For a sampled one, its like with other noise."""
        sampled = next((each for each in self._tracks if isinstance(each, SampledTrack)), None)
        if sampled is None:
            return None
        own = track if isinstance(track, SampledTrack) else None
        if own not in self._witnesses:
            if own is not None:
                sampled = type(own)(own.family, own.problem, own.targets, seed=1)
            self._witnesses[own] = Witness(sampled, self._advance)
        return self._witnesses[own]

    def _rare(self, track: Track[Any], verdict: Verdict, witness: Witness) -> Array | None:
        last = None if self._scouts is None else self._scouts.track
        is_like = last is not None and last.family is witness.track.family
        if (
            self._scouts is None
            or not is_like
            or len(self._scouts.track.mesh) < len(witness.track.mesh) / 2
        ):
            self._scouts = Scouts(witness.track)
        if not track.problem.survey.random_variables:
            return None
        found = self._scouts.doubts(verdict, is_sampled=track.engine.samples)
        if found is None:
            return None
        rows = np.minimum(np.arange(len(verdict.table)), len(found[0]) - 1)
        return track.targets.implied(verdict.table, found[0][rows], found[1][rows])
