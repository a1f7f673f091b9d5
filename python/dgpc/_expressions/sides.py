"""Cuts a statement into its two sides, and finds what the left one defines."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from .._base.errors import ModelError
from .functions import COMPARISONS
from .spelling import Spelling, plain
from .tape import at_line
from .tokens import Token, closing, is_sum, outermost, spell

_EQUATION_NUMBER = re.compile(r"[1-9][0-9]*(?:\.[0-9]+)*[a-f]?|[A-Z]\.?[0-9]+(?:\.[0-9]+)*[a-f]?")
_WIDE_GAP = 2


class Statement(NamedTuple):
    name: str
    """The name of a shorthand, or the differential of a state, such as dx."""
    line: int
    left: list[Token]
    """The left side, if it is more than a name. It then holds the differential of a state."""
    right: list[Token]
    of_time: bool = False
    """Whether the name is written with (t)."""


def read_statement(tokens: list[Token], spelling: Spelling, declared: Collection[str]) -> Statement:
    line = tokens[0].line
    cut = next((i for i, token in enumerate(tokens) if token.kind == "="), 0)
    kinds = [token.kind for token in tokens[:cut]]
    if not cut or kinds.count("(") != kinds.count(")"):
        raise _malformed(tokens, "" if cut else " To continue a line, leave a bracket open.")
    left, right = spelling.joined(_derivatives(tokens[:cut], declared)), tokens[cut + 1 :]
    _refuse_equation_number(right)
    if left[0].kind == "name" and plain(left, 1, len(left)) in ([], [*"(t)"]):
        return Statement(left[0].text, line, [], right, len(left) > 1)

    # Beside names such as delta, the differential is the unknown name that starts with d.
    names = [token.text for token in left if token.kind == "name" and token.text != "dt"]
    changes = [name for name in names if name[0] == "d" and name[1:] and name[1] != "W"]
    if plain(left, 1, len(left)) not in (["/", "dt"], [*"(t)/", "dt"]):
        changes = [name for name in changes if spelling.name(name) is None]
        changes = [name for name in changes if spelling.name(name[1:])] or changes
    if len(set(changes)) != 1 or not (
        spelling.name(changes[0][1:]) or any(token.text == "dt" for token in left)
    ):
        hint = " An equation has the first derivative of one state." * (
            "dt" in spell(left) or "ddot" in names
        )
        raise _malformed(tokens, hint)
    return Statement(changes[0], line, [*left, Token("end", "", line)], right)


def refuse_open_condition(right: list[Token]) -> None:
    """In `dx/dt = -x + t < 5`, the comparison was hardly meant to take the whole side."""
    if is_sum(right) and any(token.kind in COMPARISONS for token in outermost(right)):
        raise at_line(
            right[0].line,
            f"{spell(right)} can be read in two ways: the condition may be one term or the whole "
            "side. Put brackets around it.",
        )


def _malformed(tokens: list[Token], hint: str) -> ModelError:
    return at_line(
        tokens[0].line, f"expected 'dx = ...' or 'name = ...', but found {spell(tokens)}.{hint}"
    )


def _derivatives(left: list[Token], declared: Collection[str]) -> list[Token]:
    r"""With x', d/dt(x), \frac{d}{dt} x and d(x)/dt all as dx/dt."""
    result: list[Token] = []
    place = 0
    while place < len(left):
        token = left[place]
        over_dt = [token._replace(kind="/", text="/"), token._replace(kind="name", text="dt")]
        if token.kind == "name" and plain(left, place + 1, 1) in (["'"], ["′"]):
            result += [token._replace(text="d" + token.text), *over_dt]
            place += 5 if plain(left, place + 2, 3) == [*"(t)"] else 2
            continue
        length = _operator_length(left, place)
        lone = token.text == "d" and plain(left, place + 1, 1) == ["("] and "d" not in declared
        name, end = _operand(left, place + max(length, 1)) if length or lone else ("", 0)
        if name and (length or name != "t"):
            result += [token._replace(kind="name", text="d" + name), *(over_dt if length else [])]
            place = end
        else:
            result.append(token)
            place += 1
    return result


def _operator_length(left: list[Token], place: int) -> int:
    """How many tokens from `place` spell d/dt, or 0."""
    for count in range(3, 9):
        if "".join(plain(left, place, count)) in ("d/dt", "(d/dt)", "frac(d)(dt)"):
            return count
    return 0


def _operand(left: list[Token], place: int) -> tuple[str, int]:
    """The name in x, x(t), (x) or (x(t)) at `place`, and where that ends."""
    end = place + 1
    if plain(left, place, 1) == ["("]:
        end = closing(left, place) + 1
        inner = left[place + 1 : end - 1]
    else:
        end += 3 * (plain(left, end, 3) == [*"(t)"])
        inner = left[place:end]
    named = inner and inner[0].kind == "name" and plain(inner, 1, len(inner)) in ([], [*"(t)"])
    return inner[0].text if named else "", end


def _refuse_equation_number(right: list[Token]) -> None:
    """A bracket at the end, such as (3) or (2.1a), would otherwise be taken for a factor."""
    start = next((i for i in reversed(range(len(right))) if right[i].kind == "("), 0)
    if not start or closing(right, start) != len(right) - 2 or right[start].text == "{":
        return
    before, bracket, inside = right[start - 1], right[start], right[start + 1 : -2]
    if before.kind not in ("number", "name", ")", "|", ",", ".") or not inside:
        return
    text = "".join(token.text for token in inside)
    wide = bracket.gap >= _WIDE_GAP or before.kind in (",", ".")
    if wide and re.fullmatch(r"[0-9]+(?:[-–.,][0-9]+)*[a-f]?", text):
        like_number = True
    elif before.kind == "name" and (len(inside) == 1 or before.command):
        like_number = False  # The name is a function, or else the parser refuses the bracket.
    else:
        apart = bracket.gap > 0 or plain(right, max(start - 3, 0), 3) == [*"(t)"]
        like_number = (
            apart and (wide or text[0].isdigit()) and bool(_EQUATION_NUMBER.fullmatch(text))
        )
    if like_number:
        raise at_line(
            bracket.line,
            f"{spell(right[start:-1])} can be read in two ways. If it is the equation's number, "
            "remove it or put # before it. If it is a factor, put * before it.",
        )
