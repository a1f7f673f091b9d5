"""Reads a law of exact moments that is a mixture of Gaussians."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.record import record
from .._base.system import Array
from .._engines.exact_moments import GAUSSIAN
from .._expressions.evaluation import evaluate
from .._expressions.kinks import Nodes
from .._expressions.tape import Tape
from .cells import Cells, scores
from .polynomials import degree

_REACH = 12.0
"""In standard deviations. A normal law has 2e-33 beyond it."""
_FEWEST_POINTS = 300
_MOST_COMPONENTS = 5000
"""A sum over more Gaussians than this takes longer than a fit."""


@record
class Gaussians:
    """The sum of w N(mean, sd²) over the nodes of a rule in the random parameters."""

    weights: Array
    means: Array
    sds: Array
    anchors: Array
    """The means of the variables, with a column for each node."""

    @classmethod
    def of(cls, law: _core.Law, nodes: Nodes, t: float) -> Gaussians | None:
        """None unless the law is such a mixture, and the expression is linear within each part."""
        if law.order != GAUSSIAN:
            return None
        arrays = law.arrays()
        varying, centres = np.flatnonzero(arrays["variables"][0]), arrays["means"]
        if centres.shape[1] > _MOST_COMPONENTS or degree(nodes, set(varying.tolist())) > 1:
            return None
        (means,) = evaluate(nodes, centres, t, [-1])
        read = {node[1] for node in nodes if node[0] == "variable"}
        slopes = {}
        for place, variable in enumerate(varying.tolist()):
            if variable in read:
                moved, step = centres.copy(), 1 + np.abs(centres[variable])
                moved[variable] += step
                slopes[place] = (evaluate(nodes, moved, t, [-1])[0] - means) / step
        variances = np.zeros_like(means)
        for a in slopes:
            for b in slopes:  # The covariances are packed as a lower triangle.
                row = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                variances += slopes[a] * slopes[b] * arrays["moments"][row]
        if not np.isfinite(means + variances).all():
            return None
        sds = np.sqrt(np.where(variances > (1e-11 * means) ** 2, variances, 0.0))
        weights = arrays["components"][0]
        return cls(weights / weights.sum(), means, sds, centres)

    @property
    def is_single(self) -> bool:
        return len(self.weights) == 1 and self.sds[0] > 0

    def cells(self, count: int) -> Cells | None:
        """None if a part has no width."""
        if not self.sds.all():
            return None
        z, _, densities, masses = scores(max(count // len(self.sds), _FEWEST_POINTS), _REACH)
        weights, sds = self.weights[:, None], self.sds[:, None]
        places = (self.means[:, None] + sds * z).ravel()
        parts = (weights * masses).ravel(), (weights / sds * densities).ravel()
        return Cells.sure(places, *parts)


def whitened(law: _core.Law, nodes: Nodes) -> Nodes | None:
    """An expression under a single Gaussian, as one in independent standard normal variables.

    It is None unless two of those are enough.
    """
    if law.order != GAUSSIAN or law.arrays()["means"].shape[1] > 1:
        return None
    read = sorted({node[1] for node in nodes if node[0] == "variable"})
    means, covariance = law.means(), law.covariance()[np.ix_(read, read)]
    sds = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    variances, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
    kept = variances > 1e-13
    if not 1 <= kept.sum() <= 2:
        return None
    tape, loadings = Tape(), sds[:, None] * axes[:, kept] * np.sqrt(variances[kept])
    variables = [tape.constant(mean) for mean in means.tolist()]
    for variable, row in zip(read, loadings.tolist(), strict=True):
        for number, loading in enumerate(row):
            term = tape.binary("mul", tape.constant(loading), tape.variable(number))
            variables[variable] = tape.binary("add", variables[variable], term)
    return tape.extract([tape.replay(nodes, [0] * len(nodes), variables)[-1]])[0]
