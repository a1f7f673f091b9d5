"""Time dgpc and its peers to a verified accuracy in the final variances, on one core each.

Writes speed.md, speed.json and work_precision.png, and prints the table and the targets.
"""

from __future__ import annotations

import argparse
import importlib
import json
import os
import platform
import sys
import time
from collections.abc import Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from . import ROOT, subject
from .problem import Measurement, Problem
from .reference import case_names, load_case
from .report import HEADLINE, LARGE_ACCURACIES, SMALL_ACCURACIES, CaseResult, markdown
from .work_precision import draw

_PEERS = {
    "sobol": "sobol_sampler",
    "numba": "numba_sampler",
    "diffrax": "diffrax_sampler",
    "fokker_planck": "fokker_planck",
    "hermite_pc": "hermite_pc",
}


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    if (cpuinfo := Path("/proc/cpuinfo")).exists():
        names = [line for line in cpuinfo.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    installed = {package.name.lower(): package.version for package in metadata.distributions()}
    packages = ("dgpc", "numpy", "scipy", "numba", "jax", "diffrax")
    return {
        "processor": processor,
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "versions": {name: installed[name] for name in packages if name in installed},
    }


def run_case(
    name: str, solvers: list[str], max_seconds: float, accuracies: Sequence[float] = ()
) -> CaseResult:
    problem = Problem(load_case(name))
    large = problem.states > 3
    accuracies = accuracies or (LARGE_ACCURACIES if large else SMALL_ACCURACIES)
    measurements = {}
    for solver in solvers:
        start = time.perf_counter()
        if solver == "dgpc":
            measurements[solver] = subject.measure(problem, accuracies, max_seconds, memory=large)
        else:
            peer = importlib.import_module(f".peers.{_PEERS[solver]}", __package__)
            measurements[solver] = peer.measure(problem, accuracies)
        print(f"{name}: {solver} took {time.perf_counter() - start:.1f} s", file=sys.stderr)
    return CaseResult(
        states=problem.states,
        nonlinear=problem.nonlinear,
        kurtosis=float(np.nanmax([0, *problem.kurtosis])),
        reference_error=float(problem.uncertainty.max()),
        accuracies=list(accuracies),
        unverifiable=[a for a in accuracies if not problem.verifiable(a)],
        measurements=measurements,
    )


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench.speed", description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=case_names(), metavar="NAME")
    parser.add_argument("--peers", nargs="*", choices=list(_PEERS), help="default: all")
    parser.add_argument(
        "--reuse-peers",
        type=Path,
        metavar="JSON",
        help="take the peers' times from an earlier speed.json, except those named by --peers",
    )
    parser.add_argument("--accuracies", type=float, nargs="+", default=(), metavar="A")
    parser.add_argument(
        "--headline",
        action="store_true",
        help="default to the five headline cases at 1e-4, against sobol and fokker_planck",
    )
    parser.add_argument("--peers-only", action="store_true", help="leave dgpc out")
    parser.add_argument(
        "--max-seconds", type=float, default=30.0, metavar="S", help="for each dgpc solve"
    )
    parser.add_argument("--output", type=Path, default=ROOT / "build" / "bench", metavar="FOLDER")
    args = parser.parse_args()
    if args.reuse_peers and not args.reuse_peers.is_file():
        parser.error(f"--reuse-peers: there is no file {args.reuse_peers}")
    if args.headline:
        args.cases, args.accuracies = args.cases or HEADLINE, args.accuracies or [1e-4]
    if args.peers is None:
        usual = ["sobol", "fokker_planck"] if args.headline else list(_PEERS)
        args.peers = [] if args.reuse_peers else usual
    return args


def main() -> None:
    args = _arguments()
    if "diffrax" in args.peers and hasattr(os, "sched_setaffinity"):
        # JAX has no setting for its threads, and sizes its pool by the cores it may use.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    earlier = json.loads(args.reuse_peers.read_text()) if args.reuse_peers else None
    solvers = args.peers if args.peers_only else ["dgpc", *args.peers]

    results = {}
    for name in args.cases or case_names():
        result = results[name] = run_case(name, solvers, args.max_seconds, args.accuracies)
        if earlier and name in earlier["cases"]:
            for peer, rows in earlier["cases"][name]["measurements"].items():
                if peer in _PEERS:
                    result.measurements.setdefault(peer, [Measurement(**row) for row in rows])

    record: dict[str, Any] = {"hardware": hardware()}
    if earlier:
        record["reused_peers_hardware"] = earlier["hardware"]
    text = markdown(results, record["hardware"], reused=earlier is not None)
    record["cases"] = {name: asdict(result) for name, result in results.items()}
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "speed.json").write_text(json.dumps(record, indent=1))
    (args.output / "speed.md").write_text(text, encoding="utf-8")
    draw(results, args.output / "work_precision.png")
    print(text, f"Written to {args.output}", sep="\n")


if __name__ == "__main__":
    main()
