"""A place in the tokens of a statement, and the errors that point to it."""

from __future__ import annotations

from .._base.errors import ModelError
from .tape import Tape, at_line
from .tokens import Token, spell


class Cursor:
    """Reads tokens in order, and keeps the tape's line at that of the last one."""

    def __init__(self, tokens: list[Token], tape: Tape) -> None:
        self.tokens = tokens
        self.tape = tape
        self.place = 0

    @property
    def kind(self) -> str:
        """That of the next token."""
        return self.tokens[self.place].kind

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.place + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.tokens[self.place]
        self.place += 1
        self.tape.line = token.line
        return token

    def expect(self, kind: str) -> None:
        if self.take().kind != kind:
            raise self.unexpected()

    def since(self, start: int) -> str:
        return spell(self.tokens[start : self.place])

    def error(self, message: str) -> ModelError:
        return at_line(self.tape.line, message)

    def nonlinear(self, start: int) -> ModelError:
        return self.error(
            f"{self.since(start)} misuses a differential. An equation must be linear in dt and "
            "dW, as in 'f dt + g dW'."
        )

    def refuse_percentage(self) -> None:
        """In `5% x`, the sign that comes next hardly asks for a remainder."""
        number = self.peek(-1)
        if (
            number.kind == "number"
            and not self.peek().gap
            and (self.peek(1).gap or self.peek(1).kind != "number")
        ):
            raise self.error(
                f"{number.text[:40]}% can be read in two ways. Write a percentage as a fraction, "
                "such as 0.05. For a remainder, put spaces around the %."
            )

    def unexpected(self) -> ModelError:
        """About the token that was taken last."""
        token = self.tokens[self.place - 1]
        context = self.since(max(self.place - 6, 0))
        if token.kind == "end":
            return self.error(
                f"the expression {context} is incomplete. To continue a line, leave a bracket open."
            )
        remedy = {
            ",": " Write decimals with a point.",
            "=": " Write one equation on each line, and close its brackets. To compare, write ==.",
            "'": " A derivative can stand only on the left side.",
            "number": " Put * before a number that multiplies.",
        }.get(token.kind, "")
        return self.error(f"unexpected {token.text[:40]!r} in {context}.{remedy}")


def missing_differential(term: list[Token]) -> ModelError:
    return at_line(
        term[0].line,
        f"the term {spell(term)} has no differential. Multiply it by dt or dW, with brackets "
        "around a sum: (a + b) dt.",
    )
