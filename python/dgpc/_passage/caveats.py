"""What the comparison of levels does not show: endless boxes, domains, overflow and divergence."""

from __future__ import annotations

import math

import numpy as np

from .._base.system import Array
from .._control.request import Request
from .finding import change, misses, numbers
from .tails import Tails

_ROUNDING = 2e-14
"""Relative, for each unit of a figure's logarithm."""
_GROWTH = 1.0
"""A moment is infinite if its logarithm grows by this much between two boxes, of which the smaller
is already thousands of times as wide as the region where most paths stay."""
_FIRM = 0.01
"""It is finite if its logarithm changes by less than this."""
_FAR_OUT = (
    "Paths go further out than the backward equation could follow, so the mean time may be "
    "infinite. A reflecting boundary on the open side would settle that."
)


class Caveats:
    """The figures and their errors, as each caveat in turn leaves them."""

    def __init__(self, logs: Array, errors: Array) -> None:
        self._logs, self.values = logs, numbers(logs)
        with np.errstate(all="ignore"):
            rounding = _ROUNDING * (5 + np.abs(logs)) * self.values
        self.errors = errors + np.nan_to_num(rounding, posinf=0.0)
        self.is_open = np.ones(logs.shape, bool)
        """Which figures refinement could still improve."""
        self.notes: list[str] = []

    def count_box(self, whole: Array, cut: Array, *, is_endless: bool) -> None:
        """From the logarithms with and without the outer nodes of a grid."""
        self.errors += change(whole, cut)
        if not is_endless:
            return
        with np.errstate(invalid="ignore"):
            growth = np.where(whole == cut, 0.0, whole - cut) * [0, 1, 1]
        self._settle(np.abs(growth) > _FIRM, math.inf)
        self.values[growth > _GROWTH], self.errors[growth > _GROWTH] = math.inf, 0.0
        self.notes += [_FAR_OUT] * bool(np.isinf(self.errors).any())

    def doubt_far_field(self) -> None:
        self._settle(self.is_open, math.inf)
        self.errors[:, 0] = np.maximum(self.values[:, 0], 1 - self.values[:, 0])
        self.notes.append(_FAR_OUT)

    def doubt_domain(self, request: Request) -> None:
        if misses(self.values, self.errors, request).max() > 1:
            self.notes.append(
                "Paths can reach values at which a root or a logarithm in the drift has a negative "
                "argument. Put a boundary there, or guard it, as in sqrt(max(x, 0))."
            )

    def count_tails(self, tails: Tails) -> None:
        with np.errstate(all="ignore"):
            moments = self.values + np.outer(self.values[:, 1] ** 2, [0, 0, 1])
            self.errors += np.nan_to_num(tails.beyond * moments, posinf=0.0)
        if tails.is_suspect:
            self._settle(self.is_open & [False, True, True], math.inf)
            self.notes.append(
                "The exit is certain for some values of the random inputs and not for others. "
                "Between them the mean time is usually infinite, and then so is its average."
            )
        if tails.infinite.any():
            self.values[tails.infinite] = math.inf
            self._settle(tails.infinite, 0.0)
            self.notes.append(
                f"The {_first_of(tails.infinite)} is infinite because the random inputs can come "
                f"near {tails.place or 'values at which it is'}, however rarely. A law that keeps "
                "away from there, such as a Uniform one, may make it finite."
            )

    def note_overflow(self) -> None:
        if (found := np.isinf(self.values) & np.isfinite(self._logs) & self.is_open).any():
            self._settle(found, math.inf)
            power = self._logs[found][0] / math.log(10)
            self.notes.append(f"The {_first_of(found)} is about 10^{power:.4g}, which overflows.")

    def _settle(self, chosen: np.ndarray, error: float) -> None:
        self.errors[chosen], self.is_open = error, self.is_open & ~chosen


def _first_of(chosen: np.ndarray) -> str:
    return "mean time" if chosen[:, 1].any() else "variance of the time"
