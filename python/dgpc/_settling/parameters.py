"""Whether a model settles for all values of its random parameters, with a finite variance.

An engine that computes limits decides that for each value tried. Near a value at which a rate
vanishes, the mean square m given the parameters may also grow so fast that its average diverges.
If P is the probability of being nearer still, that happens when m grows as a power of 1/P that is
one or more. For other models, sampled paths at the outermost values show whether they grow.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.errors import ModelError, SolverError
from .._base.system import Array
from .._engines.compiled import Compiled
from .._engines.forever import FOREVER
from .._engines.registry import engine_of
from .._engines.seam import Launch
from .._engines.settings import Method
from .ranges import Ranges
from .scales import first_look

REMEDY = (
    "Give the parameters laws that keep well away from such values, as Uniform or LogNormal can, "
    "or use solve up to a finite time."
)
_MOST_WORK = 3.0
"""Nominal seconds for all the values together."""
_POWER = 0.98
"""A measured power counts as one from here. So must its ratio to the power measured before, which
keeps falling for a lognormal law, whose averages are all finite."""
_PATHS, _STEPS, _WORK_OF_A_RUN = 64, 4096, 0.03
"""A growth that is a thousand times slower than the fastest rate shows in this many steps."""
_GROWING = 3.2
"""In four times as long, a drift takes paths four times as far, and noise alone twice as far."""
_EXPONENTIAL = 20.0
"""A steady force on a free mass gives 16."""
_LEAP = 1e3
"""Paths that drift may be bound for a distant rest, so they are tried again this much further."""


class Parameters:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._ranges = Ranges(compiled.model)
        self._equations = _core.Equations(compiled.model.system)
        self._states = len(compiled.model.names)
        self._work = 0.0

    def require_limits(self, method: Method) -> bool:
        """Raise if some values have no limit. It is False if the method cannot tell."""
        ranges = self._ranges
        if not ranges:
            return True
        self._compiled.clock.label = "trying the range of the parameters"
        if (typical := self._squares(method, ranges.typical)) is None:
            return False
        trials = [*ranges.trials(only_outer=True), *ranges.trials()]
        if (found := self._first(trials, lambda values: self._denies(method, values))) is not None:
            raise SolverError(
                "there is no stationary law with a finite variance, because the random parameters "
                f"can take values such as {found}, however rarely, at which the moments do not "
                f"settle. {REMEDY}"
            )
        for place, values, masses in ranges.approaches():
            squares = [self._squares(method, column) for column in values[:, masses > 0].T]
            known = [k for k, each in enumerate(squares) if each is not None][-3:]
            if len(known) < 3:
                continue
            with np.errstate(all="ignore"):
                sizes = np.array([squares[k] for k in known])
                powers = -np.diff(np.log(sizes), axis=0) / np.diff(np.log(masses[known]))[:, None]
            diverges = (powers[1] >= _POWER * np.maximum(powers[0], 1)) & (sizes[-1] > 10 * typical)
            if diverges.any():
                raise SolverError(
                    "there is no stationary law with a finite variance, because that of "
                    f"{self._compiled.model.names[int(diverges.argmax())]} grows too fast as the "
                    f"random parameters come near {ranges.describe(place)}. {REMEDY}"
                )
        return True

    def doubt(self) -> str | None:
        """A sentence on values at which sampled paths keep growing, if there are any."""
        self._compiled.clock.label = "trying the range of the parameters"
        found = self._first(self._ranges.trials(only_outer=True), self._grows)
        return found and (
            f"The random parameters can take values such as {found}, however rarely, at which "
            f"sampled paths keep growing. Then there is no stationary law. {REMEDY}"
        )

    def _first(self, trials: list[Array], fails: Callable[[Array], bool]) -> str | None:
        """The first values that fail, drawn in towards the typical ones while they still do."""
        typical = self._ranges.typical
        for values in trials:
            if self._work < _MOST_WORK and fails(values):
                gap = values - typical
                while self._work < _MOST_WORK and fails(typical + gap / 3):
                    gap /= 3
                    if np.abs(gap).max() < 1e-6 * np.abs(values - typical).max():
                        break
                return self._ranges.describe(typical + gap)
        return None

    def _denies(self, method: Method, values: Array) -> bool:
        try:
            self._limit(method, values)
        except (ModelError, SolverError) as error:
            return engine_of(method).shows_fault(error)
        return False

    def _setup(self, values: Array) -> _core.Setup:
        """From one point, or from the columns of a matrix."""
        size, poll = len(values), self._compiled.clock.check
        if values.ndim == 1:
            return _core.Setup(self._equations, values.tolist(), [], 0.0, 1, poll)
        law = _core.Law.from_points(values, np.ones(values.shape[1]))
        sources = [(law, [(i, i, 1.0) for i in range(size)])]
        return _core.Setup(self._equations, [0.0] * size, sources, 0.0, 1, poll)

    def _limit(self, method: Method, values: Array) -> _core.Law:
        self._compiled.clock.check()
        mesh = np.array([0.0, FOREVER])
        launch = Launch(self._compiled, mesh, mesh[1:], lambda _: self._setup(values))
        core = engine_of(method).start(method, launch)
        try:
            core.advance(FOREVER)
        finally:
            self._work += 1e-9 * core.work
        return core.law()

    def _squares(self, method: Method, values: Array) -> Array | None:
        """The mean square of each state in the limit, if that can be computed."""
        with contextlib.suppress(ModelError, SolverError):
            law = self._limit(method, values)
            return np.asarray(law.variances() + law.means() ** 2)[: self._states]
        return None

    def _grows(self, values: Array) -> bool:
        centre = values[:, None]
        try:
            sizes, points = self._follow(centre, centre, 0.5)
        except SolverError:
            try:  # A failure may be the step's, or that of a value outside the model's domain.
                sizes, points = self._follow(centre, centre, 0.05)
            except SolverError as error:
                return "ran away" in str(error) or "infinity" in str(error)
        if len(sizes) < 8:
            return False
        # The largest size so far is compared, since paths may swing as they grow.
        peaks = np.maximum.accumulate(sizes)
        growth = peaks[-1] / (peaks[-5] + 1e-300)
        if growth.max() > _EXPONENTIAL or ((growth > _GROWING).any() and peaks.max() > 1e100):
            return True
        growing = growth > _GROWING
        for _ in range(2 if growing.any() else 0):
            points = centre + (points - centre) * np.where(growing, _LEAP, 1.0)[:, None]
            try:
                sizes, points = self._follow(points, centre, 0.5)
            except SolverError:
                return False
            growing &= sizes[-4:].max(axis=0) > sizes[:-4].max(axis=0, initial=0.0)
        return bool(growing.any())

    def _follow(self, points: Array, centre: Array, pace: float) -> tuple[Array, Array]:
        """Each variable's mean distance from `centre` as the time doubles in two looks, and the
        last places. The step is `pace` times the time scale.
        """
        setup = self._setup(points if points.shape[1] > 1 else points[:, 0])
        dt = pace * first_look(lambda end: _core.Survey(setup, end))[1]
        core, done, sizes = _core.sampler(setup, _PATHS, 0), 0, []
        try:
            for steps in np.rint(2 ** np.arange(1, math.log2(_STEPS) + 0.1, 0.5)).astype(int):
                times = (dt * np.arange(done + 1, steps + 1)).tolist()
                core.advance_through(times, 1e9 * _WORK_OF_A_RUN)
                points, done = core.law().arrays()["points"], steps
                sizes.append(np.abs(points - centre).mean(axis=1))
                if core.time < times[-1] or sizes[-1].max() > 1e100:
                    break
        finally:
            self._work += 1e-9 * core.work
        return np.array(sizes), points
