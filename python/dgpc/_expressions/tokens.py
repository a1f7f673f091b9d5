"""Cuts equation text into statements and tokens, including signs pasted from papers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .._base.errors import ModelError
from .tape import at_line

MAX_CHARACTERS = 5_000_000
MAX_NESTING = 100
MAX_NAME_LENGTH = 200

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "¼½¾⅓⅔⅕⅙⅛"
_LOWERED = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
_TOKEN = re.compile(
    rf"""[^\S\n]*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<name>[^\W\d{_RAISED}{_FRACTIONS}](?:[^\W{_RAISED}{_FRACTIONS}]|[\u0300-\u036f])*)
    | (?P<newline>(?:\#[^\n]*)?(?:\n|\Z))
    | (?P<raised>[⁺⁻]?[{_RAISED}]+)
    | (?P<sign>\*\*|\S)
    )""",
    re.VERBOSE,
)
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060-\u2064\ufeff]")
_SIGNS = {
    **{sign: sign for sign in "+-*/^=,()√∘;."},
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·×⋅∙∗•", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("[{", "("),
    **dict.fromkeys("]}", ")"),
    "**": "^",
    "◦": "∘",
}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_REMEDIES = {
    "|": " Write abs(x) for |x|.",
    "\\": " Write plain text, not LaTeX. To continue a line, leave a bracket open.",
    "'": " Write a derivative as dx = ... dt.",
    "%": " Write a percentage as a fraction, such as 0.05.",
    **dict.fromkeys("<>≤≥?", " There are no conditions; min, max and abs often serve instead."),
}


class Token(NamedTuple):
    kind: str
    """``number``, ``name``, ``end``, or the sign in its plain form."""
    text: str
    line: int


def canonical(name: str) -> str:
    """The form in which names are compared, so that look-alikes such as µ and μ are one name."""
    return unicodedata.normalize("NFKC", name)


def statements(text: str, first_line: int = 1) -> Iterator[list[Token]]:
    """The tokens of each statement, closed by an ``end`` token. Brackets are balanced.

    With `first_line` 0, the text is a lone expression and its lines are not counted.
    """
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The text has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    line = first_line
    tokens: list[Token] = []
    brackets: list[Token] = []
    for match in _TOKEN.finditer(_INVISIBLE.sub("", "\n".join(text.splitlines()))):
        kind = str(match.lastgroup)
        word = match[kind]
        if kind == "name":
            if len(word) > MAX_NAME_LENGTH:
                raise at_line(line, f"a name exceeds the limit of {MAX_NAME_LENGTH} characters.")
            tokens.append(Token(kind, canonical(word), line))
        elif kind == "number":
            tokens.append(Token(kind, word.replace("−", "-"), line))
        elif kind == "raised":
            tokens += Token("^", "^", line), Token("number", word.translate(_LOWERED), line)
        elif kind == "newline" or word == ";":
            if not brackets:
                if tokens and tokens[-1].kind in (",", "."):
                    tokens.pop()
                if tokens:
                    yield [*tokens, Token("end", "", line)]
                tokens = []
            line += bool(first_line) and kind == "newline"
        elif word in _FRACTIONS:
            tokens.append(Token("number", repr(unicodedata.numeric(word)), line))
        elif word in _SIGNS:
            tokens.append(Token(_SIGNS[word], word, line))
            _balance(brackets, tokens[-1])
        else:
            raise at_line(line, f"the character {word!r} has no meaning.{_REMEDIES.get(word, '')}")
    if brackets:
        raise at_line(brackets[-1].line, f"the bracket {brackets[-1].text!r} is never closed.")


def spell(tokens: list[Token]) -> str:
    """The tokens as short quoted text for a message."""
    text = ""
    for token in tokens[:60]:
        if token.kind in ("name", "number") and (text[-1:].isalnum() or text.endswith(")")):
            text += " "
        text += f" {token.text} " if token.kind in ("+", "-", "=") and text else token.text
    return repr(text if len(text) < 60 else text[:57] + "...")


def _balance(brackets: list[Token], token: Token) -> None:
    if token.kind == "(":
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise at_line(token.line, f"brackets nest deeper than the limit of {MAX_NESTING}.")
    elif token.kind == ")" and (not brackets or _CLOSERS[brackets.pop().text] != token.text):
        raise at_line(token.line, f"the bracket {token.text!r} has no opening partner.")
