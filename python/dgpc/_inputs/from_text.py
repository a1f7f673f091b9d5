"""Reads numbers and laws written as text, such as "8/3" or "uniform(1, 3)"."""

from __future__ import annotations

import dataclasses
import math
import re
from typing import Any

from .._base.checks import brief
from .._base.errors import ModelError, did_you_mean
from .._expressions.parser import BUILT_IN, Parser
from .._expressions.tape import Tape
from .._expressions.tokens import Token, statements
from .distributions import (
    Beta,
    Gamma,
    InputLaw,
    LogNormal,
    Moments,
    Normal,
    TruncatedNormal,
    Uniform,
)
from .joint import MultivariateNormal, Samples

_LAWS: dict[str, Any] = {
    "normal": Normal,
    "truncated_normal": TruncatedNormal,
    "uniform": Uniform,
    "gamma": Gamma,
    "beta": Beta,
    "lognormal": LogNormal,
    "moments": Moments,
    "samples": Samples,
    "multivariate_normal": MultivariateNormal,
}
_BY_LETTERS = {name.replace("_", ""): law for name, law in _LAWS.items()} | {"gaussian": Normal}
_CALL = re.compile(r"\s*(?:dgpc\.)?([A-Za-z][A-Za-z_ -]{0,40})(\(.*\))\s*", re.DOTALL)
_END = Token("end", "", 0)

_PLAIN = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+−]?\d+)?"
_PLUS_MINUS = re.compile(r"±|∓|\\pm|\+\s?/\s?[-−–]|\+[-−–]|\+ [-−–] |[-−–]/?\+")
_LAST_DIGITS = re.compile(
    rf"(?<![\w.^])(?P<value>{_PLAIN})\s*\(\s*(?P<error>{_PLAIN})\s*\)(?P<power>[eE][-+]?\d+)?"
)
_RANGES = (
    re.compile(r"(.*?[\w.)])\s*(?:[–—‒~…]|\.{2,3}|\sto\s|--)\s*(.+)"),
    re.compile(rf"([-−]?{_PLAIN})[-‐‑]({_PLAIN})"),  # with spaces, a hyphen is a minus
    re.compile(r"[\[(]([^,]+),([^,]+)[\])]"),
)
_LONGEST_MEASUREMENT = 200


def parse_value(text: str) -> float | InputLaw:
    """A constant expression as a number, or a call such as "normal(0, sd=0.1)" as a law."""
    try:
        if len(text) <= _LONGEST_MEASUREMENT:
            _refuse_measurement(text.strip())
        call = _CALL.fullmatch(text)
        if (call and re.split("[ -]", call[1])[0] not in BUILT_IN) or (call and _law(call[1])):
            return _call(call[1].strip(), _tokens(call[2].replace("∞", "inf")))
        return _number(_tokens(text))
    except ModelError as error:
        raise ModelError(f"cannot read {brief(text)}: {error}") from None


def _refuse_measurement(text: str) -> None:
    """Refuse a range, or a value with its uncertainty, which would otherwise pass as arithmetic."""
    if sign := _PLUS_MINUS.search(text):
        mean, sd = _value(text[: sign.start()]), _value(text[sign.end() :].rstrip("%"))
        if mean is not None and sd is not None and text.endswith("%"):
            sd *= abs(mean) / 100
        raise _uncertain(mean, sd, "For a sum, write one sign.")
    if found := _LAST_DIGITS.search(text):
        mean, sd = _value(found["value"]), _value(found["error"])
        if mean is None or sd is None or text.lstrip("-−") != found[0]:
            raise _uncertain(None, None, "For a product, write *.")
        if found["error"].isdigit():  # it counts in units of the last digit
            digits, _, exponent = found["value"].lower().partition("e")
            sd *= _value(f"1e{exponent or 0}/1e{len(digits.partition('.')[2])}") or 0.0
        power = _value(f"1{found['power'] or ''}") or 1.0
        mean = mean if text == found[0] else -mean
        raise _uncertain(mean * power, sd * power, "For a product, write *.")
    for form in _RANGES:
        low, high = map(_value, ends.groups()) if (ends := form.fullmatch(text)) else (None, None)
        if low is not None and high is not None and low < high:
            raise ModelError(
                f'it looks like a range. For a law, write "uniform({low:.12g}, {high:.12g})". For '
                "a difference, write - with a space on each side."
            )


def _uncertain(mean: float | None, sd: float | None, otherwise: str) -> ModelError:
    law = '"normal(mean, sd)"'
    if mean is not None and sd is not None:
        law = (
            f'"normal({mean:.12g}, {sd:.12g})" if that is a standard deviation, or '
            f'"uniform({mean - sd:.12g}, {mean + sd:.12g})" if it is a bound'
        )
    return ModelError(f"it looks like a value with its uncertainty. Write {law}. {otherwise}")


def _value(text: str) -> float | None:
    try:
        return _number(_tokens(text))
    except ModelError:
        return None


def _law(name: str) -> Any:
    return _BY_LETTERS.get(re.sub("[_ -]", "", name).lower())


def _tokens(text: str) -> list[Token]:
    found = list(statements(text, first_line=0))
    if len(found) != 1:
        raise ModelError("expected one number or law, such as 2.5 or uniform(1, 3).")
    return found[0][:-1]


def _call(name: str, brackets: list[Token]) -> InputLaw:
    law = _law(name)
    if law is None:
        hint = did_you_mean(name, _LAWS) or f" The laws are {', '.join(_LAWS)}."
        if name.lower().startswith("trunc"):  # SciPy's truncnorm has other arguments
            hint = " Write truncated_normal(mean, sd, low, high)."
        raise ModelError(f"unknown law {name!r}.{hint}")
    positional, named = [], {}
    for item in _items(brackets):
        if len(item) > 1 and item[1].kind == "=" and item[0].text not in named:
            named[item[0].text] = _argument(item[2:])
        else:
            positional.append(_argument(item))
    if law in (Moments, Samples) and positional and isinstance(positional[0], float):
        positional = [positional]
    fields = [field.name for field in dataclasses.fields(law)]
    try:
        result: InputLaw = law(*positional, **named)
    except TypeError:
        remedy = " Write decimals with a point." if len(positional) > len(fields) else ""
        raise ModelError(f"{name} takes the arguments ({', '.join(fields)}).{remedy}") from None
    return result


def _items(brackets: list[Token]) -> list[list[Token]]:
    """What the commas separate between an opening bracket and its partner."""
    items: list[list[Token]] = [[]]
    depth = 0
    for token in brackets[1:-1]:
        depth += (token.kind == "(") - (token.kind == ")")
        if depth < 0:
            raise ModelError("a law or a list cannot be part of a formula.")
        if token.kind == "," and depth == 0:
            items.append([])
        else:
            items[-1].append(token)
    return items if items[-1] else items[:-1]


def _argument(tokens: list[Token]) -> object:
    if tokens and tokens[0].text == "[" and tokens[-1].text == "]":
        return [_argument(item) for item in _items(tokens)]
    if 0 < len(tokens) <= 2 and tokens[-1].text.lower() in ("inf", "infinity"):
        sign = tokens[0].kind if len(tokens) == 2 else "+"
        if sign in ("+", "-"):
            return math.inf if sign == "+" else -math.inf
    return _number(tokens)


def _number(tokens: list[Token]) -> float:
    tape = Tape()
    node = Parser([*tokens, _END], tape, {}, {"t": "a value cannot depend on time."}).plain()
    return tape.nodes[node][3]
