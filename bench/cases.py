"""Solve the reference cases and check every claim. Fails if one is wrong or refused."""

from __future__ import annotations

import argparse
import collections
import itertools
import sys
import time
import warnings

import dgpc

from .reference import Case, case_names, compare, hard_case_names, load_case

_TOLERANCES = [1e-2, 1e-3, 1e-4, 1e-6, 1e-8]


def _judge(case: Case, rtol: float, max_seconds: float, threads: int | None) -> tuple[str, str]:
    """The verdict, and the figures behind it."""
    model, start = case.model(), time.perf_counter()
    try:
        solution = dgpc.solve(
            model, t_eval=case.times, rtol=rtol, max_seconds=max_seconds, threads=threads
        )
    except dgpc.SolverError as error:
        return "FAILED", str(error)
    seconds, found = time.perf_counter() - start, compare(solution, case.rows, rtol)
    return found.verdict, (
        f"{seconds:7.2f} s {type(solution.method).__name__:15} "
        f"error/tolerance {found.of_tolerance:<8.2g} error/estimate {found.of_estimate:.2g}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.cases", description=__doc__)
    names = case_names() + hard_case_names()
    parser.add_argument("--cases", nargs="+", choices=names, metavar="NAME")
    parser.add_argument(
        "--hard", action="store_true", help="default to the hard cases, each at its own tolerance"
    )
    parser.add_argument("--rtol", type=float, nargs="+")
    parser.add_argument("--max-seconds", type=float, default=60.0, metavar="S")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    cases = map(load_case, args.cases or (hard_case_names() if args.hard else case_names()))
    verdicts: collections.Counter[str] = collections.Counter()
    for asked, case in itertools.product(
        args.rtol or ([None] if args.hard else _TOLERANCES), cases
    ):
        rtol = case.rtol if asked is None else asked
        verdict, figures = _judge(case, rtol, args.max_seconds, args.threads)
        verdicts[verdict] += 1
        print(f"{rtol:<7g} {case.name:22} {verdict:7}{figures}", flush=True)
    print(", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common()))
    return 1 if verdicts["WRONG"] or verdicts["FAILED"] else 0


if __name__ == "__main__":
    sys.exit(main())
