"""Parses expressions, which may be linear in differentials, onto a tape."""

from __future__ import annotations

import math
from collections.abc import Mapping

from .._base.errors import ModelError, did_you_mean
from .tape import ONE, UNARY, ZERO, Tape, at_line
from .tokens import MAX_NESTING, Token, spell, statements

Value = int | dict[str, int]
"""A node, or the node that multiplies each differential."""

FUNCTIONS = {name: name for name in (*UNARY, "min", "max") if name != "neg"}
FUNCTIONS |= {"ln": "log", "arctan": "atan"}
BUILT_IN = frozenset((*FUNCTIONS, "t", "pi", "π"))

_NONLINEAR = "An equation must be linear in dt and dW, as in 'f dt + g dW'."


def is_differential(name: str) -> bool:
    return name == "dt" or name.startswith("dW")


def parse_expression(text: str, tape: Tape, scope: Mapping[str, Value]) -> int:
    """The node of one expression without differentials."""
    found = list(statements(text, first_line=0))
    if len(found) != 1:
        raise ModelError(f"expected one expression, but found {len(found)}.")
    return Parser(found[0], tape, scope).plain()


class Parser:
    """Recursive descent over one expression. Only brackets, roots and powers recurse.

    `scope` holds the declared names. `refused` gives the reason for names that may not be used.
    """

    def __init__(
        self,
        tokens: list[Token],
        tape: Tape,
        scope: Mapping[str, Value],
        refused: Mapping[str, str] | None = None,
    ) -> None:
        self._tokens = tokens
        self._tape = tape
        self._scope = scope
        self._refused = refused or {}
        self._next = 0
        self._depth = 0

    def parse(self) -> Value:
        value = self._sum()
        self._expect("end")
        return value

    def plain(self) -> int:
        value = self.parse()
        if isinstance(value, dict):
            raise self._error(f"the differential {next(iter(value))} has no meaning here.")
        return value

    @property
    def _kind(self) -> str:
        return self._tokens[self._next].kind

    def _take(self) -> Token:
        token = self._tokens[self._next]
        self._next += 1
        self._tape.line = token.line
        return token

    def _expect(self, kind: str) -> None:
        if self._take().kind != kind:
            raise self._unexpected()

    def _error(self, message: str) -> ModelError:
        return at_line(self._tape.line, message)

    def _since(self, start: int) -> str:
        return spell(self._tokens[start : self._next])

    def _unexpected(self) -> ModelError:
        token = self._tokens[self._next - 1]
        context = self._since(max(self._next - 6, 0))
        if token.kind == "end":
            return self._error(
                f"the expression {context} is incomplete. To continue a line, leave a bracket open."
            )
        remedy = {
            ",": " Write decimals with a point.",
            "=": " Write one equation on each line, and close its brackets.",
            "number": " Put * before a number that multiplies.",
        }.get(token.kind, "")
        return self._error(f"unexpected {token.text[:40]!r} in {context}.{remedy}")

    def _sum(self) -> Value:
        total = ZERO
        coefficients: dict[str, int] = {}
        bare: tuple[int, int] | None = None
        operation = "add"
        while True:
            start = self._next
            term = self._product()
            if isinstance(term, dict):
                for name, node in term.items():
                    before = coefficients.get(name, ZERO)
                    coefficients[name] = self._tape.binary(operation, before, node)
            elif term != ZERO:
                total = self._tape.binary(operation, total, term)
                bare = bare or (start, self._next)
            if self._kind not in ("+", "-"):
                break
            operation = "add" if self._take().kind == "+" else "sub"
        if coefficients and bare and self._kind in ("end", ")"):
            raise missing_differential(self._tokens[bare[0] : bare[1]])
        return coefficients or total

    def _product(self) -> Value:
        start = self._next
        open_ended = self._kind == "√" and self._tokens[start + 1].kind != "("
        value = self._power()
        while self._kind in ("*", "/", "∘", "name", "(", "√"):
            sign = self._take().kind if self._kind in ("*", "/", "∘") else ""
            if sign in self._refused:
                raise self._error(self._refused[sign])
            bare_root = self._kind == "√" and self._tokens[self._next + 1].kind != "("
            factor = self._power()
            if open_ended and not sign and isinstance(factor, int):
                raise self._error(
                    f"{self._since(start)} can be read in two ways. Add brackets or a *."
                )
            open_ended = sign == "/" or bare_root
            if isinstance(factor, int):
                value = self._scale("div" if sign == "/" else "mul", value, factor)
            elif isinstance(value, int) and sign != "/":
                value = self._scale("mul", factor, value)
            else:
                raise self._nonlinear(start)
        return value

    def _scale(self, operation: str, value: Value, factor: int) -> Value:
        if isinstance(value, int):
            return self._tape.binary(operation, value, factor)
        return {name: self._tape.binary(operation, node, factor) for name, node in value.items()}

    def _nonlinear(self, start: int) -> ModelError:
        return self._error(f"{self._since(start)} misuses a differential. {_NONLINEAR}")

    def _power(self) -> Value:
        """Signs, then an atom or its root, then an exponent: -x^2 is -(x^2)."""
        self._depth += 1
        if self._depth > MAX_NESTING + 1:
            raise self._error(f"the expression nests deeper than the limit of {MAX_NESTING}.")
        negative = False
        while self._kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        start = self._next
        value = self._atom()
        if self._kind == "^":
            self._take()
            exponent = self._power()
            if isinstance(value, dict) or isinstance(exponent, dict):
                raise self._nonlinear(start)
            value = self._tape.binary("pow", value, exponent)
        self._depth -= 1
        if not negative:
            return value
        if isinstance(value, int):
            return self._tape.unary("neg", value)
        return {name: self._tape.unary("neg", node) for name, node in value.items()}

    def _atom(self) -> Value:
        start = self._next
        kind, text, _ = self._take()
        if kind == "number":
            if math.isinf(float(text)):
                raise self._error(f"the number {text[:40]} is too large for double precision.")
            return self._tape.constant(float(text))
        if kind == "(":
            value = self._sum()
            self._expect(")")
            return value
        if kind == "√":
            return self._apply("sqrt", [self._power()], start)
        if kind != "name":
            raise self._unexpected()
        if text in self._scope or text not in FUNCTIONS:
            value = self._lookup(text)
            self._refuse_argument(text)
            return value
        if self._take().kind != "(":
            raise self._error(f"the function {text} needs brackets, as in {text}(x).")
        arguments = [self._sum()]
        while self._kind == ",":
            self._take()
            arguments.append(self._sum())
        self._expect(")")
        return self._apply(FUNCTIONS[text], arguments, start)

    def _apply(self, function: str, arguments: list[Value], start: int) -> int:
        nodes = [argument for argument in arguments if isinstance(argument, int)]
        if len(nodes) < len(arguments):
            raise self._nonlinear(start)
        if (function in UNARY) != (len(nodes) == 1):
            wanted = "one argument" if function in UNARY else "two or more arguments"
            raise self._error(f"{function} takes {wanted}, unlike {self._since(start)}.")
        result = nodes[0]
        for node in nodes[1:]:
            result = self._tape.binary(function, result, node)
        return self._tape.unary(function, result) if function in UNARY else result

    def _refuse_argument(self, name: str) -> None:
        """`a(1 - x)` is a product, but `x(t - 1)`, `x[0]` and `f(x)` hardly mean one."""
        if self._kind != "(":
            return
        first, second = self._tokens[self._next + 1 : self._next + 3]
        if first.text == "t" or second.kind == ")" or name in FUNCTIONS:
            raise self._error(
                f"{name!r} is neither a function nor an array. For a product, write {name}*(...)."
            )

    def _lookup(self, name: str) -> Value:
        if name in self._scope:
            return self._scope[name]
        if name in self._refused:
            raise self._error(self._refused[name])
        if is_differential(name):
            return {name: ONE}
        if name == "t":
            return self._tape.time()
        if name in ("pi", "π"):
            return self._tape.constant(math.pi)
        raise self._error(f"unknown name {name!r}.{self._advice(name)}")

    def _advice(self, name: str) -> str:
        if name == "e":
            return " Write exp(x) for e^x."
        if self._kind == ".":
            return " Write functions without a module, as in sin(x)."
        for cut in range(1, len(name)):
            if name[:cut] in self._scope and name[cut:] in self._scope:
                return f" For a product, write {name[:cut]}*{name[cut:]}."
        hint = did_you_mean(name, [*self._scope, *FUNCTIONS, "pi"])
        if self._kind == "(" and not hint:
            return f" The functions are {', '.join(FUNCTIONS)}."
        if name.startswith(("dw", "dB", "dZ")):
            return " The name of a noise starts with dW."
        return hint or (" Give it a value under parameters." if self._scope else "")


def missing_differential(term: list[Token]) -> ModelError:
    return at_line(
        term[0].line,
        f"the term {spell(term)} has no differential. Multiply it by dt or dW, with brackets "
        "around a sum: (a + b) dt.",
    )
