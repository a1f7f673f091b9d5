"""Reference statistics, and the comparison of a solution with them.

A row is ``{"t", "stat", "of", "value", "error"}``, where ``stat`` is ``mean``, ``var``, ``cov`` or
``cumulant`` (which adds ``order``), ``of`` lists state names and ``error`` is the row's own.
"""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dgpc

from . import ROOT

Row = dict[str, Any]

REFERENCE_SLACK = 4.0
"""A reference is trusted to this many times its own error."""
ROUNDING = 1e-11
"""Differences below this share of the scale are not errors."""
ESTIMATE_SLACK = 3.0
"""An error above this many times its estimate makes a solution wrong."""

_REFERENCES = ROOT / "tests" / "reference"
_HARD = ROOT / "bench" / "hard"


@dataclass(frozen=True)
class Case:
    """A model file with its known statistics."""

    name: str
    model_file: Path
    rows: list[Row]
    rtol: float = 1e-4
    """The tolerance at which a hard case is meant to be solved."""

    @property
    def times(self) -> list[float]:
        return output_times(self.rows)

    @property
    def t_end(self) -> float:
        return self.times[-1]

    def model(self) -> dgpc.SDE:
        return dgpc.SDE.from_file(self.model_file)

    def final(self, stat: str, order: int | None = None) -> dict[str, Row]:
        """The rows of one marginal statistic at the final time, by state."""
        wanted = (self.t_end, stat, order)
        return {r["of"][0]: r for r in self.rows if (r["t"], r["stat"], r.get("order")) == wanted}


@dataclass(frozen=True)
class Deviation:
    """How far a solution is from one row, after allowing the row's own error."""

    row: Row
    scale: float
    error: float
    estimate: float

    @property
    def controlled(self) -> bool:
        """Whether the tolerance applies at the default ``order=2``."""
        return self.row["stat"] != "cumulant"

    @property
    def relative(self) -> float:
        return _ratio(self.error, self.scale)

    @property
    def of_estimate(self) -> float:
        """Zero for a statistic declared unresolved; infinite for an error with no estimate."""
        return 0.0 if self.estimate == math.inf else _ratio(self.error, self.estimate)


@dataclass(frozen=True)
class Comparison:
    converged: bool
    rtol: float
    deviations: list[Deviation]

    @property
    def of_tolerance(self) -> float:
        """The largest error of a mean, variance or covariance, in tolerances."""
        return max(d.relative for d in self.deviations if d.controlled) / self.rtol

    @property
    def of_estimate(self) -> float:
        """The largest error of any statistic, in its estimates."""
        return max(d.of_estimate for d in self.deviations)

    @property
    def false_claim(self) -> bool:
        return self.converged and self.of_tolerance > 1

    @property
    def verdict(self) -> str:
        """``ok``, ``missed`` (not converged, and said so) or ``WRONG``."""
        if self.false_claim or self.of_estimate > ESTIMATE_SLACK:
            return "WRONG"
        return "ok" if self.converged else "missed"


def case_names() -> list[str]:
    return sorted(path.stem for path in _REFERENCES.glob("*.json"))


def hard_case_names() -> list[str]:
    """The cases with pulses, wide laws, rare events, edges and stiffness."""
    return sorted(path.stem for path in _HARD.glob("*.json"))


def load_case(name: str) -> Case:
    if name in hard_case_names():
        reference = json.loads((_HARD / f"{name}.json").read_text())
        return Case(name, _HARD / f"{name}.toml", reference["values"], reference.get("rtol", 1e-4))
    if name not in case_names():
        names = ", ".join(case_names() + hard_case_names())
        raise ValueError(f"no reference case {name!r}; choose from {names}")
    rows = json.loads((_REFERENCES / f"{name}.json").read_text())["values"]
    return Case(name, ROOT / "examples" / "models" / f"{name}.toml", rows)


def output_times(rows: Sequence[Row]) -> list[float]:
    return sorted({row["t"] for row in rows})


def scales(rows: Sequence[Row]) -> list[float]:
    """For each row, the size that a relative tolerance multiplies."""
    sd = {(r["t"], r["of"][0]): math.sqrt(r["value"]) for r in rows if r["stat"] == "var"}
    sizes = []
    for row in rows:
        spread = math.prod(sd[row["t"], name] for name in row["of"])
        if row["stat"] == "mean":
            sizes.append(math.hypot(row["value"], spread))
        else:
            sizes.append(spread ** (2 if row["stat"] == "var" else row.get("order", 1)))
    return sizes


def compare(solution: dgpc.Solution, rows: Sequence[Row], rtol: float) -> Comparison:
    """Hold a solution against rows, each of whose times must be one of its output times."""
    position = {float(t): index for index, t in enumerate(solution.t)}
    deviations = []
    for row, scale in zip(rows, scales(rows), strict=True):
        value, estimate = (
            float(_series(source, row)[position[row["t"]]]) for source in (solution, solution.error)
        )
        allowed = REFERENCE_SLACK * row["error"] + ROUNDING * scale
        error = max(abs(value - row["value"]) - allowed, 0.0) if math.isfinite(value) else math.inf
        deviations.append(Deviation(row, scale, error, estimate))
    return Comparison(bool(solution.converged), rtol, deviations)


def _series(source: Any, row: Row) -> Sequence[float]:
    if row["stat"] == "cumulant":
        return source.cumulant(**dict.fromkeys(row["of"], row["order"]))
    return getattr(source, row["stat"])(*row["of"])


def _ratio(error: float, size: float) -> float:
    if error == 0:
        return 0.0
    return error / size if size > 0 else math.inf
