"""What a cell of a table holds: a number in some country's spelling, a damaged value or a word."""

from __future__ import annotations

import math
import re

from .._base.checks import brief
from .._expressions.tape import at_line

NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?")
"""A number with either decimal mark, and any separators of thousands."""

NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}'’\s]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
"""A number with the given decimal mark."""

WHOLE = re.compile(r"[-+]?\d+")

THOUSAND = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number that has a different value with each decimal mark."""

DAMAGED = re.compile(
    r"""[-+]?(?:nan?|inf(?:inity)?|∞)
    | n[./]\ ?[ad]\.? | nd | <na> | null | none | nil | missing | b[dq]l | blq | lo[dq] | error
    | [-+]?[.,]?\d.*          # a number with something after it
    | [^\w(\[]+\d[\W\de]*     # a number after a sign, as in ~3 or $5
    | \(\d[\d.,]*\d\)         # an accountant's negative number
    | [<>≤≥][^>]*             # a value beyond the limit of detection
    | \#.+ | [-—?.*]{1,2} |""",
    re.IGNORECASE | re.VERBOSE,
)
"""What stands in the place of a value, and so is not a heading. Numbers match too."""


def number(cell: str, mark: str, line: int) -> float:
    """The value of a cell on this line, with `mark` as the decimal mark."""
    if not cell:
        raise at_line(line, "a value is missing. Fill it in or delete the row.")
    if not NUMERIC.fullmatch(cell):
        raise at_line(line, f"{brief(cell)} is not a number. Correct it or delete the row.")
    if not NUMBER[mark].fullmatch(cell):
        raise at_line(line, f"{brief(cell)} is not a number with the decimal mark {mark!r}.")
    value = float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))
    if math.isinf(value):
        raise at_line(line, f"{brief(cell)} is too large for double precision.")
    return value
