"""Solutions and laws as short reports."""

from __future__ import annotations

import dataclasses
import math
import textwrap

import numpy as np

from .._engines.registry import engine_of
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.estimates import Estimates

STATISTICS = ("mean", "var", "skewness", "kurtosis")
_WIDTH = 100


def report(answer: Answer, rows: int = 8, times: int = 1, *, is_law: bool = False) -> str:
    """The status, then at most `rows` rows of statistics, at up to `times` output times."""
    names, method = answer.names[:rows], answer.result.method
    if is_law:
        title = "Stationary law" if answer.stationary else f"Law at t = {answer.t:g}"
        table = [["", *STATISTICS], *([name, *_cells(answer.estimates, name)[0]] for name in names)]
    else:
        t = answer.result.times
        span = f"{len(t)} times from {t[0]:g} to {t[-1]:g}" if len(t) > 1 else f"t = {t[0]:g}"
        title = f"Solution at {span}"
        result = answer.result.select(_spread(len(t), min(times, rows // len(names))))
        shown = Estimates(answer.model, result)
        table = [["", "t", *STATISTICS]]
        for name in names:
            pairs = zip(result.times, _cells(shown, name), strict=True)
            table += [[name, f"{time:g}", *cells] for time, cells in pairs]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        *_wrap(f"method: {engine_of(method).title}, {describe(method)}"),
        *_wrap(f"checked by: {answer.checked_by}" * bool(answer.checked_by)),
        *(line for note in answer.notes for line in _wrap(note)),
        *("   ".join(map(str.ljust, row, widths)).rstrip() for row in table),
    ]
    if len(answer.names) > rows:
        lines.append(f"... and {len(answer.names) - rows} more states")
    return "\n  ".join([f"{title}: {_status(answer)}", *lines])


def describe(method: Method) -> str:
    """The method's call, without the settings that are at their defaults."""
    settings = [
        f"{field.name}={format(value, '.4g') if isinstance(value, float) else repr(value)}"
        for field in dataclasses.fields(method)
        if (value := getattr(method, field.name)) != field.default
    ]
    return f"{type(method).__name__}({', '.join(settings)})"


def with_error(value: float, error: float) -> str:
    """The value to the digits that its error supports, then the error, rounded up."""
    if math.isnan(value):
        return "undefined"
    if math.isinf(error) or math.isinf(value):
        return "unresolved"
    if math.isnan(error) or error < 1e-300:
        return f"{value + 0.0:.7g}"
    place = math.floor(math.log10(error))
    bound = math.ceil(error / 10.0**place - 1e-9) * 10.0**place
    rounded = round(value, -place)
    if rounded == 0:
        return f"0 ± {bound:.1g}"
    digits = math.floor(math.log10(abs(rounded))) - place + 1
    if digits > 10:
        bound = max(bound, 10.0 ** (digits + place - 10))
    if place >= 0 and abs(rounded) < 1e6:
        return f"{rounded:.0f} ± {bound:.0f}"
    return f"{rounded:.{min(max(digits, 1), 10)}g} ± {bound:.1g}"


def _status(answer: Answer) -> str:
    if answer.tolerance is None:
        if np.isnan(answer.estimates.mean(None).error).all():
            return "fixed method, no error was estimated"
        return "fixed method, ± is one standard error of sampling and leaves out the step's error"
    rtol, atol, order = answer.tolerance
    target = f"rtol {rtol:g}" + (f", atol {atol:g}" if atol else "") + f" up to order {order}"
    return f"converged to {target}" if answer.converged else f"NOT converged to {target}"


def _cells(estimates: Estimates, name: str) -> list[list[str]]:
    """A row for each time."""
    columns = [estimates.mean(name), estimates.var(name)]
    columns += [estimates.standardised(name, order) for order in (3, 4)]
    values, errors = (np.column_stack(side).tolist() for side in zip(*columns, strict=True))
    return [list(map(with_error, *row)) for row in zip(values, errors, strict=True)]


def _spread(count: int, wanted: int) -> list[int]:
    """Evenly spaced indices that end with the last."""
    if count <= wanted:
        return list(range(count))
    return [round((count - 1) * (i + 1) / wanted) for i in range(wanted)]


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH - 2, subsequent_indent="  ")
