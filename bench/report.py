"""The speed benchmark's results as Markdown: the times, then the targets."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from .problem import Measurement

SMALL_ACCURACIES = (1e-2, 1e-3, 1e-4)
LARGE_ACCURACIES = (2e-2, 3e-3)
LABELS = {
    "dgpc": "dgpc",
    "sobol": "Sobol sampling",
    "numba": "Numba sampling",
    "diffrax": "diffrax sampling",
    "fokker_planck": "Fokker-Planck",
    "hermite_pc": "Hermite PC",
}

_PLAIN = ("numba", "diffrax")
_SAMPLERS = ("sobol", *_PLAIN)
HEADLINE = ("cubic", "double_well", "duffing", "van_der_pol", "pendulum")
_HEAVY_TAILS = 1000.0

_KEY = """\
Seconds to a relative accuracy in the variance of every referenced state at the final time. Plain
sampling reaches it with its step bias plus a 95% interval, Sobol sampling with the interval alone.

- `*` extrapolated from measured throughput and step bias, and the kurtosis.
- `†` the reference's own error is too large to verify this accuracy; results only agree with it.
- `‡` dgpc was this accurate but did not report convergence; it counts as a miss in the targets.
- `not reached` is within the solver's time cap; `-` is not applicable or not run."""


@dataclass(frozen=True)
class CaseResult:
    states: int
    nonlinear: bool
    kurtosis: float
    reference_error: float
    accuracies: list[float]
    unverifiable: list[float]
    measurements: dict[str, list[Measurement]]

    def at(self, solver: str, accuracy: float) -> Measurement | None:
        return next((m for m in self.measurements.get(solver, ()) if m.accuracy == accuracy), None)

    def seconds(self, solver: str, accuracy: float) -> float | None:
        """Infinite if the solver tried and failed; None if it was not run."""
        found = self.at(solver, accuracy)
        if found is None or found.status == "not applicable":
            return None
        failed = found.status == "not reached" or found.converged is False
        return math.inf if failed else found.seconds

    def speedup(self, peers: Iterable[str], accuracy: float) -> float | None:
        """Of dgpc over the fastest of the peers; zero if dgpc failed."""
        own = self.seconds("dgpc", accuracy)
        others = [s for peer in peers if (s := self.seconds(peer, accuracy)) is not None]
        if own is None or not others:
            return None
        return 0.0 if own == math.inf else min(others) / own


def markdown(results: dict[str, CaseResult], hardware: dict[str, Any], reused: bool) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in hardware["versions"].items())
    machine = f"One core of {hardware['processor']}; Python {hardware['python']}, {versions}."
    if reused:
        machine += " Peers' times are taken from an earlier run."
    sections = ["# Time to a verified accuracy", machine, _KEY, _times(results)]
    if targets := [*_small_targets(results), *_large_targets(results)]:
        sections += ["## Targets", _table(["what", "target", "measured", "met"], targets)]
    return "\n\n".join(sections) + "\n"


def power(accuracy: float) -> str:
    return f"{accuracy:.0e}".replace("e-0", "e-")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _number(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e7 else f"{rounded:.2g}"


def _ratio(ratio: float | None) -> str:
    if ratio is None:
        return "-"
    return {0: "dgpc missed", math.inf: "peer missed"}.get(ratio) or f"{_number(ratio)}×"


def _cell(found: Measurement | None) -> str:
    if found is None or found.status == "not applicable":
        return "-"
    if found.status == "not reached" or found.seconds is None:
        return "not reached"
    mark = "\\*" if found.status == "extrapolated" else "‡" if found.converged is False else ""
    return _number(found.seconds) + mark


def _times(results: dict[str, CaseResult]) -> str:
    solvers = [s for s in LABELS if any(s in result.measurements for result in results.values())]
    rows = []
    for name, result in results.items():
        for accuracy in result.accuracies:
            own = result.at("dgpc", accuracy)
            rows.append(
                [
                    name,
                    power(accuracy) + "†" * (accuracy in result.unverifiable),
                    *(_cell(result.at(solver, accuracy)) for solver in solvers),
                    power(own.error) if own and own.error is not None else "-",
                    _ratio(result.speedup(_SAMPLERS, accuracy)),
                    _ratio(result.speedup(_PLAIN, accuracy)),
                ]
            )
    labels = [LABELS[solver] for solver in solvers]
    ratios = ["against the best sampler", "against plain sampling"]
    return _table(["case", "accuracy", *labels, "dgpc's error", *ratios], rows)


def _row(what: str, target: str, measured: str, met: bool) -> list[str]:
    return [what, target, measured, "yes" if met else "**no**"]


def _small_targets(results: dict[str, CaseResult]) -> list[list[str]]:
    def ratios(names: Iterable[str], peers: Sequence[str], accuracy: float) -> dict[str, float]:
        pairs = ((n, results[n].speedup(peers, accuracy)) for n in names if n in results)
        return {name: ratio for name, ratio in pairs if ratio is not None}

    def each(what: str, found: dict[str, float], least: float) -> list[list[str]]:
        target = f"{least:,}×" if least >= 1 else f"under {1 / least:g} times slower"
        return [_row(f"{what}: {n}", target, _ratio(r), r >= least) for n, r in found.items()]

    def mean(what: str, found: dict[str, float], least: float) -> list[list[str]]:
        finite = [ratio for ratio in found.values() if 0 < ratio < math.inf]
        if not finite:
            return []
        value, missed = statistics.geometric_mean(finite), list(found.values()).count(0)
        label = f"{what}: geometric mean of {len(finite)}"
        measured = _ratio(value) + (f", without {missed} that dgpc missed" if missed else "")
        return [_row(label, f"{least:,}×", measured, value >= least and not missed)]

    headline = ratios(HEADLINE, _PLAIN, 1e-4)
    nonlinear = ratios((n for n, r in results.items() if r.nonlinear), _PLAIN, 1e-3)
    light = {n: ratio for n, ratio in nonlinear.items() if results[n].kurtosis < _HEAVY_TAILS}
    planar = ratios((n for n, r in results.items() if r.states == 2), ["fokker_planck"], 1e-4)
    best = ratios(HEADLINE, _SAMPLERS, 1e-4) if ratios(HEADLINE, ["sobol"], 1e-4) else {}
    rows = mean("the best sampler at 1e-4", best, 300)
    rows += each("plain sampling at 1e-4", headline, 1000) + mean(
        "plain sampling at 1e-4", headline, 20_000
    )
    rows += each("plain sampling at 1e-3", nonlinear, 20) + mean(
        "plain sampling at 1e-3", nonlinear, 300
    )
    if light != nonlinear:
        rows += mean(f"plain sampling at 1e-3, kurtosis under {_HEAVY_TAILS:,.0f}", light, 300)
    rows += mean("Fokker-Planck at 1e-4", planar, 1)
    return rows + each("Fokker-Planck at 1e-4", planar, 1 / 3)


def _large_targets(results: dict[str, CaseResult]) -> list[list[str]]:
    loose, tight = LARGE_ACCURACIES
    rows = []
    for name, result in results.items():
        if (seconds := result.seconds("dgpc", loose)) is not None:
            measured = f"{_number(seconds)} s" if seconds < math.inf else "dgpc missed"
            rows.append(_row(f"time to {power(loose)}: {name}", "3 s", measured, seconds <= 3))
        if (found := result.at("dgpc", tight)) and (peak := found.peak_megabytes):
            what = f"memory at {power(tight)}: {name}"
            rows.append(_row(what, "500 MB", f"{peak:,.0f} MB", peak < 500))
    return rows
