"""Results as short reports."""

from __future__ import annotations

import dataclasses
import itertools
import math
import textwrap
from collections.abc import Sequence

import numpy as np

from .._base.system import Array
from .._engines.registry import engine_of
from .._engines.settings import Method
from .._statistics.answer import Answer
from .._statistics.figures import ANY_EXIT, Figures
from .._statistics.result import Estimate
from .tables import exits_of, expectation

STATISTICS = ("mean", "var", "skewness", "kurtosis")
_WIDTH = 100
_COLUMNS = 4


def report(answer: Answer, rows: int = 8, times: int = 1, *, is_law: bool = False) -> str:
    """The status, then at most `rows` rows of statistics, at up to `times` output times."""
    t, method = answer.result.times, answer.result.method
    if is_law:
        title = "Stationary law" if answer.stationary else f"Law at t = {answer.t:g}"
    else:
        title = f"Solution at {_span(t, 'times', 't')}"
    title += ", given survival" * answer.is_conditional
    count = min(times, rows // min(len(answer.names), rows))
    shown = dataclasses.replace(answer, result=answer.result.select(_spread(len(t), count)))
    at = None if is_law else shown.result.times
    lines = _moments(shown, rows, at) + _absorption(shown, rows, at)
    lines += _expectations(shown, rows, at) + _point_masses(shown.at(-1), rows)
    return _page(title, answer, f"{engine_of(method).title}, {describe(method)}", lines)


def _moments(answer: Answer, rows: int, at: Array | None) -> list[str]:
    estimates, entries = answer.estimates, []
    for name in answer.names[:rows]:
        shapes = [estimates.standardised(name, order) for order in (3, 4)]
        entries.append((name, [estimates.mean(name), estimates.var(name), *shapes]))
    head = ["stopped" * bool(exits_of(answer)), *STATISTICS]
    return _over_time(head, entries, at) + _more(len(answer.names) - rows, "states")


def _absorption(answer: Answer, rows: int, at: Array | None) -> list[str]:
    if not (names := exits_of(answer)):
        return []
    estimates = answer.estimates
    entries = [("survival", [estimates.survival()])]
    for name in names[:rows]:
        entries.append((f"absorbed: {name}", [estimates.absorbed(name), estimates.flux(name)]))
    table = _over_time(["", "probability", "flux"], entries, at)
    return ["", *table, *_more(len(names) - rows, "boundaries")]


def _expectations(answer: Answer, rows: int, at: Array | None) -> list[str]:
    if not (texts := answer.model.definition.watched):
        return []
    laws = {"stopped": answer, "survivors": answer.survivors} if exits_of(answer) else {"": answer}
    entries = [(text, [expectation(law, text) for law in laws.values()]) for text in texts[:rows]]
    table = _over_time(["expectation", *laws], entries, at)
    return ["", *table, *_more(len(texts) - rows, "expectations")]


def _point_masses(answer: Answer, rows: int) -> list[str]:
    from .._densities.atoms import point_masses

    masses, when = point_masses(answer), "" if answer.stationary else f"At t = {answer.t:g}, "
    lines = [
        f"{when}{name} has a point mass at {place:.7g}, of probability {with_error(mass, error)}."
        for name, place, mass, error in masses[:rows]
    ]
    return lines + _more(len(masses) - rows, "point masses")


def _over_time(
    head: Sequence[str], entries: Sequence[tuple[str, Sequence[Estimate]]], at: Array | None
) -> list[str]:
    """A row for each entry at each time. A law, for which `at` is None, has no column of times."""
    table = [[head[0], *["t"] * (at is not None), *head[1:]]]
    for label, estimates in entries:
        for k in range(len(estimates[0].value)):
            cells = [with_error(float(value[k]), float(error[k])) for value, error in estimates]
            table.append([label, *([] if at is None else [f"{at[k]:g}"]), *cells])
    return _aligned(table)


def figures_report(figures: Figures, rows: int = 6) -> str:
    """The status, then every boundary, or the first states at up to `rows` lags or frequencies."""
    values, errors, axis = figures.values, figures.errors, figures.axis
    if figures.kind == "first_passage":
        keys, names = ("probability", "mean", "var"), figures.model.system.exits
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
    body = textwrap.indent("\n".join([*lines, *tables]), "  ")
    return f"{title}: {_status(result)}\n{body}"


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
    widths = [max(map(len, column)) for column in itertools.zip_longest(*table, fillvalue="")]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _more(count: int, what: str) -> list[str]:
    return [f"... and {count} more {what}"] * (count > 0)


def _spread(count: int, wanted: int) -> list[int]:
    """Evenly spaced indices that end with the last."""
    if count <= wanted:
        return list(range(count))
    return [round((count - 1) * (i + 1) / wanted) for i in range(wanted)]


def _wrap(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH - 2, subsequent_indent="  ")
