"""The arguments of the command line, and the options that they stand for."""

from __future__ import annotations

import argparse
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._engines.registry import METHODS, method_from_data
from .._engines.settings import Method
from .._inputs.from_text import parse_value

ACCURACY = ("rtol", "atol", "order", "max_seconds", "threads", "progress")
QUESTIONS = ("expect", "lags", "t", "omega")
_MOST_POINTS = 1_000_000
_FIELDS = {name: [f.name for f in dataclasses.fields(kind)] for name, kind in METHODS.items()}
_SETTINGS = {
    setting: [name for name in _FIELDS if setting in _FIELDS[name]]
    for settings in _FIELDS.values()
    for setting in settings
    if setting not in ACCURACY
}
"""The methods that have each setting."""
_EXIT = "exit status: 0 done, 1 failed or not converged, 2 bad input, 130 interrupted"


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dgpc",
        description="Statistics of stochastic differential equations, to a tolerance.",
        epilog=_EXIT,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    run = _add_solver(commands, "run", "statistics over time, with their errors")
    run.add_argument("--t-end", type=number, metavar="T", help="the final time")
    fixed = run.add_argument_group("a fixed method, in place of error control")
    fixed.add_argument(
        "--method",
        type=lambda name: name.lower().replace("-", "_"),
        choices=["auto", *METHODS],
        help="auto ignores a method in the model file",
    )
    for setting, methods in _SETTINGS.items():
        flag = "--" + setting.replace("_", "-")
        fixed.add_argument(flag, type=_setting, metavar="X", help=", ".join(methods))

    _add_solver(commands, "stationary", "statistics of the invariant measure")
    _add_solver(commands, "first-passage", "where paths are absorbed over all time, and when")
    listed = "as 0,1,2.5 or FIRST:LAST:COUNT or FIRST:LAST:COUNT:log (the model's own scales)"
    lagged = _add_solver(commands, "autocovariance", "covariances of the states at two times")
    lagged.add_argument("--lags", type=points, metavar="LIST", help=f"the lags, {listed}")
    lagged.add_argument("--t", type=number, metavar="T", help="the first time (the stationary law)")
    spectrum = _add_solver(
        commands, "spectrum", "power spectral densities of the stationary states"
    )
    spectrum.add_argument(
        "--omega", type=points, metavar="LIST", help=f"the angular frequencies, {listed}"
    )
    commands.add_parser("cmake-dir", help="print the folder for cmake -Ddgpc_DIR=")
    return parser


def _add_solver(commands: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(
        name,
        help=summary,
        description=f"Print {summary}. Options override the model file's [solve] table.",
        usage="%(prog)s MODEL.toml [options]",
        epilog=_EXIT,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("model", metavar="MODEL.toml", help="a model file")
    add(
        "--set",
        action="append",
        metavar="NAME=VALUE",
        help="override a parameter or an initial value with a number or a law; may be repeated",
    )
    add("--rtol", type=number, metavar="R", help="relative tolerance (1e-4)")
    add("--atol", type=number, metavar="A", help="absolute tolerance (0)")
    if name in ("run", "stationary"):
        add("--order", type=int, metavar="N", help="highest order of cumulant to meet it (2)")
        add(
            "--expect",
            action="append",
            metavar="EXPRESSION",
            help='an expectation that must meet it, such as "x > 8"; may be repeated',
        )
    add("--max-seconds", type=number, metavar="S", help="time limit of error control (60)")
    add("--threads", type=int, metavar="N", help="number of threads (all cores)")
    add("--progress", action=argparse.BooleanOptionalAction, help="always or never show a bar")
    add("--csv", metavar="FILE", help="write the statistics as CSV")
    add("--json", metavar="FILE", help="write the statistics as JSON")
    add("--plot", metavar="FILE.png", help="draw them (needs matplotlib)")
    if name != "stationary":
        add("--save", metavar="FILE", help="save the result, for dgpc.load or dgpc run")
    return parser


def number(text: str) -> float:
    """A number or a constant formula, such as 2*pi."""
    try:
        return float(text)
    except ValueError:
        value = parse_value(text)
    if not isinstance(value, float):
        raise ValueError(text)
    return value


def points(text: str) -> list[float]:
    """A list such as 0,1,2.5, or points from a first to a last, as in 0:10:21 or 0.1:100:31:log."""
    first, *rest = text.split(":")
    try:
        if not rest:
            return [number(item) for item in text.split(",")]
        last, count, *scale = rest
        ends = np.array([number(first), number(last)])
        if scale in ([], ["log"]) and 2 <= int(count) <= _MOST_POINTS and np.isfinite(ends).all():
            if scale and ends.min() <= 0:
                raise argparse.ArgumentTypeError(f"the ends of {text!r} must be positive for log")
            spaced = np.geomspace if scale else np.linspace
            return list(map(float, spaced(ends[0], ends[1], int(count))))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(
        f"cannot read {text!r}. Write a list as 0,1,2.5, or from 2 to {_MOST_POINTS} points as "
        "FIRST:LAST:COUNT, with :log after it for even ratios"
    )


def given(arguments: argparse.Namespace, *keys: str) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(arguments, key, None)) is not None}


def changes_the_solve(arguments: argparse.Namespace) -> list[str]:
    keys = given(arguments, "set", "t_end", "method", *ACCURACY, *QUESTIONS, *_SETTINGS)
    return ["--" + key.replace("_", "-") for key in keys]


def read_values(assignments: list[str]) -> dict[str, str]:
    """The values of ``--set``, by name."""
    values = {}
    for assignment in assignments:
        name, _, value = map(str.strip, assignment.partition("="))
        if not name or not value:
            raise ModelError(f"--set takes NAME=VALUE, as in b=2, but got {assignment!r}.")
        values[name] = value
    return values


def read_method(arguments: argparse.Namespace, in_file: object) -> Method | None:
    """The fixed method that the flags ask for, on top of the one in the model file."""
    settings = given(arguments, *_SETTINGS)
    table = dict(in_file) if isinstance(in_file, Mapping) else {}
    name = arguments.method or table.get("name", "auto")
    if name == "auto" and settings:
        key = next(iter(settings))
        raise ModelError(
            f"--{key.replace('_', '-')} is a setting of a fixed method. "
            f"Add --method with one of {', '.join(_SETTINGS[key])}."
        )
    if "order" in _FIELDS.get(name, ()):
        settings |= given(arguments, "order")
    if name == "auto" or not (arguments.method or settings):
        return None
    return method_from_data((table if table.get("name") == name else {"name": name}) | settings)


def _setting(text: str) -> object:
    if "," in text:
        return [_setting(item.strip()) for item in text.split(",") if item.strip()]
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for kind in (int, number):
        try:
            value = kind(text)
        except ValueError:
            continue
        return int(value) if value % 1 == 0 and "." not in text else value
    return text
