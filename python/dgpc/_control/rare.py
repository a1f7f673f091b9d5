"""Looks for wells, spikes, kinks and tails that are too rare for an answer's runs to have met.

Scouts are paths whose noise and inputs are h times as wide as the model's. An event is a set of
them: those beyond some value of a variable, or those that have crossed a kink. If a share Phi(-z)
of the scouts belongs to it, then z² is close to linear in 1/h², by the theory of large deviations.
Cooler scouts fix that line, which gives the probability at h = 1. If the answer's law does not hold
such an event, what the event would add to each mean and variance becomes part of their errors.

Source: M. I. Freidlin and A. D. Wentzell, Random Perturbations of Dynamical Systems, chapter 4.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .. import _core
from .._base.margins import RARE_DEVIATE, ROUNDING, SAMPLED_RARE, SEEN, UNSAMPLED
from .._base.system import Array
from .._statistics.sampling import normal_quantile, normal_tail
from .sampled import SampledTrack
from .thresholds import without_thresholds
from .track import Verdict

_HEATS = ((3.0, 192), (2.2, 1024), (1.6, 2048), (1.25, 4096))
"""With their numbers of paths. The first finds what has a probability of 1e-9."""
_HOTTER = ((6.0, 192), (12.0, 192))
"""For a variance that is exactly zero. The last reaches probabilities near underflow."""
_RANKS = (3, 6, 12, 24, 48)
"""The scouts, counted from each end, whose values mark the events."""
_FAR = 5.0
"""Within this many standard deviations, every engine holds the law."""
_COMMON = 3e-3
"""A kink that is crossed more often than this is seen by the runs, and by the witness."""
_SLOPPY = 1e-4
"""The steps of the scouts may differ by this share of the way that a mean has moved."""
_TIMES = 6


@dataclass(eq=False, repr=False)
class Event:
    time: int
    holds: Callable[[Array], np.ndarray]
    """Which scouts belong to it, given their places at that time."""
    shifts: Array
    squares: Array
    """What it adds to each variable's mean and variance, for each unit of probability."""
    mass: Callable[[], float]
    """Its probability under the answer's law."""
    is_kink: bool = False
    seen: tuple[float, float] | None = None
    """1/h² and z² at the last heat."""
    deviate: float = 0.0

    def observe(self, places: Array, heat: float) -> int:
        hits = int(self.holds(places).sum())
        z = max(-normal_quantile(min((hits + 0.5) / places.shape[1], 0.5)), 0.0)
        square = (z * heat) ** 2  # A single attempt gives this, and repeated ones give more.
        if self.seen is not None:
            slope = (z * z - self.seen[1]) / (heat**-2 - self.seen[0])
            square = max(square, z * z + slope * (1 - heat**-2))
        # With so few hits, this heat only bounds the probability.
        self.deviate = math.sqrt(square) if hits >= 3 else max(self.deviate, math.sqrt(square))
        self.seen = heat**-2, z * z
        return hits

    @property
    def is_missed(self) -> bool:
        return self.mass() < SEEN * normal_tail(self.deviate)

    @property
    def chance(self) -> float:
        return normal_tail(RARE_DEVIATE * self.deviate)


class Scouts:
    """They follow the mesh of the sampled track, and are kept for every verdict that is checked."""

    def __init__(self, track: SampledTrack) -> None:
        self.track = track
        count = len(track.times)
        later = np.flatnonzero(track.times > track.mesh[0])
        self._rows = later[np.linspace(0, len(later) - 1, min(len(later), _TIMES)).astype(int)]
        self._nearest = np.minimum(
            np.searchsorted(self._rows, np.arange(count)), len(self._rows) - 1
        )
        self._found: dict[float, list[Array]] = {}
        assert track.judged is not None
        self._key = track.judged.key(0, track.judged.powers[0])
        # The scouts' steps are coarse, so they are measured from ordinary paths on the same steps.
        self._centres = track.finished[self._key].table[self._rows, : track.targets.size]
        compiled = track.problem.compiled
        start = track.start_of(self._key, compiled)
        self._setup = compiled.setup(start, 2049, compiled.clock.check)
        self._start = compiled.model.inputs.offset if start is None else self._centres[0]

    def doubts(self, verdict: Verdict, *, is_sampled: bool) -> tuple[Array, Array] | None:
        """What the verdict may lack of each mean and variance at the track's times, if anything."""
        if not len(self._rows):
            return None
        targets = self.track.targets
        table = verdict.table[self._rows]
        means, variances = self._centres, np.abs(targets.variances(table))
        with np.errstate(all="ignore"):  # An event matters from a third of the error claimed.
            share = np.clip(verdict.errors[self._rows, None], 1e-3, 1e9) / 3
            least = np.nan_to_num(share * verdict.tolerance[self._rows], posinf=0.0)
        limits = least[:, : targets.size], targets.variances(least)

        heats = list(_HEATS)
        while heats and not self._places(*heats[0]):
            del heats[0]
        if not heats:
            return None
        has_kinks = len(self._places(*heats[0])[0]) > targets.size
        if has_kinks and not variances.all():
            heats[:0] = [each for each in _HOTTER[::-1] if self._places(*each)]

        def is_open(event: Event) -> bool:
            self.track.problem.compiled.clock.check()
            k, chance = event.time, min(event.chance / self.track.scouted, 1.0)
            matters = (chance * event.shifts > limits[0][k]) | (
                chance * event.squares > limits[1][k]
            )
            return bool(matters.any()) and event.is_missed

        events: list[Event] = []
        settled: list[Event] = []
        for heat, paths in heats:
            if heat < _HEATS[0][0] and not events and heat != heats[0][0]:
                break
            if not (places := self._places(heat, paths)):
                continue
            if heat >= min(_HEATS[0][0], heats[0][0]):
                events += self._far_events(np.array(places), verdict, means, variances, is_sampled)
                events += self._kink_events(places, verdict, means)
            hits = [event.observe(places[event.time], heat) for event in events]
            kept = [
                (event, count) for event, count in zip(events, hits, strict=True) if is_open(event)
            ]
            settled += [event for event, count in kept if count < 3]
            events = [event for event, count in kept if count >= 3]
        found = np.zeros((2, *means.shape))
        for event in settled + events:
            if not (event.is_kink and normal_tail(event.deviate) > _COMMON):
                chance = min(event.chance / self.track.scouted, 1.0)
                if is_sampled:
                    unseen = UNSAMPLED / verdict.laws[0].count
                    chance = max(chance, min(SAMPLED_RARE * chance, unseen))
                added = chance * np.array([event.shifts, event.squares])
                found[:, event.time] = np.maximum(found[:, event.time], added)
        return (found[0][self._nearest], found[1][self._nearest]) if found.any() else None

    def _places(self, heat: float, paths: int) -> list[Array]:
        """There are none if paths as hot as this take far longer than ordinary ones."""
        if heat not in self._found:
            track = self.track
            mesh, options, each = track.scouting(self._key)
            arguments = mesh.tolist(), track.times[self._rows].tolist(), paths, heat
            most = 3e10 * each * paths + 2e7
            self._found[heat], _ = _core.scouts(self._setup, *arguments, most, **options)
        return self._found[heat]

    def _far_events(
        self, places: Array, verdict: Verdict, means: Array, variances: Array, is_sampled: bool
    ) -> list[Event]:
        size, sds = means.shape[1], np.sqrt(variances)
        gaps = np.sort(np.nan_to_num(places[:, :size] - means[:, :, None], posinf=0, neginf=0))
        ranks = np.array(_RANKS) * gaps.shape[2] // 192
        ends = gaps[:, :, : ranks[-1]], gaps[:, :, : -ranks[-1] - 1 : -1]
        marks = np.concatenate([_marks(end, ranks) for end in ends], axis=2)
        # Coarse steps bias the scouts, but a variable that is not random does not spread among
        # them.
        spreads = np.abs(marks - gaps[:, :, gaps.shape[2] // 2, None])
        own = verdict.table[self._rows, :size]
        bias = np.abs(means - own).max(axis=0) + _SLOPPY * np.abs(own - self._start).max(axis=0)
        floor = (_FAR * (sds + bias) + 1e3 * ROUNDING * np.abs(means))[:, :, None]
        is_far = (np.abs(marks) > floor) & (
            (spreads > floor / 2) | (np.ptp(gaps, axis=2)[:, :, None] > np.abs(marks) / 2)
        )
        if is_far.any() and not is_sampled:
            is_far[:, list(without_thresholds(self.track.problem.compiled.model.system))] = False
        events = []
        for k, i, j in np.argwhere(is_far).tolist():
            mark, law = float(marks[k, i, j]), verdict.laws[self._rows[k]]

            def holds(
                at: Array, i: int = i, mark: float = mark, mean: float = means[k, i]
            ) -> np.ndarray:
                return np.asarray((at[i] - mean) / mark >= 1)

            def mass(
                i: int = i, mark: float = mark, law: _core.Law = law, sd: float = sds[k, i]
            ) -> float:
                # A chaos holds any tail that falls quickly, though its nodes do not reach there.
                is_chaos = law.degree is not None and sd > 0
                tame = SEEN * math.exp(-1.5 * abs(mark) / sd) if is_chaos else 0.0
                return tame + _mass_beyond(law, i, mark / 2)

            shifts = np.zeros(size)
            shifts[i] = min(abs(mark), 1e150)
            events.append(Event(k, holds, shifts, shifts**2, cache(mass)))
        return events

    def _kink_events(self, places: list[Array], verdict: Verdict, means: Array) -> list[Event]:
        size, events = means.shape[1], []
        kinks = (len(places[0]) - size) // 2
        if not kinks:
            return []
        pairs = zip(self._rows, self.track.times[self._rows], strict=True)
        held = np.max([_core.kink_sides(self._setup, verdict.laws[k], t) for k, t in pairs], axis=0)
        for side, kink in np.argwhere(held < SEEN * _COMMON).tolist():

            def holds(
                at: Array, row: int = size + side * kinks + kink, sign: int = 2 * side - 1
            ) -> np.ndarray:
                return np.asarray(sign * at[row] > 0)

            for k, at in enumerate(places):
                crossed, gaps = holds(at), at[:size] - means[k, :, None]
                others = ~crossed & np.isfinite(gaps).all(axis=0)
                if min(crossed.sum(), others.sum()) < 3:
                    continue
                with np.errstate(all="ignore"):
                    shifts, squares = (
                        np.nan_to_num(
                            np.abs(x[:, crossed].mean(axis=1) - x[:, others].mean(axis=1))
                        )
                        for x in (gaps, gaps**2)
                    )
                mass = float(held[side, kink])
                events.append(Event(k, holds, shifts, squares, mass.__float__, is_kink=True))
        return events


def _marks(end: Array, ranks: np.ndarray) -> Array:
    """The values at these ranks of the outermost scouts, and one just inside their widest gap.

    The scouts in another well form a cluster, and any rank within it would count only a part.
    """
    outer = end[:, :, ranks[0] - 1 :]
    widest = np.abs(np.diff(outer)).argmax(axis=2)[:, :, None]
    edge = np.take_along_axis(outer, widest, 2)
    inner = np.take_along_axis(outer, widest + 1, 2)
    return np.concatenate([end[:, :, ranks - 1], 0.9 * edge + 0.1 * inner], axis=2)


def _mass_beyond(law: _core.Law, variable: int, mark: float) -> float:
    """The probability that a variable is further from its mean than `mark`, on the same side."""
    if law.degree is None:
        return _core.mass_beyond(law, variable, mark)
    nodes, weights = law.rule([("variable", variable, 0, 0.0)], 0.0, law.degree + 1)
    return float(weights[(nodes - law.means()[variable]) / mark >= 1].sum())
