"""What to tell the author of a name that has no meaning.

Advice is followed, so it must never lead to a different model. A name is suggested only if the
unknown one looks like a slip of the fingers for it. Merely being near is not enough: asinh is near
sinh, and xi is near x.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from .._base.errors import did_you_mean
from .functions import FUNCTIONS

_FORMULAS = {
    "cot": "1/tan(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "coth": "1/tanh(x)",
    "sech": "1/cosh(x)",
    "csch": "1/sinh(x)",
    "erfc": "1 - erf(x)",
    "exp2": "2^x",
    "cbrt": "sign(x)*abs(x)^(1/3)",
    "round": "floor(x + 0.5)",
    "logit": "log(x/(1 - x))",
    "pow": "x^y",
    **dict.fromkeys(("expit", "sigmoid"), "1/(1 + exp(-x))"),
    **dict.fromkeys(("heaviside", "step", "h"), "(x > 0) for the unit step"),
    **dict.fromkeys(("if", "ifelse", "piecewise"), "where(condition, a, b)"),
}
_WHITE_NOISE = re.compile(r"(?:xi|eta|zeta|noise|[ξηζΓ])(?:_\w*|\d*)")
_JUMPS = re.compile(r"d[NJLPq](?:_\w*|\d*t?)")
_OTHER_NOISE = re.compile(r"d[A-Zbwz](?:_\w*|\d*t?)")
# What is left of \theta, \tau, \times, \frac and \right when Python has read the backslash.
_ESCAPED = ("heta", "au", "imes", "rac", "ight")
_SHORTEST_NEAR_NAME = 3
"""Shorter names are near one another by chance."""


def for_unknown(name: str, after: str, declared: Collection[str], unused: Collection[str]) -> str:
    """Sentences, each with a leading space. `after` is the kind of the token after the name."""
    if name == "e":
        return " Write exp(x) for e^x."
    if after == ".":
        return " Write functions without a module, as in sin(x)."
    if name in ("if", "else") and after != "(":
        return " Write a choice as where(condition, a, b)."
    if name == "ddot":
        return " Write a second derivative as two equations: dx/dt = v, and dv/dt = ..."
    if name in _ESCAPED:
        return " For LaTeX in Python, write a raw string: r'...'."
    if _WHITE_NOISE.fullmatch(name):
        return (
            f" If it is white noise of unit intensity, add the line '{name} = dW/dt'. Only if it "
            "is a constant, give it a value under parameters."
        )
    if _JUMPS.fullmatch(name):
        return " Jumps are not supported: the only noises are Wiener processes, named dW."
    if _OTHER_NOISE.fullmatch(name) and "d" not in declared:
        return " If it is a Wiener process, give it a name that starts with dW or dB."
    if after == "(" and name.lower() in _FORMULAS:
        return f" Write {_FORMULAS[name.lower()]}."
    meant = [*declared, *(FUNCTIONS if after == "(" else ["pi"])]
    hint = next((f" Did you mean {other!r}?" for other in meant if _is_slip(name, other)), "")
    for cut in range(1, 0 if hint else len(name)):
        if name[:cut] in declared and name[cut:] in declared:
            return f" For a product, write {name[:cut]}*{name[cut:]}."
    if not hint and len(name) >= _SHORTEST_NEAR_NAME:
        alike = (other for other in unused if re.findall(r"\d", other) == re.findall(r"\d", name))
        hint = did_you_mean(name, [other for other in alike if len(other) >= _SHORTEST_NEAR_NAME])
    if after == "(":
        return hint or (
            f" The functions are {', '.join(FUNCTIONS)}. Measured values go under parameters, "
            "as a Table."
        )
    if not declared:
        return hint
    return f"{hint} {'If not, give' if hint else 'Give'} it a value under parameters."


def _is_slip(typed: str, meant: str) -> bool:
    """Whether the two differ only in case, underscores, doubled letters or one swapped pair."""
    a, b = (re.sub(r"(\D)\1+", r"\1", name.casefold().replace("_", "")) for name in (typed, meant))
    if len(a) != len(b) or len(a) < _SHORTEST_NEAR_NAME:
        return a == b
    swaps = (i for i in range(len(a) - 1) if a[i : i + 2].isalpha())
    return a == b or any(a[:i] + a[i + 1] + a[i] + a[i + 2 :] == b for i in swaps)
