"""Seeded random models in random units, with statistics computed without dgpc.

The first seeds give smooth models. The rest have pulses, wide laws, rare events and edges.
"""

from __future__ import annotations

import functools
import hashlib
import itertools
import json
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from . import ROOT
from .disguises import HARD_FAMILIES, assemble
from .formula import ZERO
from .reference import Row, scales
from .truth.families import FAMILIES, Draft, log_between
from .truth.laws import Array, Start, Statistics

SMOOTH_SEEDS = 200
"""Seeds below this give smooth models."""
TRUTH_TOLERANCE = 1e-7
"""A model is drawn again if the truth's own error exceeds this share of a scale."""
_ROUNDING = 1e-12
"""The share of a scale that is lost because the text's coefficients have 15 digits."""
_RAW_ROUNDING = 2e-14
"""The relative error of a raw moment from a matrix exponential, with room for its centring."""
_HARD_ROUNDING = 1e-9
"""The same for the hard models, where rounding moves the edges of pulses as short as 1e-5."""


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
    features: list[str] = field(default_factory=list)
    parameters: dict[str, Start] = field(default_factory=dict)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Units:
    """A state is ``offset + scale * x``, and time is ``clock`` times the draft's."""

    names: list[str]
    scale: Array
    offset: Array
    clock: float


def family_of(seed: int) -> str:
    families = FAMILIES if seed < SMOOTH_SEEDS else HARD_FAMILIES
    shares = [share for share, _ in families.values()]
    return str(np.random.default_rng(seed).choice(list(families), p=shares))


def make(seed: int) -> RandomModel:
    """The model of a seed, read from the cache under ``build/`` if it is there."""
    path = _cache_folder() / f"{seed}.json"
    if path.exists():
        fields = json.loads(path.read_text())
        for key in ("initial", "parameters"):
            fields[key] = {name: Start(**law) for name, law in fields[key].items()}
        return RandomModel(**fields)
    model = _draw(seed) if seed < SMOOTH_SEEDS else _draw_hard(seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}")
    partial.write_text(json.dumps(asdict(model)))
    partial.replace(path)
    return model


@functools.cache
def _cache_folder() -> Path:
    """Named after the generator's source, so that changing it empties the cache."""
    here = Path(__file__)
    files = [here, here.with_name("formula.py"), here.with_name("disguises.py")]
    files += sorted(here.parent.glob("truth/*.py"))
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
        rows = _truth(draft.statistics, times, units)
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


def _draw_hard(seed: int) -> RandomModel:
    family = family_of(seed)
    for attempt in itertools.count(1):
        rng = np.random.default_rng([seed, attempt])
        horizon = log_between(rng, 1, 100)
        times = [horizon * share for share in [[1], [0.5, 1], [0.25, 0.5, 1]][rng.integers(3)]]
        model = assemble(rng, family, horizon)
        count = len(model.observed)
        units = _Units(model.observed, np.ones(count), np.zeros(count), model.clock)
        # A draw whose truth overflows is not confirmed, and so is drawn again.
        with np.errstate(all="ignore"):
            rows = _truth(model.statistics, times, units, _HARD_ROUNDING)
        if rows is not None:
            break
    features = list(dict.fromkeys(model.features))
    return RandomModel(
        seed,
        family,
        ", ".join(features),
        model.text(),
        model.starts,
        "ito",
        [t * model.clock for t in times],
        rows,
        features,
        model.parameters,
        model.tables,
    )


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


def _truth(
    truth: Callable[[Sequence[float], bool], list[Statistics]],
    times: list[float],
    units: _Units,
    rounding: float = _ROUNDING,
) -> list[Row] | None:
    """Rows from the fine resolution, or None if the coarse one does not confirm them."""
    coarse, fine = (
        [
            row
            for t, statistics in zip(times, truth(times, resolution), strict=True)
            for row in _rows(t * units.clock, statistics, units)
        ]
        for resolution in (False, True)
    )
    if not all(row["value"] > 0 for row in fine if row["stat"] == "var"):
        return None
    # An offset rounds the start.
    rounding += 1e-15 * float(np.max(units.offset / units.scale))
    for row, other, scale in zip(fine, coarse, scales(fine), strict=True):
        row["error"] = abs(row["value"] - other["value"]) + rounding * scale
        if not row["error"] <= TRUTH_TOLERANCE * scale:
            return None
    _allow_for_cancellation(fine, dict(zip(units.names, units.offset, strict=True)))
    return fine


def _allow_for_cancellation(rows: list[Row], offsets: dict[str, float]) -> None:
    """Centring raw moments keeps their rounding, which both resolutions may happen to share."""
    distance = {
        (row["t"], row["of"][0]): abs(row["value"] - offsets[row["of"][0]])
        for row in rows
        if row["stat"] == "mean"
    }
    for row in rows:
        raw = math.prod(distance[row["t"], name] for name in row["of"])
        power = 2 if row["stat"] == "var" else row.get("order", 1)
        row["error"] += _RAW_ROUNDING * float(raw) ** power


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
    return [r for r in rows if r["stat"] != "cumulant" or not math.isnan(r["value"])]
