"""Sampled paths that find where a model settles, how long that takes, and whether it does.

Paths go in pairs that share their random inputs. The model has forgotten its start once the gap
within a pair says nothing of the gap at twice the time, and the law has stopped moving. One path of
each pair is then pushed far along the noise, as `stationary` does, to look for other wells.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.system import Array
from .._settling.mixing import pushed
from .site import Site

PACE = 0.3
"""The step, in units of the model's shortest time scale."""
_PAIRS = 512
_SIGNIFICANT = 4.0
"""Standard errors. A false alarm only doubles the time."""
_REACH, _STIFFEST, _OUT_OF_REACH = 300.0, 100.0, 745.0
"""The limits of a push: in standard deviations, on the drift's rate times the step, and on the
barrier that it climbs if paths escape. The exponential of minus the last underflows."""
_AT_REST = 1e-6
"""A state without spread has settled once a doubling of the time adds this share to its path."""
_GROWING = 1.25
"""Diffusion widens a law by 1.41 when the time doubles."""


class Pilot:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._roamer = _core.Roamer(site.setup())
        self._rng = np.random.default_rng(1)
        starts = site.draw(_PAIRS, self._rng)
        self.points = np.hstack([starts, starts])
        """The paths from the model's own start."""
        if not site.system.noises:  # Chaos parts the pairs, and a stable rest joins them.
            self.points[: site.states, _PAIRS:] *= 1 + 1e-6 * self._rng.standard_normal(_PAIRS)
        self.strays = self.points
        """The pushed paths, and after them their partners."""
        self.unit = site.time_scale(starts)
        self.time = 0.0
        """After this long, paths have forgotten their start."""
        self.doubt = "There was no time to follow sampled paths; raise max_seconds."
        self.is_settled = False
        """Whether the paths from the start have. There is still a doubt if pushed ones have not."""
        self._since_push = 0.0
        self._spreads = [np.zeros(site.states)]
        self.escapes = False
        """Whether pushed paths ran away."""
        self._is_random = site.is_random | (not site.system.noises)
        self._travels = np.zeros(site.states)

    @property
    def sds(self) -> Array:
        """Zero for a state that has settled to one value."""
        states = self.points[: self._site.states]
        sds, peaks = states.std(axis=1), np.max(self._spreads, axis=0)
        is_spread = sds > 1e-12 * np.abs(states.mean(axis=1)) + 1e-12 * peaks
        return np.where(is_spread & self._is_random, sds, 0.0)

    def run(self, work: float) -> None:
        """Go on until there is no doubt, or until all its runs have taken these nominal seconds."""
        self._site.clock.label = "following sampled paths until they settle"
        while not self.is_settled and self._has_room(work):
            self._follow_starts()
        if self.is_settled and self.doubt and not self._since_push:
            self._push()
        while self.is_settled and self.doubt and not self.escapes and self._has_room(3 * work):
            self._follow_strays()

    def require_bounded(self) -> None:
        """Raise if the law was still widening when the paths stopped."""
        if self.is_settled or len(self._spreads) < 5:
            return
        growing = (np.array(self._spreads[-3:]) > _GROWING * np.array(self._spreads[-4:-1])).all(0)
        if growing.any():
            raise SolverError(
                f"no stationary law was found: the spread of {self._site.names[growing.argmax()]} "
                f"still grows at t = {self.time:.3g}. Either there is none, or it takes more than "
                "max_seconds to reach."
            )

    def _has_room(self, work: float) -> bool:
        return 2e-9 * self._roamer.work < work

    def _move(self, points: Array, span: float, share: float = 1.0) -> Array:
        steps = math.ceil(span / (share * PACE * self.unit))
        stretch = _core.Stretch(span / steps, steps, int(self._rng.integers(2**63)), False)
        return self._roamer.move(points, stretch)

    def _follow_starts(self) -> None:
        site, before, span = self._site, self.points, self.time or 2 * self.unit
        for halvings in range(4):
            try:
                self.points = self._move(before, span)
                break
            except SolverError as error:
                if halvings == 3:
                    raise SolverError(f"there is no stationary law, because {error}.") from None
                self.unit /= 4
        self.time += span
        self.unit = site.time_scale(self.points[:, ::8], self.unit)
        low, high = np.quantile(self.points[: site.states], [0.05, 0.95], axis=1)
        self._spreads.append(high - low)
        # A law that starts from one point looks the same at twice the time, only wider.
        slowest = self._slowest(before, self.points) if len(self._spreads) > 3 else 0
        moves = np.abs(self.points - before)[: site.states].mean(axis=1)
        self._travels += moves
        if (still_moves := (self.sds == 0) & (moves > _AT_REST * self._travels)).any():
            slowest = int(still_moves.argmax())
        self.is_settled = slowest is None
        if slowest is not None:
            self.doubt = (
                f"Sampled paths of {site.names[slowest]} have not forgotten their start by t = "
                f"{self.time:.3g}. The model may have no stationary law, a line in its spectrum, "
                "or a mode that is too slow to follow within max_seconds."
            )

    def _push(self) -> None:
        site, sds = self._site, self.sds
        if not site.system.noises or not sds.any():
            self.doubt, self.strays = "", self.points
            return
        units, home = np.where(sds > 0, sds, np.inf), self.points[:, :_PAIRS]
        means = self.points.mean(axis=1)
        reach = max(_REACH, min(3 * np.abs(means[: site.states] / units).max(), 1e8))
        # Paths that run away escape for good, unless the barrier or the step is to blame.
        for barrier, share in ((math.inf, 1.0), (_OUT_OF_REACH, 1.0), (_OUT_OF_REACH, 0.2)):
            limits = reach, _STIFFEST * share / (PACE * self.unit), barrier
            twins = home.copy()
            twins[: site.states] = pushed(site.system, home, units, limits, self._rng)
            twins[: site.states] = twins[: site.states].clip(*site.walls(home))
            with contextlib.suppress(SolverError):
                self.strays = self._move(np.hstack([twins, home]), self.time / 2, share)
                self._since_push = self.time / 2
                self.doubt = "There was no time to look for other wells; raise max_seconds."
                return
        self._give_up()

    def _give_up(self) -> None:
        self.escapes, self._since_push, self.strays = True, self.time, self.points
        self.doubt = (
            "Paths that noise carries far from this law do not come back, so it holds only until "
            "they escape, and is not stationary."
        )

    def _follow_strays(self) -> None:
        before = self.strays
        try:
            self.strays = self._move(before, self._since_push)
        except SolverError:
            return self._give_up()
        self._since_push *= 2
        if (slowest := self._slowest(before, self.strays)) is None:
            self.doubt, self.time = "", max(self.time, self._since_push / 2)
        else:
            self.doubt = (
                f"Paths that start from other values of {self._site.names[slowest]} are still "
                f"apart at t = {self._since_push:.3g}. The model has several wells or attractors "
                "that noise joins too slowly to follow, or a phase that diffuses."
            )

    def _slowest(self, before: Array, after: Array) -> int | None:
        """The state that most clearly remembers or still moves, if any does."""
        states, sds = self._site.states, self.sds
        centre = np.median(self.points[:states], axis=1, keepdims=True)
        units = np.where(sds > 0, np.minimum(sds, self._spreads[-1] + 1e-3 * sds), np.inf)[:, None]
        then, now = ((x[:states] - centre) / units for x in (before, after))
        gaps = [x[:, :_PAIRS] - x[:, _PAIRS:] for x in (then, now)]
        # An oscillation passes its memory from one state to another.
        first, second = (np.tanh(gap / 4) for gap in gaps)
        kept = first @ second.T / (np.sqrt(first**2 @ (second**2).T) + 1e-4)
        moved = [np.tanh(now) - np.tanh(then), np.tanh(now**2 / 4) - np.tanh(then**2 / 4)]
        scores = [x.sum(axis=1) / (np.sqrt((x**2).sum(axis=1)) + 1e-4) for x in moved]
        worst = np.abs([*kept, *scores]).max(axis=0)
        level = math.sqrt(_SIGNIFICANT**2 + 2 * math.log(states))
        return int(worst.argmax()) if worst.max() > level else None
