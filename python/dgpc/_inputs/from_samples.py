"""Reads columns of numbers from a CSV file or another table in plain text.

`layout` finds the headings, this module chooses the columns, and `body` reads them. Where a file
can be read in two ways, it is refused with a remedy for each.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._base.checks import brief
from .._base.decoding import read_pieces
from .._base.errors import ModelError, did_you_mean
from .._base.system import Array
from .._expressions.tape import at_line
from .body import Body
from .cells import NUMBER, WHOLE
from .joint import Samples
from .labels import exactly, mentioned, order_of, places_of
from .layout import COMMENT, Layout, find_layout

MAX_BYTES = 200_000_000

_HEAD = 1000
"""The lines, other than comments, from which the layout is worked out."""


def read_columns(path: Path, columns: Sequence[object], decimal: object = None) -> Array:
    """An array of rows by `columns`. A column is given by its heading or its position from 1."""
    return _read(path, (), columns, None, decimal)


def read_samples(
    path: Path,
    names: Sequence[str],
    columns: Sequence[object] | None = None,
    weights: object = None,
    decimal: object = None,
) -> Samples:
    """The law of `names`. Without `columns`, they are those labelled so, or else all there are."""
    if columns is not None and len(columns) != len(names):
        raise ModelError(f"{len(columns)} columns are given for {len(names)} names.")
    data = _read(path, names, columns, weights, decimal)
    return Samples(data[:, : len(names)], None if weights is None else data[:, -1])


def _read(
    path: Path,
    names: Sequence[str],
    columns: Sequence[object] | None,
    weights: object,
    decimal: object,
) -> Array:
    if decimal not in (None, ".", ","):
        raise ModelError(f'decimal must be "." or ",", but is {brief(decimal)}.')
    extra = [] if weights is None else [weights]
    wanted = [each for each in (*(columns or names), *extra) if isinstance(each, str)]
    with contextlib.closing(read_pieces(path, MAX_BYTES)) as pieces:
        blocks = _blocks(pieces)
        head = next(blocks).removesuffix("\n").split("\n")
        layout = find_layout(head, wanted, decimal)
        places = [_find(layout, column) for column in (*(columns or ()), *extra)]
        if columns is None:
            places = _by_name(layout, names, places) + places
        if not layout.labels:
            _check_first_row(layout, places)
            if decimal is None:
                _check_commas(layout, places)
        below = head[len(layout.above) :]
        body = Body(layout, places, None if decimal is None else str(decimal))
        return body.read(itertools.chain(["\n".join(below) + "\n"], blocks))


def _blocks(pieces: Iterator[str]) -> Iterator[str]:
    """The text in blocks that end outside quotes. The first is just long enough for the layout."""
    held: list[str] = []
    rows = quotes = 0
    for piece in pieces:
        if not piece.isascii():
            piece = piece.replace("−", "-").replace("–", "-").replace("\u200b", "")
        start = 0
        while rows < _HEAD and start < len(piece):
            end = piece.find("\n", start) + 1 or len(piece)
            line, start = piece[start:end], end
            held.append(line)
            quotes += line.count('"')
            rows += bool(line.strip()) and not (COMMENT.match(line) and not re.match(r"#\w", line))
            if rows == _HEAD and quotes % 2 == 0:
                yield "".join(held)
                held = []
        if start < len(piece):
            held.append(piece[start:])
            quotes += piece.count('"', start)
            # A quote that stays open for this long is a stray one, such as a sign for inches.
            if quotes % 2 == 0 or sum(map(len, held)) > 2 * len(piece) + 500_000:
                yield "".join(held)
                held, quotes = [], 0
    if held or rows < _HEAD:
        yield "".join(held)


def _find(layout: Layout, column: object) -> int:
    if type(column) is int and 1 <= column <= layout.count:
        return column - 1
    if not isinstance(column, str):
        raise ModelError(
            f"a column is a heading or a position from 1 to {layout.count}, not {brief(column)}."
        )
    labels = layout.labels
    found = [i for i, label in enumerate(labels) if label == column] or places_of(labels, column)
    if len(found) > 1:
        raise ModelError(f"{len(found)} columns are headed {column!r}. Give a position instead.")
    if not found:
        hint = did_you_mean(column, labels) or f" The headings are {brief(labels)}."
        raise ModelError(f"no column is headed {column!r}.{hint}")
    return found[0]


def _by_name(layout: Layout, names: Sequence[str], taken: list[int]) -> list[int]:
    """The columns of `names`, when the user has not chosen them."""
    labels = layout.labels
    free = [i for i in range(layout.count) if i not in taken]
    if labels and not labels[0] and any(labels) and free[:1] == [0] and _is_index(layout):
        free = free[1:]
    sure = [places_of(labels, name) for name in names]
    if all(len(found) == 1 for found in sure) and len({*itertools.chain(*sure)}) == len(names):
        return [found[0] for found in sure]
    if len(free) != len(names):
        for name in names if any(sure) else ():
            _find(layout, name)
        raise ModelError(
            f"the file has {layout.count} columns {brief(labels) if labels else 'and no headings'}."
            ' Choose with column = "heading" or a position, or set decimal = "," if the commas '
            "are decimal."
        )
    order = order_of([labels[i] for i in free] if labels else [], names)
    if order == sorted(order):
        # Beside a column headed by one name, a column with another heading is likely a mistake.
        if any(exactly(layout.heading, name) for name in names):
            for name, i in zip(names, free, strict=True):
                if not mentioned(labels[i].casefold(), [name.casefold()]):
                    _find(layout, name)
        if not any(mentioned(label, names) for label in labels):
            _check_notes(layout, names)
    return [free[i] for i in order]


def _is_index(layout: Layout) -> bool:
    """Whether the first column names the rows, and does not hold measurements."""
    ids = [cells[0] for _, cells in layout.rows]
    return not any(NUMBER["."].fullmatch(each) and "." in each for each in ids)


def _check_notes(layout: Layout, names: Sequence[str]) -> None:
    """Refuse to go by position under a sentence that has the names in another order."""
    for line, text in enumerate(layout.notes, start=1):
        found = mentioned(text, names)
        if len(found) == len(names) and found != list(names) and "=" not in text:
            raise at_line(
                line,
                f"this has the names in the order {', '.join(found)}. Say which columns hold "
                f"{', '.join(names)} with columns = [...], by their positions from 1.",
            )


def _check_first_row(layout: Layout, places: list[int]) -> None:
    """Refuse a first row 0, 1, ... that may be what pandas writes above unnamed columns.

    pandas writes every real number with a point, so a bare 0 above those stands out. Above whole
    numbers, it stands out only if it is far from them all.
    """
    (line, first), *below = layout.rows
    if first != [str(i) for i in range(layout.count)] or not below:
        return
    for place in places:
        column = [cells[place] for _, cells in below if place < len(cells)]
        whole = [float(cell) for cell in column if WHOLE.fullmatch(cell)]
        far = False
        if len(whole) == len(column) > 2:
            far = max(min(whole) - place, place - max(whole)) > 2 * (max(whole) - min(whole) + 1)
        if far or not whole:
            raise at_line(
                line,
                f"{layout.delimiter.join(first)!r} may be a sample, or the heading that pandas "
                "gives to unnamed data. If it is a heading, replace it by names. If it is a "
                "sample, put a line of names above it.",
            )


def _check_commas(layout: Layout, places: list[int]) -> None:
    """Refuse to cut numbers such as 1,5 in two, if the columns that were asked for allow both."""
    if layout.delimiter != "," or layout.count % 2 or max(places) >= layout.count // 2:
        return
    pairs = [",".join(c[i : i + 2]) for _, c in layout.rows for i in range(0, len(c), 2)]
    if all(map(NUMBER[","].fullmatch, pairs)) and not all("." in pair for pair in pairs):
        line, cells = next(row for row in layout.rows if len(row[1]) > 1)
        raise at_line(
            line,
            f"{','.join(cells[:2])!r} may be one number or two. Beside the name of the file, add "
            'decimal = "," for one number, or decimal = "." for two columns.',
        )
