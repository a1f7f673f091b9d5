"""Reads samples from a CSV file."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.checks import brief
from .._base.decoding import read_text
from .._base.errors import ModelError, did_you_mean
from .._expressions.tape import at_line
from .._expressions.tokens import canonical
from .distributions import Samples

MAX_BYTES = 200_000_000

Row = tuple[int, list[str]]
"""The number of a line, and its cells."""

_PLAIN = str.maketrans("−–", "--", "\u200b")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"[-+]?(?:nan?|n/a|inf|null|none|[.,]?\d.*|#.*|)", re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's #N/A or #DIV/0! is a value
_SUMMARIES = frozenset(("total", "totals", "grand total", "sum", "mean", "average"))


def read_samples(
    path: Path,
    names: Sequence[str],
    columns: Sequence[object] | None = None,
    weights: object = None,
    decimal: object = None,
) -> Samples:
    """The law of `names`. A column is given by its heading or by its position from 1.

    Without `columns`, they are those headed `names`, or else all that the file has.
    """
    if decimal not in (None, ".", ","):
        raise ModelError(f'decimal must be "." or ",", but is {brief(decimal)}.')
    if columns is not None and len(columns) != len(names):
        raise ModelError(f"{len(columns)} columns are given for {len(names)} names.")
    rows, delimiter = _rows(read_text(path, MAX_BYTES), decimal)
    wanted = [*(columns or names), *([] if weights is None else [weights])]
    heading, rows = _split(rows, [name for name in wanted if isinstance(name, str)])
    count = len(heading or rows[0][1])
    if columns is None and not any(_matches(heading, name) for name in names):
        free = [
            i + 1 for i in range(count) if weights is None or i != _find(heading, weights, count)
        ]
        if len(free) != len(names):
            raise ModelError(
                f"the file has {count} columns {brief(heading) if heading else 'and no headings'}. "
                'Choose with column = "heading" or a position, or set decimal = "," if the commas '
                "are decimal."
            )
        wanted[: len(names)] = free
    places = [_find(heading, column, count) for column in wanted]
    for line, cells in rows:
        if any(cells[count:]):
            raise at_line(
                line,
                f"there are {len(cells)} cells, but {count} columns. With decimal commas, separate "
                "the columns by semicolons.",
            )
        if cells[0].casefold().rstrip(":") in _SUMMARIES:
            raise at_line(line, f"the row {cells[0]!r} is a summary, not a sample. Delete it.")
        cells[:] = cells[:count] + [""] * (count - len(cells))
    mark = str(decimal or _decimal_mark(rows, places, delimiter))
    data = np.array([[_number(cells[i], mark, line) for i in places] for line, cells in rows])
    return Samples(data[:, : len(names)], None if weights is None else data[:, -1])


def _rows(text: str, decimal: object) -> tuple[list[Row], str]:
    """The rows that are neither blank nor comments, and their delimiter."""
    lines = ["" if _COMMENT.match(line) else line for line in text.translate(_PLAIN).split("\n")]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines, decimal)
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except (csv.Error, ValueError) as error:
        raise ModelError(f"this is not a table: {error}. Check its quotes.") from None
    rows = [row for row in rows if any(row[1])]
    width = max((i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell), default=0)
    return [(line, cells[:width]) for line, cells in rows], delimiter


def _delimiter(lines: list[str], decimal: object) -> str:
    """The sign that most of the last rows hold. A table of one column gets a semicolon."""
    filled = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if line.strip()]
    last = filled[-max(min(len(filled) // 2, 50), 1) :]
    for sign in ";\t|":
        if 2 * sum(sign in line for line in last) > len(last):
            return sign
    headings = [line for line in filled[:50] if not _NUMERIC.fullmatch(line.strip())]
    lone = bool(headings) and "," not in headings[-1]
    pairs = all(re.fullmatch(r"[-+]?[\d.\s]+(,\d+)?([eE][-+]?\d+)?", line) for line in last)
    if decimal != "," and any("," in line for line in last) and not (lone and pairs):
        return ","
    return " " if all(len(line.split()) > 1 for line in last) else ";"


def _split(rows: list[Row], wanted: list[str]) -> tuple[list[str], list[Row]]:
    """The headings, if any, and the rows of data. Titles above the headings are left out."""
    named = [
        i for i, (_, cells) in enumerate(rows[:100]) if all(_matches(cells, w) for w in wanted)
    ]
    if wanted and named:
        start = named[0] + 1
    else:
        width = len(rows[-1][1]) if rows else 0
        numeric = (
            i
            for i, (_, cells) in enumerate(rows)
            if len(cells) >= width and any(map(_NUMERIC.fullmatch, cells))
        )
        start = next(numeric, len(rows))
        while start and all(map(_MISSING.fullmatch, rows[start - 1][1])):
            start -= 1  # a damaged value is not a heading
    heading = rows[start - 1][1] if start else []
    data = [row for row in rows[start:] if row[1] != heading]
    if not data:
        raise ModelError("the file has no rows of numbers.")
    return heading, data


def _matches(heading: list[str], name: str) -> list[int]:
    exact = [i for i, cell in enumerate(heading) if cell == name]
    loose = canonical(name).strip().casefold()
    return exact or [i for i, cell in enumerate(heading) if canonical(cell).casefold() == loose]


def _find(heading: list[str], column: object, count: int) -> int:
    if type(column) is int and 1 <= column <= count:
        return column - 1
    if not isinstance(column, str):
        raise ModelError(
            f"a column is a heading or a position from 1 to {count}, not {brief(column)}."
        )
    found = _matches(heading, column)
    if len(found) > 1:
        raise ModelError(f"{len(found)} columns are headed {column!r}. Give a position instead.")
    if not found:
        hint = did_you_mean(column, heading) or f" The headings are {brief(heading)}."
        raise ModelError(f"no column is headed {column!r}.{hint}")
    return found[0]


def _decimal_mark(rows: list[Row], places: list[int], delimiter: str) -> str:
    """The mark that the numbers show. The chosen columns count first, then the others."""
    for columns in (places, range(len(rows[0][1]))):
        for _, cells in rows:
            for i in columns:
                marks = [mark for mark, form in _NUMBER.items() if form.fullmatch(cells[i])]
                if len(marks) == 1:
                    return marks[0]
    for line, cells in rows:
        for cell in (cells[i] for i in places):
            if _THOUSAND.fullmatch(cell) and ("," in cell or (delimiter == ";" and len(cells) > 1)):
                raise at_line(
                    line,
                    f"{cell!r} may hold a decimal mark or a thousands separator. Add "
                    'decimal = "," or decimal = "." beside samples.',
                )
    return "."


def _number(cell: str, mark: str, line: int) -> float:
    if not cell:
        raise at_line(line, "a value is missing. Fill it in or delete the row.")
    if not _NUMERIC.fullmatch(cell):
        raise at_line(line, f"{brief(cell)} is not a number. Correct it or delete the row.")
    if not _NUMBER[mark].fullmatch(cell):
        raise at_line(line, f"{brief(cell)} is not a number with the decimal mark {mark!r}.")
    value = float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    if math.isinf(value):
        raise at_line(line, f"{brief(cell)} is too large for double precision.")
    return value
