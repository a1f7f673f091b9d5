"""Which engines enter the race, and which track runs next.

One rule decides: the track with the least expected cost goes next, where the cost of one that has
not yet shown its speed, or whose runs share a blind spot, counts several times. While little is at
stake the order of the ranks holds instead, since forecasts from a few cheap runs are poor.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._engines.ladder import Family
from .._engines.seam import Engine, Problem
from .refined import RefinedTrack
from .runner import Runner
from .sampled import SampledTrack
from .scrutiny import Scrutiny
from .stiff import StiffTrack
from .targets import Targets
from .track import Track

_LOOK_AHEAD = 30.0
"""Families are compared on the cost of gaining this factor over the best so far."""
_CHEAP = 0.03
"""Below these nominal seconds, the preferred family goes first even if another is cheaper."""
_QUICK = 0.5
"""An exact engine has the race to itself while it needs less than these nominal seconds."""
_DOUBTED = 10.0
"""A family that shares a blind spot in all its runs looks this many times as costly."""
_OUT_OF_REACH = 30.0
"""A sampler's first forecasts can be ten times too gloomy, but not this many times the limit."""
_FOR_OTHERS = 0.75
"""The rest of the time limit is kept for a rough answer by sampling."""
_USUAL_LIMIT = 60.0
"""Stands for any longer limit."""


class Choice:
    """It fills `tracks`, which it shares with the runner and the scrutiny, in the order of rank."""

    def __init__(
        self,
        problem: Problem,
        targets: Targets,
        engines: Sequence[Engine],
        tracks: list[Track[Any]],
        runner: Runner,
        scrutiny: Scrutiny,
    ) -> None:
        self._problem, self._targets = problem, targets
        self._tracks, self._runner, self._scrutiny = tracks, runner, scrutiny
        given = problem.given
        self._unasked = [e for e in engines if given is None or e.samples or e.can_continue(given)]

    def rivals(self) -> list[Track[Any]]:
        """The tracks that may give the answer. One that cannot start exactly is only a witness."""
        given = self._problem.given
        return [t for t in self._tracks if given is None or t.engine.can_continue(given)]

    def ask_samplers(self) -> None:
        for engine in [each for each in self._unasked if each.samples]:
            self._ask(engine)

    def next(self) -> Track[Any] | None:
        """None if no track has a plan that fits into the time."""
        while self._unasked and not any(map(self._is_enough, self._tracks)):
            self._ask(self._unasked[0])
        live = [track for track in self.rivals() if track.plan is not None]
        live = list(filter(self._fits, self._with_one_sampler(live)))
        if not live:
            return None
        for track in live:  # An explosion that true paths have met is settled before anything else.
            if track.engine.follows_paths and track.failure is not None:
                return track
        chosen = self._most_promising(live) if len(live) > 1 else live[0]
        # Far cheaper plans go first, since they mend a forecast at little cost. The first paths do
        # if they are cheaper at all: they are the witness, and an answer in case time runs out.
        if (cost := _next_cost(chosen)) > _CHEAP:
            has_paths = any(track.engine.samples and track.is_judged for track in self._tracks)
            for track in live:
                if track.engine.samples and not has_paths and _next_cost(track) < cost:
                    return track
                if track.is_judged and _next_cost(track) < min(cost / 10, _QUICK):
                    return track
        return chosen

    def _ask(self, engine: Engine) -> None:
        self._unasked.remove(engine)
        for family in engine.offers(self._problem):
            self._tracks.append(_kind(engine, family)(family, self._problem, self._targets))
        self._tracks.sort(key=lambda track: track.family.rank)

    def _is_enough(self, track: Track[Any]) -> bool:
        """Whether it promises to be so quick that the later engines need not be asked."""
        if self._scrutiny.finding(track).doubts is not None:
            return False
        is_alive = (track.family.is_exact or track.family.goes_alone) and track.plan is not None
        quick = _QUICK if track.family.is_exact or not track.family.orders else _CHEAP
        return is_alive and track.spent + track.forecast(1.0) < quick

    def _fits(self, track: Track[Any]) -> bool:
        """Whether its plan may be done in time. Only a sampler's first has a cost that is known."""
        if track.is_judged:
            return track.best is None or track.fit_into(self._runner.remaining)
        is_needed = all(each.best is None for each in self.rivals())
        return is_needed or not track.engine.samples or _next_cost(track) < self._runner.remaining

    def _with_one_sampler(self, live: list[Track[Any]]) -> list[Track[Any]]:
        """Samplers all converge at one rate, so only the one nearest the tolerance competes.

        If the tolerance is far beyond it, it waits while any other track has a chance.
        """
        samplers = [track for track in live if isinstance(track, SampledTrack)]
        others = [track for track in live if track not in samplers]
        if not samplers:
            return live
        known = next((track for track in samplers if track.is_judged), None)

        def outlook(track: SampledTrack) -> float:
            if known is None or track.is_judged:
                return track.seconds_to_tolerance()
            # It needs about as many paths as the one that has been measured.
            scaled = known.seconds_to_tolerance() * _path_cost(track) / _path_cost(known)
            return max(track.seconds_to_tolerance(), 2 * scaled)

        fitting = [track for track in samplers if track.is_judged or self._fits(track)]
        leader = min(fitting or samplers, key=outlook)
        limit = min(self._targets.request.max_seconds, _USUAL_LIMIT)
        left = _FOR_OTHERS * limit - sum(track.spent for track in self._tracks)
        has_chance = any(
            track.setbacks < 2 and _next_cost(track) < left and self._fits(track)
            for track in others
        )
        if known is not None and has_chance and outlook(leader) > _OUT_OF_REACH * limit:
            return others
        return [track for track in live if track is leader or track in others]

    def _most_promising(self, live: list[Track[Any]]) -> Track[Any]:
        errors = [track.best.error for track in self._tracks if track.best is not None]
        target = max(min(errors, default=0.0) / _LOOK_AHEAD, 1.0)
        survey = self._problem.survey

        def burden(track: Track[Any]) -> float:
            doubt = 1 if track.is_judged else 4 * 30**track.setbacks
            if self._scrutiny.finding(track).doubts is not None:
                doubt *= _DOUBTED
            # A rule in a few inputs converges abruptly, so its forecast is far too gloomy.
            if track.engine.samples and not survey.noises and survey.random_inputs <= 3:
                doubt *= _DOUBTED**2
            return track.forecast(target) * doubt + track.spent / 2

        first, second = live[:2]
        if first.latest is None:
            cost = first.forecast(1.0)
            if cost <= _CHEAP or cost <= min(1.5 * second.forecast(1.0), burden(live[-1])):
                return first
        elif first.is_judged and first.spent + first.forecast(1.0) <= _CHEAP:
            return first
        return min(live, key=burden)


def _kind(engine: Engine, family: Family) -> type[Track[Any]]:
    if not engine.samples:
        return RefinedTrack
    return StiffTrack if getattr(family.method, "implicit", False) else SampledTrack


def _path_cost(track: SampledTrack) -> float:
    assert track.plan is not None
    return track.cost(track.plan.key(0, 16))


def _next_cost(track: Track[Any]) -> float:
    return track.cost_to_finish(track.plan)
