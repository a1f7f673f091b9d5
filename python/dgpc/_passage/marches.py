"""Two ways to get the probabilities absorbed over time, and to say how far off the figures are.

`Solved` takes them from error control. That bounds each probability at each time, which asks far
more of sampled paths than a few integrals need. So `Sampled` runs paths of its own: many with long
steps, and fewer for the correction that each halving of the steps brings.

Source: M. B. Giles, Multilevel Monte Carlo path simulation, Operations Research 56 (2008).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .. import _core
from .._base.margins import ROUGH_LEAST, UNSAMPLED
from .._base.system import Array
from .._control.fixed import run_fixed
from .._control.race import control
from .._control.request import Request
from .._engines.compiled import Compiled
from .._engines.monte_carlo import GROUPS
from .._engines.quasi_monte_carlo import QuasiMonteCarlo
from .._engines.registry import engine_of
from .._statistics.evidence import Evidence
from .._statistics.sampling import coverage, standard_error
from .curves import Curves, Panels, gap

Reading = Callable[[Array], Array]
"""From a curve to the figures."""
Miss = Callable[[Array], float]
"""From errors of the figures to the worst of them in units of the tolerance."""

_FIRST_RTOL = 0.05
"""The first solves only settle the horizon and the panels, and give a rough answer."""
_FIRST_PATHS, _MOST_BYTES, _MOST_HALVINGS = 512, 1.5e8, 8
_NUDGE = 0.05
"""A group's curve is moved this far from the mean, which keeps the figures linear in it."""


class March:
    """`curves` sets the attributes."""

    title = checked_by = ""
    samples = False
    failure: tuple[str, ...] = ()
    """Notes, if it could not get as far as was asked."""
    noise = 0.0
    """The error of the survival at the horizon."""

    def curves(self, panels: Panels) -> Curves:
        raise NotImplementedError

    def error(self, figures: Reading) -> Array:
        """Of the last curves."""
        raise NotImplementedError

    def refine(self, figures: Reading, miss: Miss) -> bool:
        """Makes the next curves more accurate, if it can."""
        raise NotImplementedError


class Solved(March):
    def __init__(self, compiled: Compiled, request: Request) -> None:
        self._compiled, self._request, self._rtol = compiled, request, _FIRST_RTOL

    def curves(self, panels: Panels) -> Curves:
        compiled = self._compiled
        changes = {"rtol": self._rtol, "atol": 0.0, "order": 1, "exits_only": True}
        request = dataclasses.replace(self._request, **changes)  # type: ignore[arg-type]
        answer = control(compiled.model, compiled.start + panels.times, request, compiled.clock)
        result = self._result = answer.result
        engine = engine_of(result.method)
        self.title, self.samples, self.checked_by = engine.title, engine.samples, answer.checked_by
        fell_short = "The solution over time fell short of the accuracy that this needs."
        self.failure = () if answer.converged else (fell_short, *answer.notes)
        self.noise = float(result.tallied("absorbed").error[-1, 0])
        self._runs = np.array([[law.shares()[1:] for law in run.laws] for run in result.runs])
        curve = np.tensordot(result.weights, self._runs, 1)
        return Curves(panels, curve, panels.landmarks(result.runs[0].laws))

    def error(self, figures: Reading) -> Array:
        """The runs differ in the figures as they do in any statistic."""
        result = self._result
        whole = figures(np.tensordot(result.weights, self._runs, 1))
        if not isinstance(evidence := result.evidence, Evidence):
            return np.full_like(whole, math.inf)
        absorbed, errors = result.tallied("absorbed")
        with np.errstate(all="ignore"):
            last, before = evidence.changes.of(np.array([figures(each) for each in self._runs]))
            factors = 1.0 if self.samples else evidence.changes.factors(last, before)
            error = (factors * np.maximum(last, 0.1 * before)).sum(axis=0)
            if self.samples:
                runs = np.array([_group_curves(run.laws) for run in result.runs])
                groups = np.tensordot(result.weights, runs, 1)
                error = error + evidence.coverage * _scatter(figures, groups.mean(axis=0), groups)
            # No figure is better than the curves, whose errors include what the checks have found.
            shares = np.maximum(np.median(errors, axis=0), errors[-1]) / np.abs(absorbed[-1])
            if len(shares) == len(whole):
                error[:, 0] = np.fmax(error[:, 0], errors[-1])
            else:  # It is one of several rivals, and its error passes to all of them.
                shares = np.fmax.reduce(shares, initial=0.0, keepdims=True)
            error = np.maximum(error, shares[:, None] * np.abs(whole))
        return np.where(np.isnan(error), math.inf, error)

    def refine(self, figures: Reading, miss: Miss) -> bool:
        absorbed, errors = self._result.tallied("absorbed")
        claimed = min(float((errors / np.maximum(absorbed[-1], 1e-300)).max()), self._rtol)
        wanted = claimed * min(0.6 / max(miss(self.error(figures)), 1e-9), 0.5)
        # A leap to a very fine solve might end with nothing when the time runs out.
        self._rtol = max(wanted, self._rtol / (8 if self.samples else 1000))
        return self._rtol > max(1e-11, self._request.rtol / 300)


class Sampled(March):
    title, samples = "quasi-random paths", True

    def __init__(self, compiled: Compiled, dt: float) -> None:
        self._compiled, self._dt, self._seed = compiled, dt, 0
        self._times = np.zeros(0)
        self._wanted = [_FIRST_PATHS] * 3
        """The paths of each level. Level k is the change that the k-th halving brings."""

    def curves(self, panels: Panels) -> Curves:
        if not np.array_equal(panels.times, self._times):
            self._times, self._sums, self._paths = (
                panels.times,
                dict[int, Array](),
                dict[int, int](),
            )
            self._wanted = [max(paths // 4, _FIRST_PATHS) for paths in self._wanted]
        size = 32 * len(panels.times) * (len(self._compiled.model.system.variables) + 4)
        batch = 2 ** max(int(math.log2(_MOST_BYTES / size)), 6)
        for level, wanted in enumerate(self._wanted):
            while (done := self._paths.get(level, 0)) < wanted:
                paths, self._seed = min(wanted - done, batch), self._seed + 1
                change = self._run(panels, paths, level)
                if level:
                    change -= self._run(panels, paths, level - 1)
                self._sums[level] = self._sums.get(level, 0.0) + paths * change
                self._paths[level] = done + paths
        self._levels = [self._sums[k] / self._paths[k] for k in range(len(self._wanted))]
        self._curve = np.sum(self._levels, axis=0).mean(axis=0)
        totals = [standard_error(groups[:, -1].sum(axis=1)) for groups in self._levels]
        self.noise = float(np.linalg.norm(totals)) + UNSAMPLED / self._paths[0]
        return Curves(panels, self._curve, self._laws)

    def error(self, figures: Reading) -> Array:
        scatters, bias = self._parts(figures)
        values = figures(self._curve)
        with np.errstate(all="ignore"):  # A few more exits might have been seen.
            unseen = UNSAMPLED / self._paths[0] * np.abs(values / values[:, :1])
        unseen[:, 0] = UNSAMPLED / self._paths[0]
        error = np.linalg.norm(scatters, axis=0) + bias + unseen
        return np.where(np.isnan(error), math.inf, error)

    def refine(self, figures: Reading, miss: Miss) -> bool:
        """Doubles the paths of the level that gains most for its cost, or adds a level."""
        scatters, bias = self._parts(figures)
        sizes = np.array([miss(np.nan_to_num(each)) for each in scatters])
        of_bias = miss(np.nan_to_num(bias, posinf=0.0))
        if of_bias > max(np.linalg.norm(sizes) / 2, 1.5 * sizes[-1]):
            self._wanted.append(max(self._wanted[-1] // 4, _FIRST_PATHS))
            return len(self._wanted) <= _MOST_HALVINGS + 1
        sizes[-1] *= 1.5  # Its scatter also passes for bias.
        costs = np.array(self._wanted) * np.append(1.0, 3 * 2.0 ** np.arange(1, len(sizes)))
        gains = sizes**2 / costs
        for level in np.flatnonzero(gains >= gains.max() / 2):
            self._wanted[level] *= 2
        return True

    def _parts(self, figures: Reading) -> tuple[Array, Array]:
        """The scatter of each level, and the bias that the steps leave."""
        whole = figures(self._curve)
        width = coverage(whole.size, GROUPS)
        scatters = [width * _scatter(figures, self._curve, groups) for groups in self._levels]
        before, last = (
            gap(whole, figures(self._curve - groups.mean(axis=0))) for groups in self._levels[-2:]
        )
        # A halving gains at most a factor of 4, so a smaller last change is luck.
        return np.array(scatters), np.maximum(ROUGH_LEAST * last, before / 4)

    def _run(self, panels: Panels, paths: int, halvings: int) -> Array:
        method = QuasiMonteCarlo(paths, self._dt, self._seed, halvings=halvings)
        times = self._compiled.start + panels.times
        laws = run_fixed(self._compiled, method, times).result.runs[0].laws
        self._laws = panels.landmarks(laws)
        return _group_curves(laws)


def _group_curves(laws: tuple[_core.Law, ...]) -> Array:
    parts = ([_core.group_of(law, g, GROUPS).shares()[1:] for law in laws] for g in range(GROUPS))
    return np.array(list(parts))


def _scatter(figures: Reading, curve: Array, groups: Array) -> Array:
    """The standard error that these groups bring to the figures of the curve."""
    nudged = curve + _NUDGE * (groups - groups.mean(axis=0))
    with np.errstate(invalid="ignore"):
        return standard_error(np.array([figures(each) for each in nudged])) / _NUDGE
