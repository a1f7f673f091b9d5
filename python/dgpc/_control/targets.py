"""The statistics that the tolerance applies to, as one table for each run."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from .. import _core
from .._base.margins import FEW_SURVIVORS, RAREST, ROUNDING, SAMPLED_FLUX
from .._base.system import Array, System
from .._engines.forever import FOREVER
from .._expressions.evaluation import evaluate
from .._statistics.tallies import Tallies
from .request import Request


class Targets:
    """The columns are the means, the covariances, the higher joint cumulants, then the `Tallies`.

    `outputs` are the output times. Without them, every row of a table is taken for one.
    """

    def __init__(self, system: System, request: Request, outputs: Array | None = None) -> None:
        self._outputs = outputs
        self.size = size = len(system.variables)
        self._system = system
        self.request = request
        self._rows, self._columns = np.triu_indices(size)
        self._variances = size + np.flatnonzero(self._rows == self._columns)
        self.second_order = size + len(self._rows)
        """How many columns the means and the covariances take."""
        self._higher = [
            factors
            for order in range(3, request.order + 1)
            for factors in itertools.combinations_with_replacement(range(size), order)
        ]
        self.tallies = Tallies(size, len(system.exits), len(system.watched))
        self.tallied = slice(self.second_order + len(self._higher), None)
        """The columns of the `tallies`."""

    def table(self, laws: Sequence[_core.Law], check: Callable[[], None] = lambda: None) -> Array:
        """`check` is called often, since thousands of high cumulants can outlast the run itself."""

        def cumulant(law: _core.Law, factors: tuple[int, ...]) -> float:
            check()
            return law.cumulant(factors)

        parts = [
            np.array([law.means() for law in laws]),
            np.array([law.covariance()[self._rows, self._columns] for law in laws]),
            np.array([[cumulant(law, factors) for factors in self._higher] for law in laws]),
            np.array([self.tallies.row(law) for law in laws]),
        ]
        return np.concatenate(parts, axis=1)

    def group_tables(self, laws: Sequence[_core.Law], groups: int) -> Array:
        """The cumulants of each group of sampled paths. The first axis runs over the groups."""
        tables = np.array([_core.group_moments(law, groups) for law in laws]).transpose(1, 0, 2)
        if not self._higher:
            return tables
        parts = [[_core.group_of(law, g, groups) for law in laws] for g in range(groups)]
        higher = [[[law.cumulant(f) for f in self._higher] for law in row] for row in parts]
        return np.concatenate([tables, higher], axis=2)

    def variances(self, table: Array) -> Array:
        return table[:, self._variances]

    def spread(self, of_variances: Array, of_means: Array) -> Array:
        """A table of relative errors, in which a cumulant takes the worst of its variables."""
        pairs = np.maximum(of_variances[:, self._rows], of_variances[:, self._columns])
        # A tail holds more of a higher moment.
        higher = [
            3.0 ** (len(f) - 2) * of_variances[:, f].max(axis=1)[:, None] for f in self._higher
        ]
        # The survivors have the same tails. Those of a watched expression are its own.
        tallied, parts = np.zeros((len(of_means), self.tallies.count)), self.tallies.parts
        if self.tallies.exits:
            tallied[:, parts["survivors_means"]] = of_means
            tallied[:, parts["survivors_covariance"]] = pairs
        return np.concatenate([of_means, pairs, *higher, tallied], axis=1)

    def implied(self, table: Array, of_means: Array, of_variances: Array) -> Array:
        """A table of absolute errors, given those of the means and of the variances."""
        variances = np.abs(self.variances(table))
        wide = self._scales(of_means, np.sqrt(variances + of_variances))
        errors = wide - self._scales(0 * of_means, np.sqrt(variances))
        # What holds a share of a variance is taken to hold as much of any other statistic.
        with np.errstate(all="ignore"):
            share = np.fmin(np.fmax.reduce(of_variances / variances, axis=1, initial=0.0), 1e50)
        return np.hstack([errors, share[:, None] * self.tallies.scales(table[:, self.tallied])])

    def tolerance(
        self,
        table: Array,
        mesh: Array,
        times: Array,
        rtol: float,
        *,
        rarest: float = RAREST,
        is_eased: bool = False,
    ) -> Array:
        """The error allowed in each entry. It is infinite where none is asked for.

        No probability need be closer than `rarest`. If `is_eased`, the fluxes and the survivors get
        the wider tolerance of sampled paths.
        """
        means, sds = table[:, : self.size], np.sqrt(np.abs(table[:, self._variances]))
        sizes = np.hypot(means, sds)
        rounding = ROUNDING * np.abs(means) + self._cancellation(means, sds, mesh, times)
        if self.tallies.exits:  # Once nearly all have stopped at one level, little spread is left.
            least = np.sqrt(FEW_SURVIVORS) * self.tallies.reach(table[:, self.tallied], means)
            sds = np.maximum(sds, least)
        sds = np.where(sds > rounding, sds, np.nan)  # The rest is rounding, not randomness.
        allowed = self.request.atol + rtol * self._scales(sizes, sds)
        allowed[np.isnan(allowed)] = np.inf
        rounding[1:] += ROUNDING * sizes[:-1]  # A mean that passes through zero keeps that much.
        np.maximum(allowed[:, : self.size], 10 * rounding, out=allowed[:, : self.size])
        if self.request.order == 1:
            allowed[:, self.size :] = np.inf
        if not self.tallies.count:
            return np.asarray(allowed)
        tallied = self._tallied_tolerance(
            table[:, self.tallied], mesh, times, rtol, rarest, is_eased
        )
        if self.request.exits_only:
            allowed *= 1e6  # The errors of the means are measured in it, so it stays finite.
            tallied[:, ~self.tallies.columns("absorbed")] = np.inf
        return np.hstack([allowed, tallied])

    def _tallied_tolerance(
        self, table: Array, mesh: Array, times: Array, rtol: float, rarest: float, is_eased: bool
    ) -> Array:
        tallies = self.tallies
        is_output = np.isin(times, times if self._outputs is None else self._outputs)
        is_output[-1] = True  # A witness may stop early.
        singular = self.singular(times == mesh[0])
        scales = tallies.scales(np.where(singular, 0.0, table), is_output)
        faint = self._system.faint * tallies.columns("watched", "survivors_watched")
        scales = np.maximum(scales, faint * scales.max(axis=0))
        least = tallies.rounding(table, times[-1] - mesh[0], rarest)
        allowed = np.maximum(self.request.atol + rtol * scales, least)
        if tallies.exits:
            survival = table[:, tallies.parts["survival"]]
            few = 1.0 if is_eased else FEW_SURVIVORS
            wider = np.maximum(few / np.maximum(survival, rarest), 1.0)
            given = tallies.columns("survivors")
            allowed[:, given] = np.where(survival > rarest, allowed[:, given] * wider, np.inf)
            allowed[:, tallies.parts["flux"]] *= SAMPLED_FLUX if is_eased else 1.0
        unasked = [
            "sizes",
            "survivors_sizes",
            *["survivors_covariance"] * (self.request.order == 1),
        ]
        allowed[:, tallies.columns(*unasked)] = allowed[~is_output] = allowed[singular] = np.inf
        return np.asarray(allowed)

    def singular(self, is_start: np.ndarray) -> np.ndarray:
        """Marks the infinite tallies: the first flux of a start that touches a boundary."""
        marked = np.zeros((len(is_start), self.tallies.count), bool)
        for boundary in self._system.touched:
            first = self.tallies.parts["flux"].start
            marked[:, first] = marked[:, first + 1 + boundary] = is_start
        return marked

    def scales(self, table: Array, *, central: bool = False) -> Array:
        """The size that a relative error of each entry refers to. If `central`, a mean's is its
        sd.
        """
        sds = np.sqrt(np.abs(table[:, self._variances]))
        scales = self._scales(sds if central else np.hypot(table[:, : self.size], sds), sds)
        if not self.tallies.count:
            return scales
        return np.hstack([scales, self.tallies.scales(table[:, self.tallied])])

    def _scales(self, sizes: Array, sds: Array) -> Array:
        scales = [sizes, sds[:, self._rows] * sds[:, self._columns]]
        scales += [sds[:, factors].prod(axis=1, keepdims=True) for factors in self._higher]
        return np.concatenate(scales, axis=1)

    def _cancellation(self, means: Array, sds: Array, mesh: Array, times: Array) -> Array:
        """The rounding that each state takes from the others, as at a node of a field."""
        found, sizes = np.zeros_like(means), np.hypot(means, sds)
        small = np.where(sds > 0, sds, sizes)
        suspects = (small > 0) & (small < 1e-7 * sizes.max(axis=1, keepdims=True))
        system, signs = self._system, np.sin(np.arange(1.0, 8 * self.size + 1) ** 2).reshape(-1, 8)
        for i in np.flatnonzero(suspects.any(axis=1) & (times > mesh[0]) & (times < FOREVER)):
            step = times[i] - mesh[np.searchsorted(mesh, times[i]) - 1]
            points = means[i, :, None] + 0.1 * sds[i, :, None] * signs[:, ::-1]
            nudged = points + 1e-9 * sizes[i, :, None] * signs
            before, after = (
                evaluate(system.tape, x, times[i], system.drift, system.tables)
                for x in (points, nudged)
            )
            change = np.fmax.reduce(np.abs(after - before), axis=1, initial=0.0)
            found[i, : len(change)] = np.nan_to_num(change, posinf=0.0) * step * ROUNDING / 1e-9
        return found

    def describe(self, column: int, watched: Sequence[str]) -> str:
        """`watched` are the texts of the system's watched expressions."""
        names = self._system.variables
        if column >= self.tallied.start:
            part, k = self.tallies.place(column - self.tallied.start)
            where = (
                f" at {self._system.exits[k - 1]!r}" if k and part in ("absorbed", "flux") else ""
            )
            if part.endswith(("means", "covariance")):
                plain = self.describe(k + self.size * part.endswith("covariance"), watched)
            elif part.endswith(("watched", "sizes")):
                plain = f"the expectation of {watched[k]}"
            else:
                plain = f"the {part}" + " probability" * (part == "absorbed") + where
            return plain + " among the survivors" * part.startswith("survivors")
        if column < self.size:
            return f"the mean of {names[column]}"
        pair = column - self.size
        if pair >= len(self._rows):
            factors = self._higher[pair - len(self._rows)]
            return f"the cumulant of {', '.join(names[i] for i in factors)}"
        first, second = names[self._rows[pair]], names[self._columns[pair]]
        if first == second:
            return f"the variance of {first}"
        return f"the covariance of {first} and {second}"
