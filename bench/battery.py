"""Solve seeded random models with dgpc, and check each claim against the model's known truth.

Exits with 1 unless 95% converge, none claims convergence outside its tolerance, and 99% of the
errors lie within their estimates.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import itertools
import math
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import dgpc

from .disguises import HARD_FAMILIES
from .random_models import SMOOTH_SEEDS, RandomModel, family_of, make
from .reference import Comparison, Deviation, compare
from .truth.families import FAMILIES
from .truth.laws import Start


@dataclass(frozen=True)
class Outcome:
    model: RandomModel
    seconds: float
    method: str
    """The type of the method used, or the exception if there is no comparison."""
    comparison: Comparison | None

    @property
    def converged(self) -> bool:
        return self.comparison is not None and self.comparison.converged

    @property
    def verdict(self) -> str:
        return self.comparison.verdict if self.comparison else "FAILED"

    def __str__(self) -> str:
        line = (
            f"{self.model.seed:5} {self.model.family:14} {self.verdict:6} "
            f"converged {'yes' if self.converged else 'no ':3} {self.seconds:7.2f} s "
            f"{self.method:10}"
        )
        if self.comparison:
            line += (
                f" error/tolerance {self.comparison.of_tolerance:<8.2g}"
                f" error/estimate {self.comparison.of_estimate:<8.2g}"
            )
        return f"{line} {self.model.description}"


def to_sde(model: RandomModel) -> dgpc.SDE:
    def laws(starts: dict[str, Start]) -> dict[str, object]:
        return {
            name: start.a if start.law == "Point" else getattr(dgpc, start.law)(start.a, start.b)
            for name, start in starts.items()
        }

    tables = {name: dgpc.Table(**table) for name, table in model.tables.items()}
    return dgpc.SDE(
        model.equations,
        initial=laws(model.initial),
        parameters=laws(model.parameters) | tables,
        calculus=model.calculus,
    )


def run(
    seed: int, rtol: float = 1e-4, max_seconds: float = 60.0, threads: int | None = None
) -> Outcome:
    model = make(seed)
    start = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dgpc.AccuracyWarning)
            solution = dgpc.solve(
                to_sde(model),
                t_eval=model.times,
                rtol=rtol,
                max_seconds=max_seconds,
                threads=threads,
            )
        seconds = time.perf_counter() - start
        comparison = compare(solution, model.rows, rtol)
    except Exception as error:  # A model that breaks the solver is a result of the battery.
        return Outcome(model, time.perf_counter() - start, f"{type(error).__name__}: {error}", None)
    return Outcome(model, seconds, type(solution.method).__name__, comparison)


def summarise(outcomes: Sequence[Outcome]) -> tuple[str, bool]:
    """A report, and whether the battery is passed."""
    comparisons = [outcome.comparison for outcome in outcomes if outcome.comparison]
    converged = sum(outcome.converged for outcome in outcomes)
    false_claims = sum(comparison.false_claim for comparison in comparisons)
    deviations = [d for comparison in comparisons for d in comparison.deviations]
    resolved = [d for d in deviations if d.estimate != math.inf]
    seconds = sorted(outcome.seconds for outcome in outcomes)

    def covered(group: Sequence[Deviation]) -> tuple[int, int]:
        return sum(d.of_estimate <= 1 for d in group), len(group)

    lines = [f"converged: {_share(converged, len(outcomes))}"]
    for family in FAMILIES | HARD_FAMILIES:
        members = [outcome.converged for outcome in outcomes if outcome.model.family == family]
        if members:
            lines.append(f"  {family}: {_share(sum(members), len(members))}")
    lines += [
        f"false claims of convergence: {false_claims}",
        f"errors within their estimates: {_share(*covered(resolved))}",
        f"  to second order: {_share(*covered([d for d in resolved if d.controlled]))}",
        f"  higher cumulants: {_share(*covered([d for d in resolved if not d.controlled]))}",
        f"  left out as unresolved: {len(deviations) - len(resolved)}",
        "models with every error within its estimate: "
        + _share(sum(c.of_estimate <= 1 for c in comparisons), len(comparisons)),
        f"seconds: median {seconds[len(seconds) // 2]:.2g}, total {sum(seconds):.0f}",
    ]
    lines += _by_feature(outcomes)
    for verdict in ("missed", "WRONG", "FAILED"):
        if seeds := [str(o.model.seed) for o in outcomes if o.verdict == verdict]:
            lines.append(f"{verdict}: seeds {' '.join(seeds)}")
    honest = not false_claims and covered(resolved)[0] >= 0.99 * len(resolved)
    return "\n".join(lines), honest and converged >= 0.95 * len(outcomes)


def _by_feature(outcomes: Sequence[Outcome]) -> list[str]:
    """A table of the verdicts on the models that have each feature."""
    verdicts = ("ok", "missed", "WRONG", "FAILED")
    lines = []
    for feature in sorted({feature for o in outcomes for feature in o.model.features}):
        found = [o.verdict for o in outcomes if feature in o.model.features]
        lines.append(f"  {feature:22}" + "".join(f"{found.count(v):7}" for v in verdicts))
    return [f"{'by feature':24}" + "".join(f"{v:>7}" for v in verdicts), *lines] if lines else []


def _show(model: RandomModel) -> None:
    print(model.equations, f"initial {model.initial}", sep="\n")
    print(f"parameters {model.parameters | model.tables}", f"times {model.times}", sep="\n")


def _share(part: int, whole: int) -> str:
    return f"{part} of {whole} ({part / whole:.1%})" if whole else "none"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.battery", description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--seeds", type=int, nargs="+", help="run just these")
    parser.add_argument("--rtol", type=float, default=1e-4)
    parser.add_argument("--max-seconds", type=float, default=60.0, metavar="S")
    parser.add_argument("--family", choices=list(FAMILIES | HARD_FAMILIES))
    parser.add_argument("--jobs", type=int, default=1, help="models solved at once")
    parser.add_argument("--threads", type=int, help="threads for each model")
    parser.add_argument("--show", action="store_true", help="print each model with its result")
    args = parser.parse_args()
    if min(args.count, args.jobs) < 1 or min(args.seeds or [args.first]) < 0:
        parser.error("--count and --jobs must be positive, and seeds may not be negative")

    seeds = (
        range(args.first, SMOOTH_SEEDS) if args.family in FAMILIES else itertools.count(args.first)
    )
    matching = (seed for seed in seeds if args.family in (None, family_of(seed)))
    chosen = args.seeds or list(itertools.islice(matching, args.count))
    if not chosen:
        parser.error(f"no seed from {args.first} on is of the family {args.family}")
    solve = functools.partial(
        run, rtol=args.rtol, max_seconds=args.max_seconds, threads=args.threads
    )
    outcomes = []
    with contextlib.ExitStack() as stack:
        each = stack.enter_context(ProcessPoolExecutor(args.jobs)).map if args.jobs > 1 else map
        for outcome in each(solve, chosen):
            if args.show:
                _show(outcome.model)
            print(outcome, flush=True)
            outcomes.append(outcome)
    report, passed = summarise(outcomes)
    print(f"\nat rtol {args.rtol:g}\n{report}")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
