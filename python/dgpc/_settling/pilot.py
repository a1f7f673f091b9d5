"""A cheap run that goes on until the law stops moving, to find how long that takes.

It advances in stretches that grow with the time, and has settled when no watched statistic moves in
a whole stretch. That is asked far below any tolerance, so that a slow mode shows behind a fast one.
"""

from __future__ import annotations

import dataclasses
import math
import re

import numpy as np

from .. import _core
from .._base.errors import SolverError
from .._base.system import Array, System
from .._control.history import given_law, start_of_fixed_run
from .._engines.compiled import Compiled
from .._engines.cubature import Cubature
from .._engines.galerkin import Galerkin
from .._engines.monte_carlo import MonteCarlo
from .._engines.runs import Run, Trace, follow
from .._engines.settings import Method
from .._expressions.evaluation import evaluate
from .._model.model import Model
from .._statistics.answer import Answer
from .._statistics.result import Result
from .watch import ROUNDING, Watch

_SHARES = np.array([0.13, 0.34, 0.47, 0.7, 0.81, 1.0])
"""Where a stretch is looked at. They are uneven, so that no period hides between them."""
_GROWTH = 0.35
"""Each stretch adds this share to the time, so little is wasted once the law has settled."""
_FEWEST_STEPS = 9
"""In a stretch, so that each of its looks falls on a step of its own."""
_STILL = 1e-10
"""A mode that is a million times slower than the rest still moves by more than this."""
_GROSS = 0.03
"""A statistic that moves by this share of its scale in a stretch is nowhere near settled."""
_JITTER = 0.25
"""Recombining few points can shake a statistic by this share of its scale."""
_COLLAPSED = 1e-9
"""A spread below this share of its largest is taken to go to zero."""
_STEPS_BEFORE_SAMPLING, _PATHS = 400, 8192
"""Points that still shake after this many steps give way to paths, which shake by a per cent."""
_LONGEST = 1e40
"""In the model's time scale. Even a decay as slow as a root of the time has ended by then."""
_RULES = {0: (1, 1), 1: (7, 3), 2: (4, 16), 3: (3, 24), 4: (3, 12)}
"""The degree and the cells of the cheapest sound cubature, for each number of random variables."""


class Pilot:
    """`table` has the watched statistics at `times`. `mesh` has every step."""

    def __init__(self, compiled: Compiled, watch: Watch, survey: _core.Survey, unit: float) -> None:
        model = compiled.model
        self._compiled = compiled
        self._watch = watch
        self.survey, self.unit = survey, unit
        is_bounded = bool(model.system.boundaries)
        self.is_linear = survey.linear and not is_bounded
        self.method: Galerkin | Cubature | MonteCarlo = (
            MonteCarlo(_PATHS, 1.0) if is_bounded else _cheap_method(survey, given_law(model))
        )
        self.laws: list[_core.Law] = []
        self.times, self.mesh = np.zeros(0), np.zeros(1)
        self.table = np.zeros((0, len(watch.orders)))
        self.slowest, self._lasting = math.inf, False
        """The slowest rate of decay of a linear drift, and whether a mode of it does not decay."""
        if self.is_linear:
            self.slowest, self._lasting = _linear_rates(model.system)
        self._dt = math.inf
        self._pace = 0.8
        self._others_since = math.inf
        self._samples = is_bounded
        """Whether sampled paths are used, for a boundary or since points shake too much."""

    @property
    def recent(self) -> Array:
        """The rows of the latest stretch, with the one that it started from."""
        return self.table[-len(_SHARES) - 1 :]

    @property
    def points(self) -> np.ndarray:
        """Which variables are not random by now."""
        means, sds = self._watch.spread(self.recent)
        shrunk = sds <= _COLLAPSED * self._watch.spread(self.table)[1]
        if self.survey.additive:
            shrunk[[state for state, _, _ in self._compiled.model.system.diffusion]] = False
        return np.asarray(shrunk | (sds <= ROUNDING * means))

    @property
    def scales(self) -> Array:
        """Of each column at the end. It is zero where the column goes to zero with its scale."""
        watch, points = self._watch, self.points
        scales = watch.scales(self.recent, points)
        means = scales[: watch.size]
        means[points & (means <= _COLLAPSED * np.hypot(*watch.spread(self.table)))] = 0.0
        return scales

    def settle(self, atol: float, patience: int) -> bool:
        """Whether the law stopped moving within about `patience` steps. Raises if it never will."""
        required, since = self._watch.required, math.inf
        while self.mesh[-1] < _LONGEST * self.unit:
            self._extend()
            if len(self.times) < 3 * len(_SHARES):
                continue
            still, t = self._still(atol), self.times[-1]
            since = min(since, t) if still[required].all() else math.inf
            if still.all() or t > 2 * since:
                return True
            motion, earlier = (self.motion(back) * required for back in (0, 2))
            is_stuck = motion.max() > 0.8 * earlier.max()
            self._require_a_pull(still, motion.max(), is_stuck)
            if len(self.mesh) > patience * (1 if is_stuck else 10):
                break
            if is_stuck and len(self.mesh) > _STEPS_BEFORE_SAMPLING and self._is_shaky:
                self._samples |= motion[~_is_monotonic(self.recent)].max(initial=0.0) > _JITTER
        return False

    def _require_a_pull(self, still: np.ndarray, motion: float, is_stuck: bool) -> None:
        """Raise if what still moves has nothing in the equations to stop it."""
        t, watch = self.times[-1], self._watch
        if self._lasting and t > (40 + 2 * watch.size) * max(1 / self.slowest, self.unit):
            if motion > _GROSS / 30:
                raise self.failure("The drift has a mode that does not decay, so there is none")
            return
        system = self._compiled.model.system
        read = [a for operation, a, _, _ in system.tape if operation == "variable"]
        is_read = np.isin(range(watch.size), [*read, *(each.state for each in system.boundaries)])
        others = watch.required & (watch.products(is_read.astype(float)) > 0)
        self._others_since = min(self._others_since, t) if still[others].all() else math.inf
        if t > 8 * self._others_since and motion > _GROSS and is_stuck:
            moved = self.motion()[: 2 * watch.size].reshape(2, -1).max(axis=0)
            free = watch.names[int((moved * ~is_read).argmax())]
            raise self.failure(f"No equation depends on {free}, so nothing pulls it back")

    @property
    def _is_shaky(self) -> bool:
        return bool(self.survey.noises) and not isinstance(self.method, Galerkin)

    def motion(self, back: int = 0) -> Array:
        """How far each column moved in a stretch beyond rounding, in units of its scale."""
        end = len(self.table) - back * len(_SHARES)
        rows, scales = self.table[max(end - len(_SHARES) - 1, 0) : end], self.scales
        if back:
            scales = np.where(scales > 0, self._watch.scales(rows, self.points), 0.0)
        moved = np.maximum(np.ptp(rows, axis=0) - self._watch.rounding(rows), 0.0)
        return np.asarray(moved / np.where(scales > 0, scales, np.inf))

    @property
    def is_far_from_settled(self) -> bool:
        return len(self.laws) < 2 or bool(self.motion()[self._watch.required].max() > _GROSS)

    def what_moves(self) -> str:
        """A clause on the required column that moves most. Growth comes first."""
        if len(self.laws) < 2:
            return "too few steps were taken to see it move"
        motion = self.motion() * self._watch.required
        rows, times = self.recent, self.times[-len(self.recent) :]
        steady = _is_monotonic(rows)
        grows = steady & (np.abs(rows[-1]) > np.abs(rows[0])) & (motion > motion.max() / 30)
        is_variance = np.arange(len(motion)) // self._watch.size == 1
        column = int((motion * (1 + 100 * grows * (1 + 100 * is_variance))).argmax())
        what, values = self._watch.describe(column), rows[:, column]
        digits = 3 + min(max(round(-math.log10(motion[column] or 1.0)), 0), 12)
        if not steady[column]:
            return (
                f"{what} still swings between {values.min():.{digits}g} and "
                f"{values.max():.{digits}g} near t = {times[-1]:.3g}"
            )
        return (
            f"{what} keeps {'growing' if grows[column] else 'moving'}, from "
            f"{values[0]:.{digits}g} at t = {times[0]:.3g} to {values[-1]:.{digits}g} at "
            f"t = {times[-1]:.3g}"
        )

    def failure(self, verdict: str) -> SolverError:
        return SolverError(
            f"no stationary law was found: {self.what_moves()}. {verdict}. "
            "solve gives its statistics over time.",
            self.solution(),
        )

    def solution(self) -> Answer | None:
        if not self.laws:
            return None
        run = Run(dataclasses.replace(self.method, dt=self._dt), 0, tuple(self.laws))
        result = Result(self.times, self.mesh, (run,), np.ones(1), "fixed")
        return Answer(self._compiled.model, result)

    def _still(self, atol: float) -> np.ndarray:
        """A column that jitters a little, with no trend and no decay, shows the method's noise."""
        motion, scales = self.motion(), self.scales
        most = _JITTER if self._is_shaky else _GROSS
        jitters = ~_is_monotonic(self.table[-2 * len(_SHARES) :]) & (motion < most)
        earlier, _, latest = self.table[-3 * len(_SHARES) :].reshape(3, len(_SHARES), -1).mean(1)
        jitters &= (motion > 0.3 * self.motion(1)) & (np.abs(latest - earlier) < motion * scales)
        return np.asarray((motion * scales <= _STILL * scales + 1e-6 * atol) | jitters)

    def _extend(self) -> None:
        """One more stretch. A failure may be the step's, so it gets two more tries."""
        compiled, now = self._compiled, float(self.mesh[-1])
        span = max(_GROWTH * now, 2 * self.unit)
        if self.laws:
            compiled = Compiled(self._continued(), compiled.clock, compiled.threads)
        rates = compiled.survey(min(span, 100 * self._dt)).rates
        rate = float(np.median(rates)) if rates else 1 / self.unit
        for tries_left in (2, 1, 0):
            wanted = min(span / _FEWEST_STEPS, self._pace / max(rate, 1e-300))
            # The law that a method settles to depends on its step, so the step seldom changes.
            if not 0.5 < self._dt / wanted < 1.5:
                self._dt = wanted
            steps = min(max(round(span / self._dt), _FEWEST_STEPS), 4 * len(self.mesh) + 1000)
            mesh = np.linspace(0.0, self._dt * steps, steps + 1)
            times = mesh[np.rint(_SHARES * steps).astype(int)]
            try:
                laws, table = self._follow(compiled, mesh, times)
                break
            except SolverError as error:
                if not tries_left:
                    raise self._breakdown(error) from None
                self._pace, rate = self._pace / 4, max(rate, self._pace / self._dt)
        self.laws += laws
        self.table = np.vstack([self.table, table])
        self.times = np.append(self.times, now + times)
        self.mesh = np.append(self.mesh, now + mesh[1:])

    def _follow(
        self, compiled: Compiled, mesh: Array, times: Array
    ) -> tuple[list[_core.Law], Array]:
        trace = Trace()
        compiled.clock.label = f"settling, t = {self.mesh[-1] + mesh[-1]:.3g}"
        method: Method = self.method
        if self._samples:
            method = MonteCarlo(_PATHS, self._dt, len(self.laws))
        follow(trace, compiled, method, mesh, times, start_of_fixed_run(compiled, method))
        with np.errstate(all="ignore"):
            table = self._watch.table(trace.laws)
        if not (np.abs(table[:, self._watch.required]) < 1e250).all():
            raise SolverError("the moments overflowed")
        return trace.laws, np.nan_to_num(table).clip(-1e300, 1e300)

    def _breakdown(self, error: SolverError) -> SolverError:
        if not self.laws:
            return SolverError(str(error))
        cause = re.sub(r"^at t = \S+ |;.*", "", str(error))  # Its time counts from the stretch.
        return self.failure(f"After that, {cause}")

    def _continued(self) -> Model:
        """The model from the latest law, with its clock at zero."""
        model, solution = self._compiled.model, self.solution()
        assert solution is not None
        return model.continuing(dataclasses.replace(solution, stationary=True).at(-1))


def _is_monotonic(rows: Array) -> np.ndarray:
    steps = np.diff(rows, axis=0)
    return np.asarray((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))


def _cheap_method(survey: _core.Survey, given: _core.Law | None) -> Galerkin | Cubature:
    """Points follow any model. A chaos has no noise of its own, and suits linear or large ones."""
    size, courant = survey.random_variables, 1.0 if survey.noises else 0.2
    has_points = given is None or given.degree is None
    if size in _RULES and has_points and not (size and survey.linear):
        return Cubature(1.0, *_RULES[size], courant=courant)
    if survey.linear:
        degree = 2 if size <= 4 else 1
        return Galerkin(1.0, 1, 1 if survey.additive else 2, degree, courant=courant / 2)
    if size in _RULES:
        return Galerkin(1.0, 1, 2, 8 // max(size, 1), courant=courant)
    compression = 1e-4 if size > 12 else None
    return Galerkin(1.0, 1, 2, 2, total_degree=2, compression_tol=compression, courant=courant)


def _linear_rates(system: System) -> tuple[float, bool]:
    """The slowest rate at which a mode of the drift decays, and whether any mode does not."""
    states, size = len(system.drift), len(system.variables)
    corners = 1e100 * np.eye(size, states)  # So far out, constant terms vanish.
    matrix = np.subtract(
        *(evaluate(system.tape, x, 0.0, system.drift, system.tables) for x in (corners, -corners))
    )
    if not np.isfinite(matrix).all():
        return math.inf, False
    eigenvalues = np.linalg.eigvals(matrix / 2e100)
    decays = eigenvalues.real < -1e-11 * np.abs(eigenvalues).max()
    return float((-eigenvalues.real[decays]).min(initial=math.inf)), not decays.all()
