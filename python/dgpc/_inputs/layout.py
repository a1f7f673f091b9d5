"""Works out from the first lines of a table its delimiter, its headings and where its data starts.

The lines above the data may be titles, comments and headings in any mix. The data starts at the
first full row that holds a number, or something that stands for one.
"""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

from .._base.errors import ModelError
from .._base.record import record
from .cells import DAMAGED, NUMBER, NUMERIC, WHOLE
from .labels import UNIT, exactly, mentioned

Row = tuple[int, list[str]]
"""The number of the line on which a row ends, and its cells."""

COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # a spreadsheet's #N/A or #DIV/0! is a value
_SPACED_COMMENT = re.compile(r"\s*#(?!\w)")
_SETTING = re.compile(r"[=:]\s*[-+.]?\d")  # as in "b = 3", which is no heading
_MAX_TITLES = 100


@record
class Layout:
    delimiter: str
    """A space stands for any run of white space."""
    comment: re.Pattern[str]
    above: list[str]
    """The lines down to the headings."""
    notes: list[str]
    """The lines that may describe the columns: those, or else the comments at the top."""
    heading: list[str]
    """The cells of the row of headings, which may come again among the data."""
    labels: list[str]
    """One for each column, or none. They may come from a comment, as NumPy writes them."""
    count: int
    """The number of columns."""
    rows: list[Row]
    """The first rows of data."""


def split_rows(lines: Sequence[str], delimiter: str, first_line: int = 1) -> list[Row]:
    """The rows that are not blank. A lone pair of quotes is not blank: it is a missing value."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except (csv.Error, ValueError) as error:
        raise ModelError(f"this is not a table: {error}. Check its quotes.") from None
    return [
        (line + first_line - 1, cells)
        for line, cells in rows
        if any(cells) or lines[line - 1].strip() == '""'
    ]


def find_layout(lines: list[str], wanted: Sequence[str], decimal: object) -> Layout:
    """The layout of a table that starts with `lines`, and may have the headings `wanted`."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
    # If every row starts with #, that sign is part of their ids.
    for comment in (COMMENT, _SPACED_COMMENT):
        kept = ["" if comment.match(line) else line for line in lines]
        if declared:
            kept[0] = ""
        delimiter = declared[1] if declared else _delimiter(kept, decimal)
        rows = _trimmed(split_rows(kept, delimiter))
        titles, start = _data_start(rows, wanted)
        if start < len(rows):
            break
    else:
        raise ModelError("the file has no rows of numbers.")
    heading, data = rows[titles - 1][1] if titles else [], rows[start:]
    above = lines[: rows[start - 1][0] if start else 0]
    # Comments below the headings stay with the data, since they may be rows with ids such as #1.
    notes = lines[: data[0][0] - 1] if not titles else above
    count = len(heading or data[0][1])
    labels = heading
    if heading and _has_row_names(heading, data, lines, delimiter):
        labels, count = ["", *heading], count + 1
    elif not wanted or not all(exactly(heading, name) for name in wanted):
        width = max(len(cells) for _, cells in data)
        if better := _labels_among(notes, width, delimiter, wanted):
            labels, count = better, width
    if declared and not above:
        above = lines[:1]
    return Layout(delimiter, comment, above, notes, heading, labels, count, data)


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the columns at the right that are empty throughout."""
    width = 1
    for _, cells in rows:
        width = next((i for i in range(len(cells), width, -1) if cells[i - 1]), width)
    return [(line, cells[:width]) for line, cells in rows]


def _delimiter(lines: list[str], decimal: object) -> str:
    """The sign that most of the last rows hold. A table of one column gets a semicolon."""
    filled = [re.sub('"[^"]*"', "0", line).strip(" ") for line in lines if line.strip()]
    last = filled[-max(min(len(filled) // 2, 50), 1) :]
    for sign in ";\t|":
        if 2 * sum(sign in line for line in last) > len(last):
            return sign
    headings = [line for line in filled[:50] if not NUMERIC.fullmatch(line.strip())]
    lone = bool(headings) and "," not in headings[-1]
    pairs = all(re.fullmatch(r"[-+]?[\d.\s]+(,\d+)?([eE][-+]?\d+)?", line) for line in last)
    spaced = all(len(line.split()) > 1 for line in last)
    decimals = spaced and all(
        re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", word)
        for line in last
        for word in line.split()
    )
    if decimal != "," and any("," in line for line in last) and not (decimals or (lone and pairs)):
        return ","
    return " " if spaced else ";"


def _data_start(rows: list[Row], wanted: Sequence[str]) -> tuple[int, int]:
    """How many rows there are down to the headings, and how many down to the data."""
    for i, (_, cells) in enumerate(rows[:_MAX_TITLES] if wanted else []):
        if all(exactly(cells, name) for name in wanted):
            below = rows[i + 1][1] if i + 1 < len(rows) else []
            units = any(below) and all(
                not cell or (UNIT.fullmatch(cell) and not DAMAGED.fullmatch(cell)) for cell in below
            )
            return i + 1, i + 1 + units
    width = len(rows[-1][1]) if rows else 0
    full = (
        i
        for i, (_, cells) in enumerate(rows)
        if len(cells) >= width and any(map(NUMERIC.fullmatch, cells))
    )
    start = next(full, len(rows))
    if start + 1 < len(rows) and _is_numbered_heading(rows[start][1], rows[start + 1 :]):
        return start + 1, start + 1
    numeric = [i for _, cells in rows[start : start + 1] for i, c in enumerate(cells) if _is_one(c)]
    while start and _is_damaged(rows[start - 1][1], numeric):
        start -= 1
    return start, start


def _is_one(cell: str) -> bool:
    return NUMERIC.fullmatch(cell) is not None


def _is_damaged(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row is data with damaged values, given the columns that hold numbers."""
    values = [cells[i] for i in numeric if i < len(cells)]
    if len(values) == len(numeric) and any(values) and all(map(DAMAGED.fullmatch, values)):
        # Beside a word, "2nd run" is more likely a heading than a damaged number.
        return all(map(DAMAGED.fullmatch, cells)) or not any(
            re.match(r"\d.*[^\W\d]", value) for value in values
        )
    return all(map(DAMAGED.fullmatch, cells))


def _is_numbered_heading(cells: list[str], below: list[Row]) -> bool:
    """Whether the row is ",0,1", which pandas writes above an index and unnamed columns."""
    numbered = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
    return numbered and all(row[0] for _, row in below)


def _has_row_names(heading: list[str], data: list[Row], lines: list[str], delimiter: str) -> bool:
    """Whether each row starts with a name that has no heading, as R's write.table has it."""
    if any(len(cells) != len(heading) + 1 for _, cells in data):
        return False
    names, texts = [cells[0] for _, cells in data], [lines[line - 1].strip() for line, _ in data]
    if len(set(names)) < len(names):
        return False
    if all(text.startswith('"') for text in texts) or all(re.match(r"[^\W\d]", n) for n in names):
        return True
    # Bare numbers may instead be the first halves of 1,5 or 1 500.
    if delimiter == ",":
        split = all(WHOLE.fullmatch(cell) for _, cells in data for cell in cells)
    else:
        split = all(any(form.fullmatch(text) for form in NUMBER.values()) for text in texts)
    return not split and names == [str(i + 1) for i in range(len(names))]


def _labels_among(notes: list[str], count: int, delimiter: str, wanted: Sequence[str]) -> list[str]:
    """The labels on the line above the data that mentions most of `wanted`, if any does.

    That line may be a comment, and may have another delimiter than the data.
    """
    best: list[str] = []
    most = 0
    for line in reversed([line for line in notes if line.strip()][-_MAX_TITLES:]):
        text = re.sub(r"^\s*(?:#+|%|//)", "", line)
        score = len(mentioned(text.casefold(), [name.casefold() for name in wanted]))
        if score <= most or _SETTING.search(UNIT.sub("", text)):
            continue
        unprefixed = "".join(re.split("[:=]", text, maxsplit=1)[1:])  # as in "columns: b u"
        readings = (
            _cells(each, sign) for each in (unprefixed, text) for sign in (delimiter, *",;\t ")
        )
        if labels := next((cells for cells in readings if len(cells) == count and any(cells)), []):
            best, most = labels, score
    return best


def _cells(text: str, sign: str) -> list[str]:
    if sign == " ":  # a unit belongs to the word before it
        return re.findall(rf'(?:"[^"]*"|[^\s(\[]+)(?:\s*(?:{UNIT.pattern}))*', text)
    return next((cells for _, cells in split_rows([text], sign)), [])
