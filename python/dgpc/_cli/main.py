"""The ``dgpc`` command."""

from __future__ import annotations

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._answers.law import Law
from .._answers.report import figures_report, report
from .._base.container import SIGNATURE, stream_of, write_atomically
from .._base.errors import AccuracyWarning, ModelError, SolverError
from .._base.facade import inside
from .._base.files_read import same_as
from .._base.optional import optional
from .._model.sde import SDE, with_defaults
from .._statistics.figures import Figures
from .arguments import (
    ACCURACY,
    QUESTIONS,
    changes_the_solve,
    given,
    make_parser,
    read_method,
    read_values,
)

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_OUTPUTS = ("csv", "json", "save", "plot")
_ROWS, _TIMES, _POINTS = 24, 5, 21


def entry() -> int:
    """As the whole process. Collections, such as the one at exit, then pass over the modules."""
    gc.freeze()
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = make_parser()
    arguments = parser.parse_args(argv)
    if arguments.version:
        from .. import __version__

        _print(f"dgpc {__version__}")
        return DONE
    if arguments.command is None:
        parser.error("give a command: run, stationary, first-passage, autocovariance or spectrum")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", AccuracyWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            return _cmake_dir() if arguments.command == "cmake-dir" else _answer(arguments)
    except (ModelError, ImportError) as error:
        _say(f"error: {error}")
        return BAD_INPUT
    except OSError as error:
        _say(f"error: cannot write {error.filename or 'the output'}: {error.strerror}.")
        return FAILED
    except MemoryError:
        _say("error: out of memory. Loosen --rtol, or ask for fewer output times.")
        return FAILED
    except KeyboardInterrupt:
        _say("interrupted.")
        return INTERRUPTED


def _answer(arguments: argparse.Namespace) -> int:
    outputs = given(arguments, *_OUTPUTS)
    _check_outputs(outputs, arguments.model)
    try:
        answer = _compute(arguments, outputs)
    except (SolverError, KeyboardInterrupt) as error:
        failed = isinstance(error, SolverError)
        _say(f"error: {error}" if failed else "interrupted.")
        partial = getattr(error, "partial", None)
        is_near = arguments.command == "stationary" and not failed  # It was still settling.
        if partial is not None and (is_near or _command_of(partial) == arguments.command):
            _say("the results up to that point follow.")
            _deliver(partial, outputs)
        return FAILED if failed else INTERRUPTED
    _deliver(answer, outputs)
    return DONE if answer.converged or inside(answer).tolerance is None else FAILED


def _public(name: str) -> Any:
    """A function of dgpc, which is imported only now."""
    return getattr(sys.modules["dgpc"], name)


def _command_of(result: Any) -> str:
    record = inside(result)
    return record.kind.replace("_", "-") if isinstance(record, Figures) else "run"


def _load(arguments: argparse.Namespace) -> Any:
    """`run` shows any saved result, and each other command those of its own kind."""
    if not (flags := changes_the_solve(arguments)):
        result = _public("load")(arguments.model)
        if arguments.command in ("run", _command_of(result)):
            return result
    needs = flags[0] if flags else arguments.command
    raise ModelError(f"{arguments.model} is a saved result, but {needs} needs a model file.")


def _compute(arguments: argparse.Namespace, outputs: dict[str, str]) -> Any:
    if _is_saved(arguments.model):
        return _load(arguments)
    model = SDE.from_file(arguments.model)
    _spare_inputs(outputs, inside(model).definition.files)
    if arguments.set:
        from .._verbs.sweep import with_values

        try:
            model = with_values(model, read_values(arguments.set))
        except ModelError as error:
            raise ModelError(f"--set: {error}") from None
    options = given(arguments, *ACCURACY, *QUESTIONS)
    if arguments.command != "run":
        return _public(arguments.command.replace("-", "_"))(model, **options)
    defaults = dict(inside(model).defaults)
    method = read_method(arguments, defaults.get("method"))
    if arguments.method == "auto" and defaults.pop("method", None) is not None:
        model = with_defaults(model, defaults)
    if arguments.t_end is None and not {"t_end", "t_eval"} & defaults.keys():
        raise ModelError(
            f"{arguments.model} gives no final time. Add --t-end T, or t_end under [solve]."
        )
    return _public("solve")(model, arguments.t_end, method=method, **options)


def _is_saved(path: str) -> bool:
    """By the name or the first bytes. A pipe is left unread, for the model's reader."""
    try:
        if not path.endswith(".dgpc") and os.path.isfile(path):
            with open(path, "rb") as file:
                start = file.read(len(SIGNATURE))
            return bool(start) and SIGNATURE.startswith(start)
    except OSError:
        return False
    return path.endswith(".dgpc")


def _spare_inputs(outputs: dict[str, str], inputs: Sequence[str]) -> None:
    for flag, path in outputs.items():
        if file := same_as(path, inputs):
            raise ModelError(
                f"--{flag} {path!r} would overwrite the input {file}. Choose another name."
            )


def _check_outputs(outputs: dict[str, str], model: str) -> None:
    """Refuse, before the work is done, what could not be written afterwards."""
    _spare_inputs(outputs, [model])
    taken: dict[str, str] = {}
    for flag, path in outputs.items():
        target = os.path.realpath(path)
        folder = os.path.dirname(target)
        problem = None
        if not os.path.basename(path) or os.path.isdir(target):
            problem = "is a folder. Add the name of a file"
        elif stream_of(path) is not None:
            continue
        elif not os.path.isdir(folder):
            problem = f"is in the folder {folder}, which does not exist. Create it first"
        elif not os.access(folder, os.W_OK):
            problem = "is in a folder that cannot be written. Choose another"
        elif target in taken:
            problem = f"would overwrite {taken[target]}. Choose another name"
        if problem:
            raise ModelError(f"--{flag} {path!r} {problem}.")
        taken[target] = f"the file of --{flag}"
    if "plot" in outputs:
        formats = optional("matplotlib.backend_bases", "plot").FigureCanvasBase.filetypes
        if _format(outputs["plot"]) not in formats:
            raise ModelError(f"--plot {outputs['plot']!r} must end in .png, .svg or .pdf.")


def _deliver(answer: Any, outputs: dict[str, str]) -> None:
    if isinstance(record := inside(answer), Figures):
        _print(figures_report(record, _POINTS))
    else:
        _print(report(record, _ROWS, _TIMES, is_law=isinstance(answer, Law)))
    if "save" in outputs:
        answer.save(outputs["save"])
    if "csv" in outputs or "json" in outputs:
        from .._answers.export import write_csv, write_json

        for flag, write in (("csv", write_csv), ("json", write_json)):
            if flag in outputs:
                write(record, outputs[flag])
    if "plot" in outputs:
        from .._answers.overview import overview

        image = io.BytesIO()
        overview(answer).savefig(image, format=_format(outputs["plot"]), dpi=120)
        write_atomically(outputs["plot"], [image.getvalue()])


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()


def _cmake_dir() -> int:
    from .. import _core

    # An editable install keeps the compiled files apart from the Python sources.
    for file in (_core.__file__, Path(__file__).parent):
        folder = Path(file).resolve().parent / "lib" / "cmake" / "dgpc"
        if folder.is_dir():
            _print(str(folder))
            return DONE
    _say(f"error: {folder} does not exist. Install dgpc with pip, which puts the C++ files there.")
    return FAILED


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:
        # The reader has seen enough. Files are still written, and Python's own flush stays quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _say(message: str) -> None:
    print(f"dgpc: {message}", file=sys.stderr, flush=True)
