"""Points that are spread roughly like a law held as moments, for surveying a model from it."""

from __future__ import annotations

import numpy as np

from .. import _core

_COUNT = 256


def rough_points(law: _core.Law) -> _core.Law:
    """They have about its covariances, and keep within the bounds that its variables have."""
    arrays = law.spread(range(law.size), 0).arrays()
    shares = np.maximum(arrays["weights"], 0)
    chosen = np.searchsorted(shares.cumsum(), (np.arange(_COUNT) + 0.5) / _COUNT * shares.sum())
    low, high = law.arrays()["variables"][2:]
    means = law.means()
    with np.errstate(all="ignore"):
        # Only the sides with a bound move in, and the others stay infinite.
        low, high = (np.where(np.isinf(x), x, x + 0.01 * (means - x)) for x in (low, high))
    varies = law.arrays()["variables"][0] > 0
    points = arrays["points"][:, chosen]
    points[varies] = points[varies].clip(low[varies, None], high[varies, None])
    return _core.Law.from_points(points, np.ones(_COUNT))
