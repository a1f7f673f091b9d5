"""Makes the runs that a track's plan needs, within their budgets and on the spare threads."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from .._base.errors import SolverError
from .._engines.compiled import Compiled
from .plan import Key
from .side_runs import SideRuns
from .track import Finished, Track

_WORTH_A_THREAD = 5e-4
"""A run of fewer nominal seconds is done before a thread has started."""
_MOST_SIDE_RUNS = 4
"""A plan has few runs, and each needs its own memory."""


class Runner:
    def __init__(self, compiled: Compiled, tracks: Sequence[Track[Any]]) -> None:
        self.active: Track[Any] | None = None
        """The track of the latest run."""
        self._compiled = compiled
        self._tracks = tracks
        self._seconds, self._work = 0.02, 0.02
        """Real and nominal, whose ratio tells whether a run can finish in time."""

    @property
    def remaining(self) -> float:
        """The nominal seconds that fit into the time that is left."""
        return self._compiled.clock.remaining * self._work / self._seconds

    def advance(self, track: Track[Any]) -> None:
        """Complete its plan and judge it, unless a run fails or exceeds its budget."""
        keys = sorted(track.missing(track.plan), key=track.cost)
        expected = track.cost_to_finish(track.plan)
        with contextlib.closing(self._side_runs(track, keys[1:])) as side_runs:
            side_runs.start()
            for key in keys:
                self.run(track, key, self._budget(track, key), side_runs)
                if key not in track.finished:
                    return
                # A plan that turns out far dearer than it looked has to win its place again.
                if (
                    not track.engine.samples
                    and track.cost_to_finish(track.plan) > 2 * expected + 0.5
                ):
                    return
        track.judge()
        self._raise_if_real(track)

    def _budget(self, track: Track[Any], key: Key) -> float:
        has_rival = sum(other.plan is not None for other in self._tracks) > 1
        is_needed = track.engine.samples and not track.is_judged  # as the witness
        if has_rival and not is_needed:
            return 0.05 + 4 * track.cost(key)
        # One that has the race to itself must still leave time for a rough answer by sampling.
        is_alone = not any(t.engine.samples or t.best for t in self._tracks)
        if is_alone and not track.setbacks and track.problem.question != "limit":
            return 0.05 + 4 * track.cost(key) + self._compiled.clock.seconds / 4
        return math.inf

    def _side_runs(self, track: Track[Any], keys: list[Key]) -> SideRuns[Key, Finished]:
        spare = 0 if track.engine.shares_steps else self._compiled.threads - 1
        jobs = {
            key: partial(track.run_aside, key, self._budget(track, key))
            for key in keys
            if spare and track.cost(key) > _WORTH_A_THREAD
        }
        return SideRuns(jobs, min(spare, _MOST_SIDE_RUNS))

    def run(
        self,
        track: Track[Any],
        key: Key,
        budget: float,
        side_runs: SideRuns[Key, Finished] | None = None,
    ) -> None:
        started, spent = time.monotonic(), track.spent
        self.active = track
        ready = None if side_runs is None else side_runs.take(key, self._compiled.clock)
        track.run(key, budget, ready)
        self._seconds += time.monotonic() - started
        self._work += track.cost(key) if key in track.finished else track.spent - spent
        self._raise_if_real(track)

    @staticmethod
    def _raise_if_real(track: Track[Any]) -> None:
        """The failure of true paths is the model's, and no other engine may pass over it."""
        if track.shows_fault and track.plan is None:
            raise SolverError(str(track.failure))
