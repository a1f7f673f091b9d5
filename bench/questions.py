"""Score the reference cases of boundaries, expectations and two times. Fails if a claim is wrong.

Each case is a model file with a JSON file of rows. A row gives the function that it comes ``from``,
the method ``stat`` with its ``args``, the time, lag or frequency that it is ``at``, and then the
true ``value``, the ``error`` of that, and the ``scale`` that a relative tolerance multiplies.
"""

from __future__ import annotations

import argparse
import collections
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import dgpc

from . import ROOT
from .reference import REFERENCE_SLACK, ROUNDING, Case, Comparison, Deviation, Row

KINDS = ("boundaries", "expectations", "two_time")
_AXES = {"solve": "t_eval", "autocovariance": "lags", "spectrum": "omega"}
_BEST_FIRST = ("ok", "missed", "WRONG")


def cases() -> dict[str, Case]:
    files = (path for kind in KINDS for path in sorted((ROOT / "bench" / kind).glob("*.json")))
    return {path.stem: _read(path) for path in files}


def _read(path: Path) -> Case:
    reference = json.loads(path.read_text())
    return Case(path.stem, path.with_suffix(".toml"), reference["values"], reference["rtol"])


def compare(case: Case, rtol: float, **options: Any) -> list[Comparison]:
    """One comparison for each function that the case calls."""
    calls: dict[str, list[Row]] = collections.defaultdict(list)
    for row in case.rows:
        calls[row["from"].replace("survivors", "solve")].append(row)
    model, found = case.model(), []
    for function, rows in calls.items():
        points = sorted({row["at"] for row in rows if "at" in row})
        asked = {_AXES[function]: points} if function in _AXES else {}
        if "t" in rows[0]:
            asked["t"] = rows[0]["t"]
        result = getattr(dgpc, function)(model, rtol=rtol, **asked, **options)
        deviations = [_deviation(result, row, points) for row in rows]
        # A density is outside the solve's tolerance, so only its own estimate makes the claim.
        is_claimed = all(d.estimate <= 1.01 * rtol * d.scale for d in deviations)
        found.append(Comparison(result.converged and is_claimed, rtol, deviations))
    return found


def _deviation(result: Any, row: Row, points: list[float]) -> Deviation:
    if row["from"] == "survivors":
        result = result.survivors
    if isinstance(result, dgpc.Solution):
        result = result.at(row["at"])
    value, estimate = (getattr(side, row["stat"])(*row["args"]) for side in (result, result.error))
    if isinstance(result, dgpc.Autocovariance | dgpc.Spectrum):
        value, estimate = (side[points.index(row["at"])] for side in (value, estimate))
    beyond = abs(value - row["value"]) - REFERENCE_SLACK * row["error"] - ROUNDING * row["scale"]
    error = 0.0 if beyond <= 0 else beyond if beyond > 0 else float("inf")  # NaN is neither.
    return Deviation(row, row["scale"], error, float(estimate))


def verdict(comparisons: list[Comparison]) -> str:
    return max((each.verdict for each in comparisons), key=_BEST_FIRST.index)


def _judge(case: Case, rtol: float, **options: Any) -> tuple[str, str]:
    start = time.perf_counter()
    try:
        found = compare(case, rtol, **options)
    except (dgpc.SolverError, dgpc.ModelError) as error:
        return "FAILED", str(error)
    return verdict(found), (
        f"{time.perf_counter() - start:7.3f} s "
        f"error/tolerance {max(each.of_tolerance for each in found):<8.2g} "
        f"error/estimate {max(each.of_estimate for each in found):.2g}"
    )


def main() -> int:
    known = cases()
    parser = argparse.ArgumentParser(prog="python -m bench.questions", description=__doc__)
    add = parser.add_argument
    add("--cases", nargs="+", choices=[*KINDS, *known], default=KINDS, metavar="KIND_OR_NAME")
    add("--rtol", type=float, nargs="+", help="by default, each case's own")
    add("--max-seconds", type=float, default=20.0, metavar="S")
    add("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    counts: collections.Counter[str] = collections.Counter()
    for name, case in known.items():
        if name in args.cases or case.model_file.parent.name in args.cases:
            for rtol in args.rtol or [case.rtol]:
                word, detail = _judge(
                    case, rtol, max_seconds=args.max_seconds, threads=args.threads
                )
                counts[word] += 1
                print(f"{name:22} {rtol:<7g} {word:7}{detail}", flush=True)
    print(", ".join(f"{count} {word}" for word, count in counts.most_common()))
    return int(bool(counts["WRONG"] or counts["FAILED"]))


if __name__ == "__main__":
    sys.exit(main())
