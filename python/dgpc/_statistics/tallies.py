"""The statistics of boundaries and of watched expressions, as columns of a table.

A table has a row for each time. Error control puts these columns after the cumulants, and a result
reads its figures through the same layout.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.margins import ROUNDING
from .._base.system import Array


class Tallies:
    """`parts` gives the columns of each kind of statistic:

    ==================  ==========================================================================
    survival            the probability of being alive
    absorbed, flux      at any boundary, then at each
    watched, sizes      E[f] and E|f| of the stopped process, for each watched f
    survivors_...       the same two given survival, and the survivors' means and covariances
    ==================  ==========================================================================
    """

    def __init__(self, size: int, exits: int, watched: int) -> None:
        self.exits, self.watched = exits, watched
        self.pairs = np.triu_indices(size if exits else 0)
        counts = {"survival": 1, "absorbed": exits + 1, "flux": exits + 1} if exits else {}
        counts |= {"watched": watched, "sizes": watched}
        if exits:
            counts |= {"survivors_watched": watched, "survivors_sizes": watched}
            counts |= {"survivors_means": size, "survivors_covariance": len(self.pairs[0])}
        self.parts: dict[str, slice] = {}
        self.count = 0
        for name, count in counts.items():
            self.parts[name] = slice(self.count, self.count + count)
            self.count += count

    @classmethod
    def of(cls, law: _core.Law) -> Tallies:
        return cls(law.size, len(law.fluxes()), len(law.sums()))

    def row(self, law: _core.Law) -> Array:
        if not self.count:
            return np.zeros(0)
        sums = law.sums()
        watched = [sums[:, 0] + sums[:, 2], sums[:, 1] + sums[:, 3]]
        if not self.exits:
            return np.concatenate(watched)
        shares, fluxes, living = law.shares(), law.fluxes(), law.survivors()
        figures = [shares[:1], [shares[1:].sum()], shares[1:], [fluxes.sum()], fluxes, *watched]
        given = [*living.sums().T[:2], living.means(), living.covariance()[self.pairs]]
        return np.concatenate([*figures, *given])

    def scales(self, table: Array, counted: np.ndarray | slice = slice(None)) -> Array:
        """The size that each entry's tolerance refers to. A peak is that of the rows `counted`."""
        scales, parts = np.abs(table), self.parts
        scales[:, parts["watched"]] = scales[:, parts["sizes"]]
        if not self.exits:
            return scales
        scales[:, parts["survival"]] = 1.0
        scales[:, parts["absorbed"]] = scales[-1, parts["absorbed"]]
        scales[:, parts["flux"]] = scales[counted, parts["flux"]].max(axis=0, initial=0.0)
        scales[:, parts["survivors_watched"]] = scales[:, parts["survivors_sizes"]]
        first, second = self.pairs
        means = scales[:, parts["survivors_means"]]
        sds = np.sqrt(scales[:, parts["survivors_covariance"]][:, first == second])
        scales[:, parts["survivors_covariance"]] = sds[:, first] * sds[:, second]
        scales[:, parts["survivors_means"]] = np.hypot(means, sds)
        return scales

    def reach(self, table: Array, centres: Array) -> Array:
        """The survivors' root-mean-square distance from `centres`, in each variable."""
        first, second = self.pairs
        variances = np.abs(table[:, self.parts["survivors_covariance"]][:, first == second])
        return np.hypot(table[:, self.parts["survivors_means"]] - centres, np.sqrt(variances))

    def rounding(self, table: Array, span: float, rarest: float) -> Array:
        """The error that no run gets below. A probability's is `rarest`, over a time `span`."""
        least, parts = np.zeros_like(table), self.parts
        if self.exits:
            least[:, parts["absorbed"]] = rarest
            least[:, parts["flux"]] = rarest / (span or 1.0)
            first, second = self.pairs
            noise = 10 * ROUNDING * np.abs(table[:, parts["survivors_means"]])
            variances = np.abs(table[:, parts["survivors_covariance"]][:, first == second])
            sds = np.sqrt(variances) + noise
            pairs = noise[:, first] * sds[:, second] + sds[:, first] * noise[:, second]
            least[:, parts["survivors_covariance"]] = pairs
        return least

    def columns(self, *prefixes: str) -> np.ndarray:
        """Marks the parts whose names start with any of these."""
        marked = np.zeros(self.count, bool)
        for name, part in self.parts.items():
            marked[part] = name.startswith(prefixes)
        return marked

    def place(self, column: int) -> tuple[str, int]:
        """The part that a column is in, and its number there."""
        return next((n, column - p.start) for n, p in self.parts.items() if column < p.stop)
