"""The fluxes of sampled paths, as derivatives of what they have lost to each boundary.

The derivative is that of a polynomial through five points of the mesh. Halving the steps by a
bridge leaves those points as they are, so the polynomial's error does not show in the differences
between runs. Its last terms in Newton's form show it instead.

Wide spacing lowers the scatter and raises that error, so each time and boundary takes the spacing
with the least sum. None is wider than the model's own time scale, and a wide one answers for any
distance from a narrower one that scatter does not explain (O. V. Lepskii, On a problem of adaptive
estimation in Gaussian white noise, 1991).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.system import Array
from .._statistics.sampling import standard_error

_POINTS = 5
_SPACINGS = 2.0 ** -np.array([0, 0.5, 1, 1.5, 2, 3, 4, 60])
"""As shares of the time scale. The last takes neighbouring points, however close they are."""
_MARGIN = 2.0
"""The polynomial's error, in units of its last term."""
_EARLIER = 0.2
"""The last term can vanish by chance. This share of the one before it then stands in."""
_UNEXPLAINED = 3.0
"""Standard errors."""
_STEEP = 4.0
"""Up to this ratio between the rates in neighbouring steps, the last term shows the error."""
_SUDDEN = 30.0
"""Beyond it, the mass may have come within any part of the step. It counts this many times."""


class Fluxes(NamedTuple):
    """The last two axes are the times and the boundaries."""

    values: Array
    """For each run and group."""
    errors: Array
    """Those of the polynomial."""
    sure: Array
    """The part of them that is surely not scatter."""
    spacings: Array


class Stencils:
    """`scales` is a mesh whose steps are the time scales of the model and its boundaries."""

    def __init__(self, mesh: Array, times: Array, scales: Array) -> None:
        last, order = len(mesh) - 1, np.arange(_POINTS)
        steps = np.diff(scales)
        around = [np.searchsorted(scales, times, side) - 1 for side in ("left", "right")]
        spacing = _SPACINGS[:, None] * steps[np.clip(around, 0, len(steps) - 1)].min(axis=0)
        first = np.minimum(times - 2 * spacing, mesh[-1] - 4 * spacing).clip(mesh[0])
        wanted = first[..., None] + order * spacing[..., None]
        nodes = np.rint(np.interp(wanted, mesh, np.arange(last + 1))).astype(int)
        nodes[..., 0] = np.minimum(nodes[..., 0], np.searchsorted(mesh, times) - 2).clip(0)
        nodes = np.minimum(np.maximum.accumulate(nodes - order, axis=-1), last - order[-1]) + order
        self._steps, self._places = np.diff(mesh), np.searchsorted(mesh, times)
        self._spacings = (mesh[nodes[..., -1]] - mesh[nodes[..., 0]]) / order[-1]
        nearest = np.abs(mesh[nodes] - times[:, None]).argsort(axis=-1, kind="stable")
        self._nodes = np.take_along_axis(nodes, nearest, -1)
        terms = _newton_terms(mesh[self._nodes] - times[:, None])
        self._weights = np.array([terms.sum(axis=0), terms[-1], _EARLIER * terms[-2]])

    def fluxes(self, losses: Array, weights: Array, factor: float) -> Fluxes:
        """`losses` has the axes: runs, groups, boundaries, steps. `weights` combine the runs.

        `factor` standard errors count as the error of sampling.
        """
        curves = np.cumsum(np.insert(losses, 0, 0.0, axis=-1), axis=-1)
        combined = np.tensordot(weights, curves, 1)[..., self._nodes]
        # The axes become: what, groups, spacings, times, boundaries.
        found = np.einsum("wstk,gbstk->wgstb", self._weights, combined)
        means = found.mean(axis=1)
        scatters = standard_error(np.moveaxis(found, 1, 0))
        errors = _MARGIN * np.abs(means[1:]).max(axis=0)
        sure = _MARGIN * (np.abs(means[1:]) - factor / 2 * scatters[1:]).max(axis=0)
        for k in range(len(_SPACINGS) - 1):
            gaps = found[0][:, k + 1 :] - found[0][:, k, None]
            apart = np.abs(gaps.mean(axis=0)) - _UNEXPLAINED * standard_error(gaps)
            errors[k] = np.maximum(errors[k], apart.max(axis=0))
        # The wider ones predict the scatter of a narrow one that has met few paths.
        spacings = self._spacings[..., None]
        least = np.maximum.accumulate(scatters[0] * np.sqrt(spacings)) / np.sqrt(spacings)
        best = (errors + factor * np.maximum(scatters[0], least / 2)).argmin(axis=0)
        rows, columns = np.indices(best.shape)
        taken = curves[:, :, columns[..., None], self._nodes[best, rows]]
        values = np.einsum("rgtbk,tbk->rgtb", taken, self._weights[0][best, rows])
        picked = best, rows, columns
        rush = self._rush(np.tensordot(weights, losses, 1))
        return Fluxes(values, errors[picked] + rush, sure[-1] + rush, self._spacings[best, rows])

    def _rush(self, losses: Array) -> Array:
        """The doubt where the steps beside a time lose far more than the next ones out."""
        rates = np.pad(losses / self._steps, [(0, 0), (0, 0), (2, 2)])
        around = self._places[:, None] + np.arange(4)
        means, scatters = rates.mean(axis=0)[:, around], standard_error(rates)[:, around]
        near = (means - _UNEXPLAINED * scatters)[..., 1:3].max(axis=-1)
        return np.asarray(_SUDDEN * (near - _STEEP * means[..., ::3].max(axis=-1)).clip(0).T)


def _newton_terms(offsets: Array) -> Array:
    """Entry [j, ..., k] is the weight of node k in what node j adds to the derivative at 0."""
    terms = np.zeros((_POINTS, *offsets.shape))
    value, slope = np.ones(offsets.shape[:-1]), np.zeros(offsets.shape[:-1])
    divisors = np.ones(offsets.shape)
    for j in range(_POINTS):
        gaps = offsets - offsets[..., j, None]
        divisors *= np.where(gaps == 0, 1.0, gaps)
        terms[j, ..., : j + 1] = slope[..., None] / divisors[..., : j + 1]
        value, slope = -value * offsets[..., j], value - slope * offsets[..., j]
    return terms
