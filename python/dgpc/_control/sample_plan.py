"""Which sampled runs an estimate needs, and how many paths each should get.

With Q(l, N) for a statistic of N paths whose steps are halved l times, the value is

    Q(0, N0) + D(1) + ... + D(L - 1) + 4/3 D(L),   where D(l) = Q(l, Nl) - Q(l - 1, Nl).

The two runs of a difference follow the same noise, so it needs few paths. The factor 4/3 removes
the bias in the square of the step, and what that changes from L - 1 to L shows the bias that is
left.

Source: M. B. Giles, Multilevel Monte Carlo path simulation, Operations Research 56 (2008).
"""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._base.record import record
from .._base.system import Array
from .plan import Key

_GROWTH = 4
"""A plan has at most 2 to this power times the paths of the last, whose errors were only rough."""
_RATE = 1.6
"""At level 0 the paths needed grow with about this power of the accuracy, and above it with 2."""
_MOST_LEVELS = 10


@record
class SamplePlan:
    powers: tuple[int, ...]
    """The number of paths at each level is two to this power. They do not increase."""
    base: int = 0
    """How often the mesh is halved to give level 0."""
    is_first: bool = False
    """Whether it has too few paths to gain from many directions of the noise."""

    def key(self, level: int, power: int, term: int = 0) -> Key:
        """A run of the difference D(term), which mirrors the bridge of that halving only."""
        return self.base + level, (power, level, not self.is_first, max(term, level, 1))

    def level(self, level: int, power: int, term: int = 0) -> dict[Key, float]:
        """The runs that give Q(level, 2**power), with their weights."""
        return {self.key(level, power, term): 1.0}

    @cached_property
    def terms(self) -> list[dict[Key, float]]:
        """Q(0), then each difference."""
        differences = [
            self.level(k, p) | {key: -weight for key, weight in self.level(k - 1, p, k).items()}
            for k, p in list(enumerate(self.powers))[1:]
        ]
        return [self.level(0, self.powers[0]), *differences]

    @property
    def costs(self) -> Array:
        """Of each term, up to a factor."""
        costs = 2.0 ** (np.array(self.powers) + np.arange(len(self.powers))) * 3
        costs[0] /= 3
        return np.asarray(costs)

    @cached_property
    def keys(self) -> list[Key]:
        """The finest step comes first."""
        return list(dict.fromkeys(key for term in self.terms[::-1] for key in term))

    @property
    def shares(self) -> list[float]:
        """Of each term in the value."""
        return [1.0] * (len(self.powers) - 1) + [4 / 3]

    @property
    def bias(self) -> list[float]:
        """Of each term in the last change of the value."""
        if len(self.powers) == 2:
            return [0.0, 4 / 3]
        return [0.0] * (len(self.powers) - 2) + [-1 / 3, 4 / 3]

    def vector(self, shares: Sequence[float]) -> Array:
        """The weight of each run in this sum of the terms."""
        totals: dict[Key, float] = defaultdict(float)
        for share, term in zip(shares, self.terms, strict=True):
            for key, sign in term.items():
                totals[key] += share * sign
        return np.array([totals[key] for key in self.keys])

    def is_rough(self, ratio: float) -> bool:
        """Whether a path of the unhalved mesh scatters about as much in D(1) as in Q(0).

        `ratio` is that of the two terms' errors.
        """
        lead = math.sqrt(2 ** (self.powers[0] - self.powers[1]))
        return ratio > 0.8 * lead and self.base == 0 and not self.is_first

    def above(self, level: int) -> SamplePlan:
        return dataclasses.replace(self, base=max(self.base, level) + 2)

    def deeper(self) -> SamplePlan | None:
        if len(self.powers) == _MOST_LEVELS:
            return None
        return dataclasses.replace(
            self, powers=(*self.powers, max(self.powers[-1] - 2, min(self.powers[-1], 8)))
        )

    def wanted(self, errors: Array, room: float) -> Array:
        """The powers at which terms with these errors add up to `room` most cheaply."""
        efforts = np.maximum(errors, 1e-9 * room) * np.sqrt(self.costs)
        allowed = room * np.sqrt(efforts / efforts.sum())
        rates = np.array([_RATE] + [2.0] * (len(errors) - 1))
        return np.asarray(self.powers + rates * np.log2(np.maximum(errors / allowed, 1.0)))

    def grown(self, wanted: Array, most: int) -> SamplePlan | None:
        """Towards the powers `wanted`, but with no run above the power `most`."""
        gains = wanted - self.powers
        # The last plan but one should cost little beside the last.
        held_back = max(math.ceil(gains.max() / _GROWTH) - 1, 0) * _GROWTH
        powers = self.powers + np.maximum(np.ceil(gains - held_back - 0.05), 0)
        if (powers == self.powers).all():
            powers[gains.argmax()] += 1
        powers = np.minimum(powers, [most] + [most - 1] * (len(powers) - 1))
        powers = np.maximum.accumulate(np.maximum(powers, self.powers)[::-1])[::-1]
        found = tuple(int(power) for power in powers)
        return (
            None
            if found == self.powers
            else dataclasses.replace(self, powers=found, is_first=False)
        )
