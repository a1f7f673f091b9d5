"""Rewrites the LaTeX of a paper's equations as plain text, keeping every line in its place.

Layout is dropped, and commands for signs become those signs. Commands that name something, such
as ``\\theta``, ``\\sin`` and ``\\frac``, are left for the tokens and the parser. An upright d,
which can only start a differential, becomes ``\\d``.
"""

from __future__ import annotations

import functools
import re

_FONTS = "mathrm|mathit|mathsf|mathcal|text|textrm|textit|operatorname|mbox"
_ACCENTS = "bar|overline|hat|widehat|tilde|widetilde"
_ONE = r"\\[A-Za-z]+|[A-Za-z0-9]"
"""What a command takes as its argument when there are no braces."""

_SIGNS = {
    **dict.fromkeys(("cdot", "times", "ast"), "*"),
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("ne", "neq"), "!="),
    **dict.fromkeys(("land", "wedge"), "∧"),
    **dict.fromkeys(("lor", "vee"), "∨"),
    **dict.fromkeys(("quad", "qquad"), "  "),
    **dict.fromkeys(("displaystyle", "textstyle", "nonumber", "notag"), ""),
    **dict.fromkeys(("dfrac", "tfrac", "cfrac"), "\\frac"),
    **dict.fromkeys(("dd", "diff", "dif", "ud", "rd"), "\\d"),
    "div": "/",
    "circ": "∘",
    "lt": "<",
    "gt": ">",
    "bmod": " % ",
    "coloneqq": "=",
    "vert": "|",
    "lvert": "\\abs{",
    "rvert": "}",
    "lfloor": "⌊",
    "rfloor": "⌋",
    "lceil": "⌈",
    "rceil": "⌉",
}

# Each pattern with what replaces it, in the order in which they are applied.
_RULES = (
    (r"\\\\(?:\[[\w.]*\])?", ";"),
    (r"\\(?:begin|end|label|tag)\*?\{[^{}\n]*\}|\\[][()]|\$", " "),
    (r"\\(?:left|right|[bB]igg?[lr]?)(?![A-Za-z])\.? *|\\!", " "),
    (r"\\[,;: ]|~", " "),
    (r"\\([{}])", r"\1"),
    (r"(?m)(?:^|(?<=[;=])) *&(?!&)|& *(?==)", " "),
    (r"\{\\rm +(\w+)\}|\\mathrm +(\w)", r"\\mathrm{\1\2}"),
    (rf"_(\\(?:{_FONTS})\{{\w+\}})", r"_{\1}"),
    (rf"(?<=[_^]\{{)\\(?:{_FONTS})\{{(\w+)\}}", r"\1"),
    (rf"\\(?:{_FONTS})\*?\{{ *([A-Za-z]+) *\}}(?![_^])", r"\\\1 "),
    (rf"\\(?:{_FONTS})\*?\{{ *([A-Za-z]+) *\}}", r"\\\1"),
    (rf"\\(?:{_FONTS})\*?\{{ *(\w+) *\}}", r" \1 "),
    (rf"\\(?:wide)?({_ACCENTS})(?![A-Za-z]) *(?:\{{({_ONE})\}}|({_ONE}))", r" \2\3_{\1}"),
    (r"_\{overline\}", "_{bar}"),
    (rf"\\dot(?![A-Za-z]) *(?:\{{([\w\\]+)\}}|({_ONE}))(_\{{[^{{}}\n]*\}}|_\w)?", r" \1\2\3'"),
    (rf"\\[dtc]?frac(?![A-Za-z]) *({_ONE})", r"\\frac{\1}"),
    (rf"(\\[dtc]?frac *\{{[^{{}}\n]*\}}) *({_ONE})", r"\1{\2}"),
    (
        r"(?:\\math(?:bb|bf|ds) *\{?1\}?|(?<![\w.])1)_\{(?=[^\n}]{0,99}(?:[<>≤≥]|\\[lg][et]))",
        r"\\abs{",
    ),
)


def is_latex(text: str) -> bool:
    return "\\" in text or "$" in text


def to_plain(text: str) -> str:
    for pattern, replacement in _compiled():
        text = pattern.sub(replacement, text)
    return re.sub(r"\\([A-Za-z]+)", lambda match: _SIGNS.get(match[1], match[0]), text)


@functools.cache
def _compiled() -> list[tuple[re.Pattern[str], str]]:
    """The rules, compiled when they are first needed so that importing dgpc stays quick."""
    return [(re.compile(pattern), replacement) for pattern, replacement in _RULES]
