"""What a heavy tail holds beyond the largest sampled path, by Hill's estimate of its index."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._base.margins import HEAVY_TAIL, ONE_PATH
from .._base.system import Array
from .targets import Targets

_LIGHT = 0.3
"""Up to this index, which normal laws show too, the standard error covers a tail."""


def tails(
    targets: Targets, laws: Sequence[_core.Law], table: Array
) -> tuple[Array, np.ndarray, int]:
    """What lies beyond the largest paths, where that is unknown, and the highest sound order."""
    largest, index = np.array([_core.tails(law) for law in laws]).transpose(1, 0, 2)
    k = np.minimum(index, 0.9)
    share = HEAVY_TAIL * largest * np.maximum(k - _LIGHT, 0) / (1 - k)
    of_mean = np.sqrt(largest / laws[0].count) * np.minimum(share / (largest + 1e-300), 4)
    beyond = targets.spread(share, of_mean) * targets.scales(table, central=True)
    is_lost = targets.spread(*[1.0 * (largest > ONE_PATH)] * 2) > 0
    return beyond, is_lost, max(int(1.1 / max(index.max(), 0.1)), 2)
