"""The search for the law that a model settles to, where no engine gives the limit directly.

A cheap run finds how long that takes. The model is then solved up to that horizon with error
control, and the change that is still to come is added to the errors.
"""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from .. import _core
from .._base.clock import Clock, OutOfTime
from .._base.errors import SolverError
from .._base.margins import STALLED
from .._base.system import Array
from .._control.race import control
from .._control.request import Request
from .._engines.compiled import Compiled
from .._engines.registry import ENGINES
from .._statistics.answer import Answer
from .._statistics.evidence import UNBOUNDED, Evidence
from .._statistics.result import Result
from .mixing import obstacle
from .pilot import Pilot
from .watch import Watch

_SHARE = 0.15
"""Of the tolerance, for the change that is still to come."""
_AIM = 0.02
"""The horizon is where the cheap run has this share of the tolerance left to go."""
_LATE = np.array([0.5, 0.557, 0.648, 0.75, 0.807, 0.898, 1.0])
"""Output times over the horizon: two uneven groups, a quarter apart, and the end."""
_PATIENCE = 20_000
"""Steps without a sign of settling, for each minute allowed."""
_PATIENCE_IN_DOUBT = 300
"""The same where there is already reason to think that the law never settles."""
_TRIES = 8
"""Of ever later horizons, which together go at least 17 times as far as the first."""
_SECONDS_IN_DOUBT = 3.0
"""For a law whose errors will not be claimed, and whose accuracy is so worth little time."""


class Search:
    """`doubt` is a sentence on why the model may have no stationary law, if one is known."""

    def __init__(
        self,
        compiled: Compiled,
        request: Request,
        survey: _core.Survey,
        unit: float,
        doubt: str | None,
    ) -> None:
        self._model = compiled.model
        self._request = request
        self._clock = compiled.clock
        self._watch = Watch(self._model.system.variables, request.order)
        self._pilot = Pilot(compiled.unwatched(), self._watch, survey, unit)
        self._faults: list[str] = [doubt] if doubt else []
        self._caveats: list[str] = []
        self._is_in_doubt = doubt is not None
        self._limit = f"max_seconds = {request.max_seconds:g}"

    def run(self) -> Answer:
        try:
            return self._search()
        except KeyboardInterrupt as interrupt:
            if vars(interrupt).get("partial") is None:
                vars(interrupt)["partial"] = self._pilot.solution()
            raise

    def _search(self) -> Answer:
        pilot, request, settled = self._pilot, self._request, False
        if self._is_in_doubt:
            return self._show_doubt()
        with self._for_at_most(0.7):
            minutes = min(max(request.max_seconds / 60, 1.0), 100.0)
            settled = pilot.settle(request.atol, round(_PATIENCE * minutes))
        if not settled:
            if pilot.is_far_from_settled:
                raise pilot.failure(f"Either there is none, or it takes more than {self._limit}")
            return self._rough(
                f"The law has not settled: {pilot.what_moves()}. A mode is too slow to follow "
                f"within {self._limit}, as the passage between deep wells can be."
            )
        self._allow_for_collapse()
        horizon = self._horizon()
        reason: str | None = f"{self._limit} ran out before other wells were ruled out; raise it."
        with self._for_at_most(0.5):
            compiled = Compiled(self._model.watching(()), self._clock, request.threads)
            reason = obstacle(compiled, pilot, horizon)
            self._is_in_doubt = reason is not None
        self._faults += [reason] if reason else []
        if self._is_in_doubt:
            self._clock = Clock(min(self._clock.remaining, _SECONDS_IN_DOUBT))
        return self._refine(horizon)

    def _show_doubt(self) -> Answer:
        """The law that holds for a long while, if there is one. Otherwise it raises."""
        pilot, doubt, settled = self._pilot, self._faults[0], False
        with self._for_at_most(min(0.7, _SECONDS_IN_DOUBT / max(self._clock.remaining, 1e-9))):
            try:
                settled = pilot.settle(self._request.atol, _PATIENCE_IN_DOUBT)
            except SolverError as error:
                raise SolverError(f"{error} {doubt}", error.partial) from None
        if not pilot.laws:
            raise SolverError(f"no stationary law was found. {doubt}")
        if not settled and pilot.is_far_from_settled:
            raise pilot.failure(doubt.rstrip("."))
        return self._rough(doubt)

    @contextlib.contextmanager
    def _for_at_most(self, share: float) -> Iterator[None]:
        """Abandons the work after this share of the time that remains."""
        clock, seconds = self._clock, self._clock.seconds
        if math.isfinite(seconds):
            clock.seconds -= (1 - share) * max(clock.remaining, 0.0)
        try:
            with contextlib.suppress(OutOfTime):
                yield
        finally:
            clock.seconds = seconds

    def _allow_for_collapse(self) -> None:
        """No relative tolerance can be met on the way to zero, so choose an absolute one."""
        pilot, watch, request = self._pilot, self._watch, self._request
        scales, peaks = pilot.scales, watch.scales(pilot.table, np.zeros(watch.size, bool))
        peaks[: watch.size] = np.hypot(*watch.spread(pilot.table))
        gone = (scales == 0) & (peaks > watch.rounding(pilot.table)) & watch.required
        if request.atol or not gone.any():
            return
        sizes = np.where(gone, peaks, scales)[watch.required]
        atol = 10.0 ** math.floor(math.log10(0.1 * request.rtol * sizes[sizes > 0].min()))
        self._request = dataclasses.replace(request, atol=atol)
        name = watch.names[int(gone.argmax()) % watch.size]
        self._caveats.append(f"{name} settles to a single value, so atol was set to {atol:g}.")

    def _tolerance(self) -> Array:
        """For each column. It is infinite for those that are zero but for rounding."""
        request, pilot = self._request, self._pilot
        allowed = request.atol + request.rtol * pilot.scales
        return np.where(allowed > 0, allowed + self._watch.rounding(pilot.recent) / _AIM, np.inf)

    def _horizon(self) -> float:
        """The time from which the cheap run stays within `_AIM` of the tolerance of its end."""
        pilot, request = self._pilot, self._request
        tolerance, gaps = self._tolerance(), np.abs(pilot.table - pilot.table[-1])
        noise = 2 * np.ptp(pilot.table[pilot.times > pilot.times[-1] / 2], axis=0)
        noise = np.minimum(noise, 4 * np.ptp(pilot.recent, axis=0))
        level = np.maximum(_AIM * tolerance, noise)
        last = np.max(np.where(gaps > level, np.arange(len(gaps))[:, None], -1), axis=0)
        reached = pilot.times[np.minimum(last + 1, len(gaps) - 1)]
        # What the method's noise hides goes on falling at the rate seen until then.
        with np.errstate(all="ignore"):
            seen = np.log(np.maximum(gaps.max(axis=0), pilot.scales) / level)
            hidden = np.nan_to_num(np.log(level / (_AIM * tolerance))) * self._watch.required
        horizon = (reached * (1 + hidden / seen[hidden > 0].max(initial=2.0))).max()
        # The moments can be right from the start while the shape is not.
        shape = -math.log(_AIM * (request.rtol or 1e-4)) / 3
        return float(max(horizon, shape * pilot.unit, shape / pilot.slowest))

    def _refine(self, horizon: float) -> Answer:
        request, best = self._request, None
        inner = dataclasses.replace(
            request, rtol=(1 - _SHARE) * request.rtol, atol=(1 - _SHARE) * request.atol
        )
        engines = [engine.holding(int(self._watch.orders.max())) for engine in ENGINES]
        for _ in range(_TRIES):
            try:
                solution = control(self._model, horizon * _LATE, inner, self._clock, engines)
            except (SolverError, OutOfTime):
                if self._clock.remaining > 0 and best is None:
                    raise
                break
            if not isinstance(solution.result.evidence, Evidence):
                break
            tails = self._tails(solution.result)
            shares = self._watched_tails(solution.result)[1]
            worst = max(tails[self._watch.required].max(), shares.max(initial=0.0))
            if best is None or solution.converged or worst > 1:
                best = solution, tails
            if worst <= _SHARE or not solution.converged or self._is_in_doubt:
                break
            horizon *= 1.5 if worst < 10 else 3
        if best is None:
            return self._rough(f"{self._limit} ran out before any error was estimated; raise it.")
        return self._finish(*best)

    def _tails(self, result: Result) -> Array:
        """The change still to come in each column, in units of its tolerance."""
        values, errors = self._watch.estimate(result)
        tails = self._to_come(values, errors)
        tails[~self._watch.required & (tails < errors[-1] / 2)] = 0.0  # Their errors are generous.
        return np.asarray(np.maximum(tails / self._tolerance(), 2 * _AIM))

    def _watched_tails(self, result: Result) -> tuple[Array, Array]:
        """The same for the watched expectations: as it is, and in units of the tolerance."""
        if not self._model.system.watched:
            return np.zeros(0), np.zeros(0)
        tails = self._to_come(*result.tallied("watched"))
        allowed = self._request.atol + self._request.rtol * result.tallied("sizes").value[-1]
        return tails, tails / np.maximum(allowed, 1e-300)

    def _to_come(self, values: Array, errors: Array) -> Array:
        """The absolute change after the last of the late times, for each column."""
        gaps = np.abs(values - values[-1])
        early, late = gaps[:3].max(axis=0), gaps[3:].max(axis=0)
        ratio = np.minimum(late / np.maximum(early, 1e-300), STALLED / (STALLED + 1))
        # A change within the errors shows no rate, and then the cheap run's rate holds.
        expected = (_AIM * (self._request.rtol or 1e-4)) ** 0.25
        is_noise = late <= errors[3:].max(axis=0) + errors[-1]
        ratio = np.where(is_noise & ~_is_steady(values), np.minimum(ratio, expected), ratio)
        tails = 2 * late * ratio / (1 - ratio)
        if len(self._model.system.variables) > len(self._model.names):
            # A mixture of rates can settle as slowly as 1/t, which leaves three times this change.
            tails = np.maximum(tails, 3 * late)
        return np.asarray(tails)

    def _finish(self, solution: Answer, tails: Array) -> Answer:
        request, watch, result = self._request, self._watch, solution.result.only(len(_LATE) - 1)
        evidence, required = result.evidence, watch.required
        assert isinstance(evidence, Evidence)
        column = int((tails * required).argmax())
        tail, highest = float(tails[column]), evidence.highest_order
        if tail > _SHARE and solution.converged:
            self._faults.append(
                f"At t = {result.times[0]:.3g}, {watch.describe(column)} still had about "
                f"{tail:.2g} times the tolerance to go; raise max_seconds, or loosen rtol."
            )
        stated, (to_come, shares) = evidence.stated, self._watched_tails(solution.result)
        if stated is not None:
            stated = {**stated, "watched": stated["watched"] + to_come}
            if shares.max() > _SHARE >= tail and solution.converged:
                self._faults.append(
                    f"At t = {result.times[0]:.3g}, the expectation of "
                    f"{self._model.definition.watched[shares.argmax()]} was still changing; raise "
                    "max_seconds, or loosen rtol."
                )
            if self._is_in_doubt:
                stated = {name: np.full_like(errors, UNBOUNDED) for name, errors in stated.items()}
        # Higher cumulants that lag behind get the larger error, or else are not resolved.
        lagging = tails > max(tail, _SHARE)
        highest = 0 if self._is_in_doubt else int((watch.orders[lagging] - 1).min(initial=highest))
        tail = float(tails[~lagging].max())
        allowed = np.nan_to_num(self._tolerance()[: watch.size], posinf=0.0)
        evidence = dataclasses.replace(
            evidence,
            bias=evidence.bias + tail * request.rtol,
            floor=evidence.floor + tail * bool(request.atol),
            mean_floor=evidence.mean_floor + tail * allowed,
            highest_order=highest,
            stated=stated,
        )
        return self._law(dataclasses.replace(result, evidence=evidence), solution)

    def _rough(self, reason: str) -> Answer:
        """Where the cheap run has got to. Nothing is resolved."""
        solution = self._pilot.solution()
        assert solution is not None
        self._faults.append(reason)
        return self._law(dataclasses.replace(solution.result, evidence="unchecked"), solution)

    def _law(self, result: Result, solution: Answer) -> Answer:
        notes = self._faults[:1] if self._is_in_doubt else [*self._faults, *solution.notes]
        converged, tolerance = solution.converged and not self._faults, self._request.tolerance
        return Answer(
            solution.model,
            result,
            converged,
            tolerance,
            (*notes, *self._caveats),
            True,
            solution.checked_by,
            self._request.max_seconds,
        ).at(-1)


def _is_steady(values: Array) -> np.ndarray:
    """Which columns move one way at a speed that neither jumps nor drops, as noise would."""
    speeds = np.diff(values, axis=0) / np.diff(_LATE)[:, None]
    with np.errstate(all="ignore"):
        return np.asarray((np.abs(speeds[1:] / speeds[:-1] - 0.8) < 0.3).all(axis=0))
