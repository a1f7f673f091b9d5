"""What the names in an expression stand for, and how a bracket after one of them is read."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import field

from .._base.record import record
from .linear import Value
from .substitution import rebuild
from .tape import Tape, at_line, operands
from .tokens import Token, is_sum, spell

_TIME, _CURVED, _STATE = 1, 2, 4
"""Flags of a node: it depends on t; it does so other than as a + b t; it depends on a state."""

# A bracket after a declared name such as `exp` looks like a call, whatever is in it. Names such as
# `sign` and `floor` are left out, because they are also plain words for a factor.
_LIKE_CALLS = frozenset((
    "abs", "exp", "log", "ln", "sqrt", "sin", "cos", "tan", "atan", "arctan", "sinh", "cosh",
    "tanh", "min", "max",
))  # fmt: skip


@record
class Roles:
    """What a parser needs to know of the names, apart from their values."""

    states: int = 0
    """How many of the tape's variables are states."""
    timed: Collection[str] = ()
    """The states and the shorthands, which may be written as X(t)."""
    of_time: Collection[str] = ()
    """The shorthands that are defined as f(t) = ..."""
    tables: Mapping[str, int] = field(default_factory=dict)
    """The number of each table."""
    unused: Collection[str] = ()
    """Declared names that the text does not have. An unknown name may be meant for one of them."""
    flags: list[int] = field(default_factory=list)
    """Those of each node of the tape, as far as they have been needed."""

    def call(
        self, tape: Tape, tokens: list[Token], value: Value, argument: Value | None
    ) -> int | None:
        """The node of `name(argument)` if that is a call, or None if it is a product.

        `a(1 - x)` is a product, but `x(t - 1)`, `x[0]` and `f(x)` hardly mean one. `tokens` run
        from the name to the closing bracket, and `value` is the name's.
        """
        name, inside = tokens[0].text, tokens[2:-1]
        like_call = inside[0].text == "t" or len(inside) == 1 or name in _LIKE_CALLS
        if isinstance(argument, int) and not (given := self._flags(tape, argument)) & _STATE:
            own = self._flags(tape, value) if isinstance(value, int) else _STATE
            own = 0 if name in ("t", "dt") and name not in self.timed else own
            declared = name in self.of_time
            if declared and isinstance(value, int) and not own & _STATE:
                if like_call or given == _TIME:
                    return rebuild(tape, value, time=argument)
                remedy = f"name that time in a shorthand, u = ..., and write {name}(u)"
            elif own & _STATE:
                remedy = "there is no form: delays and changes of time are not supported"
            else:
                remedy = f"define it with {name}(t) on the left"
            # A time is linear in t, or one term, or both if the name has no t in it. So the
            # brackets of b(1 + cos(t)) and x(1 - t) stay factors.
            signs = (given == _TIME, bool(given & _TIME) and not is_sum(inside))
            if declared or (any(signs) if own & _TIME else own and all(signs)):
                raise at_line(
                    tape.line,
                    f"{spell(tokens)} can be read in two ways. For a product, write {name}*(...). "
                    f"For {name} at another time, {remedy}.",
                )
        if like_call:
            raise at_line(
                tape.line,
                f"{name!r} is neither a function nor an array. For a product, write {name}*(...).",
            )
        return None

    def _flags(self, tape: Tape, node: int) -> int:
        flags = self.flags
        for step in tape.nodes[len(flags) : node + 1]:
            operation, inner = step[0], [flags[operand] for operand in operands(step)]
            own = inner[0] | inner[-1] if inner else 0
            linear = operation in ("add", "sub", "neg") or (
                operation in ("mul", "div") and 0 in inner[operation == "div" :]
            )
            if operation == "time":
                own = _TIME
            elif operation == "variable" and step[1] < self.states:
                own = _STATE
            elif own & _TIME and not linear:
                own |= _CURVED
            flags.append(own)
        return flags[node]
