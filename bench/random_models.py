"""Seeded random models in random units, with statistics computed without dgpc."""

from __future__ import annotations

import functools
import hashlib
import itertools
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from . import ROOT
from .formula import ZERO
from .reference import Row, scales
from .truth.families import FAMILIES, Draft, log_between
from .truth.laws import Array, Start, Statistics

TRUTH_TOLERANCE = 1e-7
"""A model is drawn again if the truth's own error exceeds this share of a scale."""


@dataclass(frozen=True)
class RandomModel:
    seed: int
    family: str
    description: str
    equations: str
    initial: dict[str, Start]
    calculus: str
    times: list[float]
    rows: list[Row]
    """The truth, in the format of the reference cases."""


@dataclass(frozen=True)
class _Units:
    """A state is ``offset + scale * x``, and time is ``clock`` times the draft's."""

    names: list[str]
    scale: Array
    offset: Array
    clock: float


def family_of(seed: int) -> str:
    shares = [share for share, _ in FAMILIES.values()]
    return str(np.random.default_rng(seed).choice(list(FAMILIES), p=shares))


def make(seed: int) -> RandomModel:
    """The model of a seed, read from the cache under ``build/`` if it is there."""
    path = _cache_folder() / f"{seed}.json"
    if path.exists():
        fields = json.loads(path.read_text())
        fields["initial"] = {name: Start(**law) for name, law in fields["initial"].items()}
        return RandomModel(**fields)
    model = _draw(seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_text(json.dumps(asdict(model)))
    partial.replace(path)
    return model


@functools.cache
def _cache_folder() -> Path:
    """Named after the generator's source, so that changing it empties the cache."""
    here = Path(__file__)
    files = [here, here.with_name("formula.py"), *sorted(here.parent.glob("truth/*.py"))]
    source = b"".join(path.read_bytes() for path in files)
    return ROOT / "build" / "truths" / hashlib.sha256(source).hexdigest()[:12]


def _draw(seed: int) -> RandomModel:
    family = family_of(seed)
    for attempt in itertools.count(1):
        rng = np.random.default_rng([seed, attempt])
        draft = FAMILIES[family][1](rng)
        horizon = log_between(rng, 0.5, 20)
        times = [horizon * share for share in [[1], [0.5, 1], [0.25, 0.5, 1]][rng.integers(3)]]
        units = _draw_units(rng, draft)
        rows = _truth(draft, times, units)
        if rows is not None:
            break

    count = len(units.names)
    order = rng.permutation(count).tolist()
    description = (
        f"{count} state{'s' * (count > 1)}, {draft.detail}, {draft.calculus}, "
        f"horizon {horizon:g}, stiffness {draft.stiffness:g}"
    )
    initial = {
        units.names[i]: draft.starts[i].in_units(float(units.scale[i]), float(units.offset[i]))
        for i in order
    }
    equations = _equations(draft, units, order)
    times = [t * units.clock for t in times]
    return RandomModel(seed, family, description, equations, initial, draft.calculus, times, rows)


def _draw_units(rng: Generator, draft: Draft) -> _Units:
    count = len(draft.drift)
    scale, offset = np.ones(count), np.zeros(count)
    if draft.domain != "unit" and rng.random() < 0.5:
        scale[:] = [log_between(rng, 1e-9, 1e6) for _ in range(rng.choice([1, count]))]
    if draft.domain == "real" and rng.random() < 0.25:
        offset[:] = [float(f"{size * log_between(rng, 3, 1e6):.2g}") for size in scale]
    clock = log_between(rng, 1e-6, 1e6) if rng.random() < 0.5 else 1.0
    return _Units(list("xyzw"[:count]), scale, offset, clock)


def _equations(draft: Draft, units: _Units, order: list[int]) -> str:
    lines, inner = [], []
    for name, scale, offset in zip(units.names, units.scale, units.offset, strict=True):
        shifted = f"({name} - {offset:.15g})" if offset else name
        scaled = shifted if scale == 1 else f"{shifted}/{scale:.15g}"
        inner.append(name if scaled == name else f"{name}_r")
        if scaled != name:
            lines.append(f"{name}_r = {scaled}")
    for i in order:
        terms = [(units.scale[i] / units.clock * draft.drift[i], "dt")]
        for k, coefficient in enumerate(draft.diffusion[i], start=1):
            terms.append((units.scale[i] / np.sqrt(units.clock) * coefficient, f"dW{k}"))
        sum_text = " + ".join(f"{f.text(inner, 2)} {step}" for f, step in terms if f != ZERO)
        lines.append(f"d{units.names[i]} = {sum_text}")
    return "\n".join(lines)


def _truth(draft: Draft, times: list[float], units: _Units) -> list[Row] | None:
    """Rows from the fine resolution, or None if the coarse one does not confirm them."""
    coarse, fine = (
        [
            row
            for t, statistics in zip(times, draft.statistics(times, resolution), strict=True)
            for row in _rows(t * units.clock, statistics, units)
        ]
        for resolution in (False, True)
    )
    if not all(row["value"] > 0 for row in fine if row["stat"] == "var"):
        return None
    # An offset rounds the start, and the text's coefficients have 15 digits.
    rounding = 1e-12 + 1e-15 * float(np.max(units.offset / units.scale))
    for row, other, scale in zip(fine, coarse, scales(fine), strict=True):
        row["error"] = abs(row["value"] - other["value"]) + rounding * scale
        if not row["error"] <= TRUTH_TOLERANCE * scale:
            return None
    return fine


def _rows(t: float, statistics: Statistics, units: _Units) -> list[Row]:
    def row(stat: str, states: list[int], value: float, **extra: int) -> Row:
        names = [units.names[i] for i in states]
        return {"t": t, "stat": stat, "of": names, **extra, "value": float(value)}

    cov = statistics.cov * np.outer(units.scale, units.scale)
    rows = []
    for i, scale in enumerate(units.scale):
        rows += [
            row("mean", [i], units.offset[i] + scale * statistics.mean[i]),
            row("var", [i], cov[i, i]),
            *(row("cov", [j, i], cov[j, i]) for j in range(i)),
            row("cumulant", [i], scale**3 * statistics.third[i], order=3),
            row("cumulant", [i], scale**4 * statistics.fourth[i], order=4),
        ]
    return rows
