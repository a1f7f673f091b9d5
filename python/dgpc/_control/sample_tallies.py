"""The statistics of boundaries and of watched expressions, in each group of sampled paths."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.system import Array
from .._statistics.tallies import Tallies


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


def with_total(each: Array) -> Array:
    """The sum over the boundaries, and then each, along the last axis."""
    return np.concatenate([each.sum(axis=-1, keepdims=True), each], axis=-1)
