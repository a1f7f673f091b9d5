"""Cuts equation text into statements and tokens, including signs pasted from papers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .._base.errors import ModelError
from .latex import is_latex, to_plain
from .tape import at_line

MAX_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_NAME_LENGTH = 200

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "¼½¾⅓⅔⅕⅙⅛"
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
# As in TeX, the subscript of a command is one character unless it is in braces. That of a plain
# name runs to the name's end.
_BRACED = r"\{[^{}\n]{0,200}\}|\\[A-Za-z]+"
_TOKEN = re.compile(
    rf"""(?P<gap>[^\S\n]*)(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<name>[^\W\d{_RAISED}{_FRACTIONS}](?:[^\W{_RAISED}{_FRACTIONS}]|[\u0300-\u036f])*
        (?:(?<=_)(?:{_BRACED})(?:_(?:{_BRACED}|\w))*)?)
    | (?P<command>\\[A-Za-z]+(?:_(?:{_BRACED}|\w))*)
    | (?P<newline>\n|\Z)
    | (?P<raised>[⁺⁻]?[{_RAISED}]+)
    | (?P<sign>\*\*|[<>=!:]=|&&|\S)
    )""",
    re.VERBOSE,
)
_COMMENT = re.compile("#.*")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060-\u2064\ufeff]")
_SIGNS = {
    **{sign: sign for sign in "+-*/^=,()√∘;.%<>|&"},
    **{sign: sign for sign in ("<=", ">=", "==", "!=")},
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·×⋅∙∗•", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("[{⌊⌈", "("),
    **dict.fromkeys("]}⌋⌉", ")"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **dict.fromkeys(("&&", "∧"), "&"),
    "∨": "or",
    "≠": "!=",
    ":=": "=",
    "**": "^",
    "◦": "∘",
}
_CLOSERS = {"(": ")", "[": "]", "{": "}", "⌊": "⌋", "⌈": "⌉"}
_ROUNDINGS = {"⌊": "floor", "⌈": "ceil"}
_REMEDIES = {
    "\\": " To continue a line, leave a bracket open.",
    "'": " Write a derivative as dx/dt.",
    **dict.fromkeys("?:", " Write a choice as where(condition, a, b)."),
    **dict.fromkeys("!~¬", " Write a negation as not (x > 0)."),
    **dict.fromkeys("\a\b", " For LaTeX in Python, write a raw string: r'...'."),
}


class Token(NamedTuple):
    kind: str
    """``number``, ``name``, ``end``, or the sign in its plain form."""
    text: str
    line: int
    gap: int = 0
    """The width of the space before it."""
    command: bool = False
    """Whether it is a name that was written as a LaTeX command."""


def canonical(name: str) -> str:
    """The form in which names are compared.

    Look-alikes such as µ and μ are one name, and so are ``\\kappa_{1,2}`` and ``kappa_1_2``.
    """
    name = unicodedata.normalize("NFKC", name)
    if "\\" in name or "_{" in name or "^{" in name:
        return re.sub(r"[\\{}()\s]", "", name).replace(",", "_")
    return name


def statements(text: str, first_line: int = 1) -> Iterator[list[Token]]:
    """The tokens of each statement, closed by an ``end`` token. Brackets are balanced.

    With `first_line` 0, the text is a lone expression and its lines are not counted.
    """
    line = first_line
    tokens: list[Token] = []
    brackets: list[Token] = []
    comma = 0  # The place of the statement's last comma outside brackets.
    for match in _TOKEN.finditer(_prepared(text, first_line)):
        kind = str(match.lastgroup)
        word, space = match[kind], match["gap"]
        gap = len(space.expandtabs())
        if kind in ("name", "command"):
            tokens.append(Token("name", _name(word, line), line, gap, kind == "command"))
        elif kind == "number":
            tokens.append(Token(kind, word.replace("−", "-"), line, gap))
        elif kind == "raised":
            tokens += Token("^", "^", line), Token("number", word.translate(_LOWERED), line)
        elif kind == "newline" or word == ";":
            if not brackets:
                if tokens and tokens[-1].kind in (",", "."):
                    tokens.pop()
                if tokens:
                    yield [*tokens, Token("end", "", line)]
                tokens, comma = [], 0
            line += bool(first_line) and kind == "newline"
        elif word in _FRACTIONS:
            tokens.append(Token("number", repr(unicodedata.numeric(word)), line, gap))
        elif word in "'′" and tokens and tokens[-1].kind == "name" and not gap:
            tokens.append(Token("'", word, line))
        elif word in _SIGNS:
            if word == "=" and comma and not brackets:  # Papers put several equations on a line.
                yield [*tokens[:comma], Token("end", "", line)]
                tokens, comma = tokens[comma + 1 :], 0
            elif word == "," and not brackets:
                comma = len(tokens)
            elif word in _ROUNDINGS:
                tokens.append(Token("name", _ROUNDINGS[word], line, gap, True))
            tokens.append(Token(_SIGNS[word], word, line, gap))
            _balance(brackets, tokens[-1])
        else:
            raise at_line(line, f"the character {word!r} has no meaning.{_REMEDIES.get(word, '')}")
    if brackets:
        raise at_line(brackets[-1].line, f"the bracket {brackets[-1].text!r} is never closed.")


def closing(tokens: list[Token], opening: int) -> int:
    """The place of the partner of the bracket at `opening`."""
    place, depth = opening, 1
    while depth:
        place += 1
        depth += (tokens[place].kind == "(") - (tokens[place].kind == ")")
    return place


def outermost(tokens: list[Token]) -> Iterator[Token]:
    """The tokens that no bracket encloses."""
    depth = 0
    for token in tokens:
        depth -= token.kind == ")"
        if not depth:
            yield token
        depth += token.kind == "("


def is_sum(tokens: list[Token]) -> bool:
    """Whether the tokens are several terms."""
    return any(token.kind in ("+", "-") for token in list(outermost(tokens))[1:])


def spell(tokens: list[Token]) -> str:
    """The tokens as short quoted text for a message."""
    text = ""
    for token in tokens[:60]:
        if token.kind in ("name", "number") and (text[-1:].isalnum() or text.endswith(")")):
            text += " "
        spaced = token.kind in ("+", "-", "=", "%", "<", ">", "<=", ">=", "==", "!=")
        text += f" {token.text} " if spaced and text else token.text
    return repr(text if len(text) < 60 else text[:57] + "...")


def _prepared(text: str, first_line: int) -> str:
    """The text without comments, invisible characters or the layout of LaTeX."""
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The text has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    text = _COMMENT.sub("", _INVISIBLE.sub("", "\n".join(text.splitlines())))
    if not is_latex(text):
        return text
    if "%" in text:
        raise at_line(
            first_line and first_line + text.count("\n", 0, text.index("%")),
            "in LaTeX, % can be read in two ways. For a comment, write #. For a remainder, write "
            "mod(a, b).",
        )
    return to_plain(text)


def _name(word: str, line: int) -> str:
    if len(word) > MAX_NAME_LENGTH:
        raise at_line(line, f"a name exceeds the limit of {MAX_NAME_LENGTH} characters.")
    name = canonical(word)
    if "{" in word and (re.search(r"[^\w\u0300-\u036f]", name) or name.endswith("_")):
        raise at_line(
            line,
            f"the subscript of {word[:40]!r} is not a label of letters and digits. Delays, and "
            "values at other times, are not supported.",
        )
    return name


def _balance(brackets: list[Token], token: Token) -> None:
    if token.kind == "(":
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise at_line(token.line, f"brackets nest deeper than the limit of {MAX_NESTING}.")
    elif token.kind == ")" and (not brackets or _CLOSERS[brackets.pop().text] != token.text):
        raise at_line(token.line, f"the bracket {token.text!r} has no opening partner.")
