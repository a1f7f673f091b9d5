"""Reads numbers and laws written as text, such as "8/3" or "uniform(1, 3)"."""

from __future__ import annotations

import dataclasses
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
    MultivariateNormal,
    Normal,
    Samples,
    Uniform,
)

_LAWS: dict[str, Any] = {
    "normal": Normal,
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


def parse_value(text: str) -> float | InputLaw:
    """A constant expression as a number, or a call such as "normal(0, sd=0.1)" as a law."""
    try:
        call = _CALL.fullmatch(text)
        if (call and re.split("[ -]", call[1])[0] not in BUILT_IN) or (call and _law(call[1])):
            return _call(call[1].strip(), _tokens(call[2]))
        return _number(_tokens(text))
    except ModelError as error:
        raise ModelError(f"cannot read {brief(text)}: {error}") from None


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
    return _number(tokens)


def _number(tokens: list[Token]) -> float:
    tape = Tape()
    node = Parser([*tokens, _END], tape, {}, {"t": "a value cannot depend on time."}).plain()
    return tape.nodes[node][3]
