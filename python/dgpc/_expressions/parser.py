"""Parses expressions, which may be linear in differentials, onto a tape."""

from __future__ import annotations

import math
from collections.abc import Mapping

from .._base.errors import ModelError
from . import linear
from .advice import for_unknown
from .conditions import Operand, combine
from .cursor import Cursor, missing_differential
from .functions import ALIASES, COMPARISONS, FUNCTIONS, is_condition
from .linear import Value
from .scope import Roles
from .spelling import BUILT_IN, Spelling, is_differential, plain
from .tape import ONE, ZERO, Tape
from .tokens import MAX_NESTING, Token, statements

__all__ = ["BUILT_IN", "Parser", "parse_expression"]

_PRODUCT_SIGNS = ("*", "/", "%", "∘")


def parse_expression(text: str, tape: Tape, scope: Mapping[str, Value], roles: Roles) -> int:
    """The node of one expression without differentials."""
    found = list(statements(text, first_line=0))
    if len(found) != 1:
        raise ModelError(f"expected one expression, but found {len(found)}.")
    spelling = Spelling({*scope, *roles.tables}, {*roles.timed, *roles.tables})
    return Parser(spelling.respell(found[0]), tape, scope, roles=roles).plain()


class Parser(Cursor):
    """Recursive descent over one expression. Only brackets, roots and powers recurse.

    `scope` holds the declared names, which win over the built-in ones. `refused` gives the reason
    for names that may not be used.
    """

    def __init__(
        self,
        tokens: list[Token],
        tape: Tape,
        scope: Mapping[str, Value],
        refused: Mapping[str, str] | None = None,
        roles: Roles | None = None,
    ) -> None:
        super().__init__(tokens, tape)
        self._scope = scope
        self._refused = refused or {}
        self._roles = roles or Roles()
        self._depth = 0
        self._in_bars = False
        self._brackets: dict[int, tuple[list[Value], int]] = {}
        """What each bracket holds and where it ends, since one after a name is read twice."""

    def parse(self) -> Value:
        value = self._condition()
        self.expect("end")
        return value

    def plain(self) -> int:
        value = self.parse()
        if isinstance(value, dict):
            name = next(name for name in value if name != linear.PLAIN)
            raise self.error(f"the differential {name} has no meaning here.")
        return value

    def _is_free(self, name: str) -> bool:
        return name not in self._scope and name not in self._roles.tables

    def _sign(self) -> str:
        """The kind of the next token, with the words of conditions as kinds of their own."""
        kind, text = self.peek()[:2]
        return text if text in ("and", "or", "not") and self._is_free(text) else kind

    def _condition(self) -> Value:
        """A sum, or sums that are compared and joined."""
        start, before = self.place, ""
        operands: list[Operand] = []
        while True:
            negations = 0
            while before not in COMPARISONS and self._sign() == "not":
                negations += bool(self.take())
            value = self._sum()
            last = self._sign() not in (*COMPARISONS, "and", "or", "&", "|")
            if last and not operands and not negations:
                return value
            if isinstance(value, dict):
                raise self.nonlinear(start)
            operands.append(Operand(before, negations, value))
            if last:
                return combine(self.tape, operands, self.since(start))
            before = self._sign()
            self.take()
            if before == self.kind == "|":
                self.take()

    def _sum(self) -> Value:
        total = ZERO
        terms: dict[str, int] = {}
        bare: tuple[int, int] | None = None
        operation, first = "add", self.place
        while True:
            start = self.place
            term = self._product()
            if isinstance(term, dict):
                linear.accumulate(self.tape, terms, operation, term)
            elif term != ZERO:
                total = self.tape.binary(operation, total, term)
                bare = bare or (start, self.place)
            if self.kind not in ("+", "-"):
                break
            operation = "add" if self.take().kind == "+" else "sub"
        if terms and linear.is_rate(terms):
            linear.accumulate(self.tape, terms, "add", {linear.PLAIN: total})
        elif any("/" in name for name in terms):
            raise self.nonlinear(first)
        elif terms and bare and self.kind in ("end", ")"):
            raise missing_differential(self.tokens[bare[0] : bare[1]])
        return terms or total

    def _product(self) -> Value:
        start = self.place
        bare = self._bare_function()
        value, sign = self._power(), ""
        while self._sign() in (*_PRODUCT_SIGNS, "name", "(", "√") or self._opens_bars(value):
            if self.kind == "%":
                self.refuse_percentage()
            previous, sign = sign, self.take().kind if self.kind in _PRODUCT_SIGNS else ""
            if sign in self._refused:
                raise self.error(self._refused[sign])
            # Nothing shows where the divisor ends in 1/2x, or the argument in √2x and \sin x/2.
            unclear = not sign and (previous in ("/", "%") or bare == "√")
            unclear |= bare == "name" and not self._is_function(self.peek().text)
            bare = self._bare_function()
            factor = self._power()
            if unclear and isinstance(factor, int):
                raise self.error(
                    f"{self.since(start)} can be read in two ways: the last factor may or may not "
                    "belong to the divisor or argument before it. Add brackets."
                )
            if sign == "%":
                result: Value | None = self._apply("mod", [value, factor], start)
            else:
                operation = linear.divide if sign == "/" else linear.multiply
                result = operation(self.tape, value, factor)
            if result is None:
                raise self.nonlinear(start)
            value = result
        return value

    def _is_function(self, name: str) -> bool:
        return ALIASES.get(name, name) in FUNCTIONS and self._is_free(name)

    def _bare_function(self) -> str:
        """The kind of the next factor, if it is a function with no bracket around its argument."""
        ahead = 0
        while self.peek(ahead).kind in ("+", "-"):
            ahead += 1
        token, after = self.peek(ahead), ahead + 1
        if token.kind == "√" and not ahead:
            return "√" if self.peek(1).kind != "(" else ""
        if not (token.command and self._is_function(token.text)):
            return ""
        if self.peek(after).kind == "^":
            after += 4 if self.peek(after + 1).kind == "(" else 2
        return "name" if self.peek(after).kind != "(" else ""

    def _opens_bars(self, value: Value) -> bool:
        """Whether the next token starts |x|. After a condition, a bar means `or`."""
        if self.kind != "|" or self._in_bars or self.peek(1).kind == "|":
            return False
        if self.peek(-1).kind == "number":
            return not self.peek().gap or not self.peek(1).gap
        if isinstance(value, dict) or (value <= ONE and self.peek(-1).kind == "name"):
            return True
        return not is_condition(self.tape, value)

    def _power(self) -> Value:
        """Signs, then an atom or its root, then an exponent: -x^2 is -(x^2)."""
        self._depth += 1
        if self._depth > MAX_NESTING + 1:
            raise self.error(f"the expression nests deeper than the limit of {MAX_NESTING}.")
        negative = False
        while self.kind in ("+", "-"):
            negative ^= self.take().kind == "-"
        start = self.place
        value = self._named() if self.kind == "name" else self._atom()
        if self.kind == "^":
            self.take()
            value = self._raise(value, self._power(), start)
        self._depth -= 1
        return linear.negative(self.tape, value) if negative else value

    def _raise(self, base: Value, exponent: Value, start: int) -> int:
        if isinstance(base, dict) or isinstance(exponent, dict):
            raise self.nonlinear(start)
        return self.tape.binary("pow", base, exponent)

    def _atom(self) -> Value:
        start = self.place
        if self.kind == "(":
            return self._bracket(single=True)[0]
        kind, text = self.take()[:2]
        if kind == "number":
            if math.isinf(float(text)):
                raise self.error(f"the number {text[:40]} is too large for double precision.")
            return self.tape.constant(float(text))
        if kind == "√":
            return self._apply("sqrt", [self._power()], start)
        if kind != "|":
            raise self.unexpected()
        outer, self._in_bars = self._in_bars, True
        value = self._sum()
        if self.take().kind != "|":
            raise self.error(f"a bar is never closed in {self.since(start)}. Write abs(x) or 'or'.")
        self._in_bars = outer
        return self._apply("abs", [value], start)

    def _bracket(self, *, single: bool = False) -> list[Value]:
        """What the commas separate in the next bracket."""
        start = self.place
        if start not in self._brackets:
            outer, self._in_bars = self._in_bars, False
            self.expect("(")
            values = [self._condition()]
            while self.kind == "," and not single:
                self.take()
                values.append(self._condition())
            self.expect(")")
            self._brackets[start], self._in_bars = (values, self.place), outer
        values, self.place = self._brackets[start]
        return values

    def _named(self) -> Value:
        """A name, together with its arguments if it has any."""
        start, token = self.place, self.take()
        name = token.text
        if name in self._roles.tables:
            if self.kind != "(":
                raise self.error(f"{name!r} is a table. Say where to read it, as in {name}(t).")
            return self._apply(name, self._bracket(), start)
        if self._is_function(name):
            if self.kind == "(" and not (name == "sqrt" and token.command):
                return self._apply(name, self._bracket(), start)
            return self._typeset_function(token, start)
        if name == "frac" and token.command:
            (above,), (below,) = self._bracket(single=True), self._bracket(single=True)
            if (quotient := linear.divide(self.tape, above, below)) is None:
                raise self.nonlinear(start)
            return quotient
        euler = name == "e" and self._is_free(name) and self.kind == "^"
        if euler and (token.command or self.peek(1).kind == "("):
            self.take()
            return self._apply("exp", [self._power()], start)
        value = self._lookup(name)
        if self.kind != "(":
            return value
        timed = name in self._roles.timed or (isinstance(value, dict) and name != "dt")
        if timed and plain(self.tokens, self.place, 3) == [*"(t)"]:
            self.place += 3
            return value
        (argument,) = self._bracket(single=True)
        called = self._roles.call(self.tape, self.tokens[start : self.place], value, argument)
        if called is not None:
            return called
        self.place = start + 1
        return value

    def _typeset_function(self, token: Token, start: int) -> int:
        r"""The forms sin^2(x), \sin x and \sqrt[3]{x}."""
        exponent: Value = ONE
        if token.text == "sqrt" and self.peek().text == "[":
            order = self._bracket(single=True)[0]
            if self.peek().text != "{" or isinstance(order, dict):
                raise self.error(r"write a root as \sqrt{x} or \sqrt[3]{x}.")
            exponent = self.tape.binary("div", ONE, order)
            return self._raise(self._bracket(single=True)[0], exponent, start)
        if self.kind == "^":
            self.take()
            if not self.peek(self.kind == "(").text.isdigit():
                raise self.error(
                    f"the power of {token.text} can be read in two ways. For the inverse function, "
                    f"write its name, such as asin. For a power, write {token.text}(x)^n."
                )
            exponent = self._atom()
        if self.kind != "(" and not token.command:
            raise self.error(f"the function {token.text} needs brackets, as in {token.text}(x).")
        arguments = self._bracket() if self.kind == "(" else [self._power()]
        return self._raise(self._apply(token.text, arguments, start), exponent, start)

    def _apply(self, name: str, arguments: list[Value], start: int) -> int:
        nodes = [argument for argument in arguments if isinstance(argument, int)]
        if len(nodes) < len(arguments):
            raise self.nonlinear(start)
        table = self._roles.tables.get(name) if self.tokens[start].text == name else None
        function = FUNCTIONS[ALIASES.get(name, name)] if table is None else None
        wanted = function.arguments if function else 1
        if len(nodes) != (wanted or max(len(nodes), 2)):
            counts = ("two or more arguments", "one argument", "two arguments", "three arguments")
            raise self.error(f"{name} takes {counts[wanted or 0]}, unlike {self.since(start)}.")
        if function:
            return function.build(self.tape, *nodes)
        return self.tape.table(nodes[0], self._roles.tables[name])

    def _lookup(self, name: str) -> Value:
        if name in self._scope:
            return self._scope[name]
        if name in self._refused:
            raise self.error(self._refused[name])
        if is_differential(name):
            return {name: ONE}
        if name == "t":
            return self.tape.time()
        if name in ("pi", "π"):
            return self.tape.constant(math.pi)
        declared = dict.fromkeys([*self._scope, *self._roles.tables])
        advice = for_unknown(name, self.kind, declared, self._roles.unused)
        raise self.error(f"unknown name {name!r}.{advice}")
