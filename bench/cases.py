"""Solve the reference cases at several tolerances, and check every claim. Fails if one is wrong."""

from __future__ import annotations

import argparse
import sys
import time
import warnings

import dgpc

from .reference import case_names, compare, load_case


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.cases", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=case_names(), metavar="NAME")
    parser.add_argument("--rtol", type=float, nargs="+", default=[1e-2, 1e-3, 1e-4, 1e-6, 1e-8])
    parser.add_argument("--max-seconds", type=float, default=60.0, metavar="S")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore", dgpc.AccuracyWarning)
    options = {"max_seconds": args.max_seconds, "threads": args.threads}
    wrong = 0
    for rtol in args.rtol:
        for case in map(load_case, args.cases or case_names()):
            start = time.perf_counter()
            solution = dgpc.solve(case.model(), t_eval=case.times, rtol=rtol, **options)
            seconds, found = time.perf_counter() - start, compare(solution, case.rows, rtol)
            wrong += found.verdict == "WRONG"
            print(
                f"{rtol:<7g} {case.name:22} {found.verdict:7}{seconds:7.2f} s "
                f"{type(solution.method).__name__:9} error/tolerance {found.of_tolerance:<8.2g} "
                f"error/estimate {found.of_estimate:.2g}",
                flush=True,
            )
    return 1 if wrong else 0


if __name__ == "__main__":
    sys.exit(main())
