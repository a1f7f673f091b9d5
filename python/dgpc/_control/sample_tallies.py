"""The statistics of boundaries and of watched expressions, for a family of sampled runs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .. import _core
from .._base.margins import FAINT, SAMPLED_FLUX, UNSAMPLED
from .._base.system import Array
from .._engines.draws import cloud_size, continuous_sources
from .._engines.runs import Run
from .._engines.seam import Problem
from .._statistics.evidence import UNBOUNDED
from .._statistics.tallies import Tallies
from .sample_fluxes import Fluxes, Stencils
from .sample_mesh import even_steps
from .targets import Targets
from .unreached import Unreached, with_total

_STRICT_SECONDS = 1.0
"""Fluxes and survivors get the full tolerance if that costs no more nominal seconds."""
_UNEVEN = 0.25
"""Drawing between the points of a source misplaces this share of a step in their weights.

The first term of Euler and Maclaurin's formula has a twelfth.
"""


class SampledTallies:
    """`scout` makes the scouts' report, when it is first needed."""

    def __init__(
        self, problem: Problem, targets: Targets, rarest: float, scout: Callable[[], Unreached]
    ) -> None:
        self._problem, self._targets, self._rarest, self._scout = problem, targets, rarest, scout
        self._tallies = targets.tallies
        self._fluxes: Fluxes | None = None
        self._stencils: dict[int, Stencils] = {}
        self._grains: dict[int, Array] = {}

    def _columns(self, prefix: str) -> np.ndarray:
        return self._targets.tallied.start + np.flatnonzero(self._tallies.columns(prefix))

    @cached_property
    def _unreached(self) -> Unreached:
        return self._scout()

    @cached_property
    def _scales(self) -> Array:
        return even_steps(self._problem, self._problem.times[-1:])

    def find_fluxes(
        self,
        runs: Sequence[Run],
        mesh: Array,
        weights: Array,
        factor: float,
        tables: Array,
        groups: Array,
    ) -> Array:
        """Puts the fluxes into the runs' `tables` and those of their `groups`.

        It returns the errors of the fluxes that no halving shows, and the part that needs a finer
        mesh. `weights` combine the runs.
        """
        found, times = np.zeros((2, *tables.shape[1:])), self._problem.times
        if not self._tallies.exits or len(mesh) < 5:
            return found
        if len(mesh) not in self._stencils:
            self._stencils[len(mesh)] = Stencils(mesh, times, self._scales)
        losses = np.array([run.laws[-1].losses() for run in runs])
        losses = losses.reshape(*losses.shape[:2], self._tallies.exits, -1)
        self._fluxes = fluxes = self._stencils[len(mesh)].fluxes(losses, weights, factor)
        if times[0] == mesh[0] and not runs[0].laws[0].fluxes().any():  # a start at one point
            fluxes.values[:, :, 0] = fluxes.errors[0] = fluxes.sure[0] = 0.0
        columns = self._columns("flux")
        groups[..., columns] = with_total(fluxes.values)
        tables[..., columns] = groups[..., columns].mean(axis=1)
        found[..., columns] = with_total(np.array([fluxes.errors, fluxes.sure.clip(0)]))
        return found

    def finisher(self) -> Callable[[Sequence[Run]], tuple[Run, ...]]:
        """A function that gives the laws of the same runs the fluxes that were last found."""
        if (fluxes := self._fluxes) is None:
            return tuple

        def finished(run: Run, values: Array) -> Run:
            laws = map(_core.with_fluxes, run.laws, values.transpose(1, 0, 2).copy())
            return dataclasses.replace(run, laws=tuple(laws))

        return lambda runs: tuple(map(finished, runs, fluxes.values))

    def unseen(self, table: Array, paths: int) -> Array:
        """What this many paths may have missed of each entry."""
        if not self._tallies.count or not self._problem.survey.random_variables:
            return np.zeros_like(table)
        spacings = np.full((len(table), 1), np.inf)
        if self._fluxes is not None:
            each = self._fluxes.spacings
            spacings = np.hstack([each.min(axis=1, keepdims=True), each])
        heaviest, step = self._grain(cloud_size(paths))
        chance = UNSAMPLED / paths + _UNEVEN * step
        doubts = self._unreached.doubts(self._targets, table, chance, self._rarest, spacings)
        # Spreading a point over a width of about 2.5 times its weight adds to a variance.
        return np.asarray(doubts + 2 * heaviest**2 * self._targets.scales(table, central=True))

    def _grain(self, size: int) -> Array:
        """The largest weight and the largest step between weights, summed over the sources."""
        if size not in self._grains:
            model, grain = self._problem.compiled.model, np.zeros(2)
            for k in continuous_sources(model):
                _, weights = model.inputs.sources[k].cloud(size)
                grain += weights.max(), np.abs(np.diff(weights)).max(initial=0.0)
            self._grains[size] = grain
        return self._grains[size]

    def tolerance(self, table: Array, mesh: Array, *, is_eased: bool) -> Array:
        times, rtol = self._problem.times, self._problem.rtol
        return self._targets.tolerance(
            table, mesh, times, rtol, rarest=self._rarest, is_eased=is_eased
        )

    def strictest(
        self, table: Array, mesh: Array, eased: Array, errors: Array, cost: float
    ) -> Array:
        """The full tolerance if it is affordable, and otherwise the `eased` one.

        The runs have these `errors` at this `cost`. Too few survivors get no tolerance at all.
        """
        if not self._tallies.exits:
            return eased
        given = self._columns("survivors")
        eased[:, given] = np.where(errors[:, given] >= UNBOUNDED, np.inf, eased[:, given])
        # Long after a rush, the flux at every output time may be too faint for any path to show.
        absorbed, span = np.abs(table[-1, self._columns("absorbed")]), mesh[-1] - mesh[0] or 1.0
        faint, fluxes = FAINT * absorbed / span, self._columns("flux")
        eased[:, fluxes] = np.maximum(eased[:, fluxes], SAMPLED_FLUX * self._problem.rtol * faint)
        strict = np.where(np.isfinite(eased), self.tolerance(table, mesh, is_eased=False), np.inf)
        with np.errstate(all="ignore"):
            worst = np.fmax.reduce(errors / strict, axis=None, initial=0)
        # The paths needed grow with the square of the accuracy.
        seconds = min(_STRICT_SECONDS, self._targets.request.max_seconds / 16)
        return strict if worst <= max(1.0, math.sqrt(seconds / cost)) else eased


def group_tallies(tallies: Tallies, laws: Sequence[_core.Law], groups: int) -> Array:
    """The axes are the groups, the times and the columns of `tallies`.

    A statistic of the survivors is a ratio A / S, which a group with few of them would make wild.
    A group's figure is therefore the law's ratio R plus its linear departure, (A - R S) / mean(S).
    """
    found = zip(*(_core.group_tallies(law, groups) for law in laws), strict=True)
    fates, fluxes, sums = (np.stack(part, axis=1) for part in found)
    table, parts = np.zeros((groups, len(laws), tallies.count)), tallies.parts
    sums = sums.reshape(groups, len(laws), tallies.watched, 4)
    table[..., parts["watched"]] = sums[..., 0] + sums[..., 2]
    table[..., parts["sizes"]] = sums[..., 1] + sums[..., 3]
    if not tallies.exits:
        return table
    slots = 1 + tallies.exits
    # The groups' weights may differ a little, which is no doubt about a probability.
    shares = fates[..., :slots] / fates[..., :slots].sum(axis=2, keepdims=True)
    table[..., parts["survival"]] = shares[..., :1]
    table[..., parts["absorbed"]] = with_total(shares[..., 1:])
    table[..., parts["flux"]] = with_total(fluxes)
    alive = fates[..., :1]
    survival = np.maximum(alive.mean(axis=0), 1e-100)
    totals = np.concatenate([sums[..., 0], sums[..., 1], fates[..., slots:]], axis=2)
    ratios = totals.mean(axis=0) / survival
    given = ratios + (totals - ratios * alive) / survival
    table[..., tallies.columns("survivors")] = given
    return table
