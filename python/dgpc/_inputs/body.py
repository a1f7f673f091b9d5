"""Reads the numbers in the chosen columns of a table, a block of lines at a time.

NumPy's reader takes each block that is plain. A block that it cannot take, or that may hold
anything but data, is read cell by cell, which finds the line and the cause of a fault.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from .._base.errors import ModelError
from .._base.system import Array
from .._expressions.tape import at_line
from . import summaries
from .cells import NUMBER, NUMERIC, THOUSAND, WHOLE, number
from .layout import Layout, Row, split_rows

_SWAP_MARKS = str.maketrans(".,", ",.")
_LAST_LINES = 60
"""The lines at the end of a table among which a summary of the whole is looked for."""


class Body:
    def __init__(self, layout: Layout, places: Sequence[int], decimal: str | None) -> None:
        self._layout = layout
        self._places = list(places)
        self._mark = decimal
        """The decimal mark. It stays open for as long as all the numbers are whole."""
        self._numbered = all(WHOLE.fullmatch(cells[0]) for _, cells in layout.rows)
        label, times = Counter(summaries.label_of(c) for _, c in layout.rows).most_common(1)[0]
        self._category = label if times > max(len(layout.rows) / 2, 1) else None
        """A label that most rows have is no summary, even if it is "median"."""

    def read(self, blocks: Iterable[str]) -> Array:
        """The values, from the text below the headings in blocks of whole lines."""
        parts = []
        last: list[str] = []
        line = len(self._layout.above) + 1
        for text in blocks:
            lines = text.removesuffix("\n").split("\n")
            if "#" in text:
                lines = [self._uncommented(each, line + i) for i, each in enumerate(lines)]
            if any(map(str.strip, lines)):
                values = self._quickly(text, lines)
                parts.append(self._slowly(lines, line) if values is None else values)
            last = [*last, *lines[-_LAST_LINES:]][-_LAST_LINES:]
            line += len(lines)
        if not sum(map(len, parts)):
            raise ModelError("the file has no rows of numbers.")
        data = np.concatenate(parts)
        rows = self._rows(last, line - len(last))
        if len(rows) <= len(data):  # or else these lines began within a quoted cell
            summaries.check_last(rows, self._places, data)
        return data

    def _uncommented(self, text: str, line: int) -> str:
        """The line, or nothing if it is a comment. A row with an id such as #12 is not one."""
        if not self._layout.comment.match(text):
            return text
        if 0 in self._places or not re.match(r"\s*#\d+\b", text):
            return ""
        cells = split_rows([text], self._layout.delimiter)[0][1]
        if not (cells[0][1:].isdigit() and self._is_data(cells)):
            return ""
        if self._numbered:
            raise at_line(
                line,
                f"{cells[0]!r} may be an id, or may comment the row out. Remove the # to keep the "
                "row, or put a space after it to skip the row.",
            )
        return text

    def _is_data(self, cells: list[str]) -> bool:
        count = self._layout.count
        fits = len(cells) > max(self._places) and not any(cells[count:])
        return fits and all(NUMERIC.fullmatch(cells[i]) for i in self._places)

    def _quickly(self, text: str, lines: list[str]) -> Array | None:
        """The values by NumPy's reader, or None if the block needs a closer look."""
        layout, delimiter = self._layout, self._layout.delimiter
        if len(set(self._places)) < layout.count and summaries.may_hold_one(text):
            return None
        if layout.heading and self._is_data(layout.heading):
            return None  # NumPy would take a repeat of these headings for data
        first = split_rows([next(filter(str.strip, lines))], delimiter)
        width = len(first[0][1]) if first else 0
        if width <= max(self._places):
            return None
        if self._mark == ",":
            lines = "\n".join(lines).translate(_SWAP_MARKS).split("\n")
            delimiter = delimiter.translate(_SWAP_MARKS)
        values = self._load(lines, delimiter, width)
        if values is not None and self._mark is None and "." in text:
            # A point in a chosen column has to be judged. One in another column does no harm.
            unpointed = "\n".join(lines).replace(".", "_").split("\n")
            return self._load(unpointed, delimiter, width)
        return values

    def _load(self, lines: list[str], delimiter: str, width: int) -> Array | None:
        # With a field for every column, NumPy checks that all the rows are equally long.
        chosen = set(self._places)
        fields = [(str(i), np.float64 if i in chosen else "U1") for i in range(width)]
        try:
            table = np.loadtxt(
                lines,
                dtype=fields,
                delimiter=None if delimiter == " " else delimiter,
                comments=None,
                quotechar='"',
                ndmin=1,
            )
        except (ValueError, TypeError):
            return None
        values = np.column_stack([table[str(i)] for i in self._places])
        beyond = any((table[str(i)] != "").any() for i in range(self._layout.count, width))
        joined = len(table) not in (len(lines), len(lines) - lines.count(""))  # by a quote
        return None if beyond or joined or not np.isfinite(values).all() else values

    def _slowly(self, lines: list[str], first_line: int) -> Array:
        count = self._layout.count
        rows = self._rows(lines, first_line)
        before = first_line - 1
        for line, cells in rows:
            if any(cells[count:]):
                raise at_line(
                    line,
                    f"there are {len(cells)} cells, but {count} columns. With decimal commas, "
                    "separate the columns by semicolons.",
                )
            label = summaries.label_of(cells)
            if label != self._category and summaries.is_sure(label):
                raise summaries.refusal(line, cells)
            if line > before + 1:
                self._check_quotes(lines[before + 1 - first_line : line + 1 - first_line], before)
            before = line
        self._mark = self._mark or self._decimal_mark(rows)
        mark = self._mark or "."
        values = [[number(cells[i], mark, line) for i in self._places] for line, cells in rows]
        return np.array(values).reshape(len(rows), len(self._places))

    def _rows(self, lines: list[str], first_line: int) -> list[Row]:
        """The rows other than repeats of the headings, each with a cell for every column."""
        heading, count = self._layout.heading, self._layout.count
        return [
            (line, cells + [""] * (count - len(cells)))
            for line, cells in split_rows(lines, self._layout.delimiter, first_line)
            if not heading or cells[: len(heading)] != heading or any(cells[len(heading) :])
        ]

    def _check_quotes(self, lines: list[str], before: int) -> None:
        """Refuse the lines of one row if several are rows themselves, joined by a stray quote."""
        rows = split_rows([line.replace('"', "") for line in lines], self._layout.delimiter)
        found = [line for line, cells in rows if self._is_data(cells)]
        if len(found) > 1 and any('"' in line for line in lines):
            raise at_line(
                before + found[0],
                "a quote is not closed on this line, and hides the next rows. Close or remove it.",
            )

    def _decimal_mark(self, rows: list[Row]) -> str | None:
        """The mark that the numbers show. The chosen columns count first, then the others."""
        if all(WHOLE.fullmatch(cells[i]) for _, cells in rows for i in self._places):
            return None
        for columns in (self._places, range(self._layout.count)):
            for _, cells in rows:
                for i in columns:
                    marks = [mark for mark, form in NUMBER.items() if form.fullmatch(cells[i])]
                    if len(marks) == 1:
                        return marks[0]
        european = self._layout.delimiter == ";" and self._layout.count > 1
        for line, cells in rows:
            for cell in (cells[i] for i in self._places):
                if THOUSAND.fullmatch(cell) and ("," in cell or european):
                    raise at_line(
                        line,
                        f"{cell!r} may hold a decimal mark or a thousands separator. Add "
                        'decimal = "," or decimal = "." beside the name of the file.',
                    )
        return "."
