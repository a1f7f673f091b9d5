"""Results as short reports."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from collections.abc import Sequence

import numpy as np

from .._base.system import Array
from .._engines.registry import engine_of
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.estimates import Estimates
from .._statistics.figures import ANY_EXIT, Figures, exits

STATISTICS = ("mean", "var", "skewness", "kurtosis")
_WIDTH = 100
_COLUMNS = 4


def report(answer: Answer, rows: int = 8, times: int = 1, *, is_law: bool = False) -> str:
    """The status, then at most `rows` rows of statistics, at up to `times` output times."""
    names, method = answer.names[:rows], answer.result.method
    if is_law:
        title = "Stationary law" if answer.stationary else f"Law at t = {answer.t:g}"
        table = [["", *STATISTICS], *([name, *_cells(answer.estimates, name)[0]] for name in names)]
    else:
        t = answer.result.times
        title = f"Solution at {_span(t, 'times', 't')}"
        result = answer.result.select(_spread(len(t), min(times, rows // len(names))))
        shown = Estimates(answer.model, result)
        table = [["", "t", *STATISTICS]]
        for name in names:
            pairs = zip(result.times, _cells(shown, name), strict=True)
            table += [[name, f"{time:g}", *cells] for time, cells in pairs]
    lines = _aligned(table) + _more(len(answer.names) - rows, "states")
    return _page(title, answer, f"{engine_of(method).title}, {describe(method)}", lines)


def figures_report(figures: Figures, rows: int = 6) -> str:
    """The status, then every boundary, or the first states at up to `rows` lags or frequencies."""
    values, errors, axis = figures.values, figures.errors, figures.axis
    if figures.kind == "first_passage":
        keys, names = ("probability", "mean", "var"), exits(figures.model)
        table = [["boundary", "probability", "mean time", "var of time"]]
        for i, name in list(enumerate([ANY_EXIT, *names]))[len(names) == 1 :]:
            table.append([name, *(_figure(values[key][i], errors[key][i]) for key in keys)])
        return _page("First passage", figures, figures.method, _aligned(table))
    if figures.kind == "spectrum":
        title, label = f"Spectrum at {_span(axis, 'frequencies', 'omega')}", "omega"
        value, error = values["psd"], errors["psd"]
    else:
        title = "Stationary autocovariance" if figures.t is None else "Autocovariance"
        title += "" if figures.t is None else f" from t = {figures.t:g}"
        title, label = f"{title} at {_span(axis, 'lags', 'lag')}", "lag"
        value, error = (np.einsum("kii->ki", each["cov"]) for each in (values, errors))
    names = figures.model.names
    table = [[label, *names[:_COLUMNS]]]
    for k in np.linspace(0, len(axis) - 1, min(rows, len(axis))).round().astype(int):
        table.append([f"{axis[k]:g}", *map(_figure, value[k, :_COLUMNS], error[k])])
    lines = _aligned(table) + _more(len(names) - _COLUMNS, "states")
    return _page(title, figures, figures.method, lines)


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


def _figure(value: float, error: float) -> str:
    is_infinite = math.isinf(value) and math.isfinite(error)
    if math.isnan(value) and math.isinf(error):
        return "unresolved"
    return "infinite" if is_infinite else with_error(float(value), float(error))


def _page(title: str, result: Answer | Figures, method: str, tables: Sequence[str]) -> str:
    lines = [
        *_wrap(f"method: {method}"),
        *_wrap(f"checked by: {result.checked_by}" * bool(result.checked_by)),
        *(line for note in result.notes for line in _wrap(note)),
    ]
    return "\n  ".join([f"{title}: {_status(result)}", *lines, *tables])


def _status(result: Answer | Figures) -> str:
    if result.tolerance is None:
        if np.isnan(result.estimates.mean(None).error).all():
            return "fixed method, no error was estimated"
        return "fixed method, ± is one standard error of sampling and leaves out the step's error"
    rtol, atol, *orders = result.tolerance
    target = f"rtol {rtol:g}" + (f", atol {atol:g}" if atol else "")
    target += "".join(f" up to order {order}" for order in orders)
    return f"converged to {target}" if result.converged else f"NOT converged to {target}"


def _span(points: Array, plural: str, symbol: str) -> str:
    if len(points) == 1:
        return f"{symbol} = {points[0]:g}"
    return f"{len(points)} {plural} from {points.min():g} to {points.max():g}"


def _aligned(table: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _more(count: int, what: str) -> list[str]:
    return [f"... and {count} more {what}"] * (count > 0)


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
