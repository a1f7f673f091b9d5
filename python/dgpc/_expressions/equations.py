"""Reads a set of equations and shorthands into a `Template`."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from .._base.errors import ModelError, did_you_mean
from .._base.system import Series
from . import linear
from .cursor import missing_differential
from .linear import Value
from .parser import Parser
from .scope import Roles
from .sides import Statement, read_statement, refuse_open_condition
from .spelling import Spelling, is_differential, label_noises, plain
from .tape import ONE, ZERO, Tape, at_line
from .template import Template
from .tokens import Token, canonical, statements


def parse_equations(
    text: str,
    started: Collection[str],
    parameters: Collection[str],
    tables: Mapping[str, Series],
    *,
    stratonovich: bool,
    first_line: int = 1,
) -> tuple[Template, list[str]]:
    """The template, and the declared names that the text does not have.

    `started` are the names with an initial value, which tell `dx = 0` from `delta = 0`.
    """
    written = {canonical(name): name for name in (*started, *parameters, *tables)}
    if "dt" in written:
        raise ModelError("'dt' is the differential of time and cannot take a value. Rename it.")
    starts = {canonical(name) for name in started}
    definitions, flat = _definitions(list(statements(text, first_line)), starts, written)
    states = _find_states(definitions, starts, written)
    shorthands = {left: entry for left, entry in definitions.items() if left not in states}
    for left, entry in shorthands.items():
        if left in written or left == "dt":
            raise at_line(entry.line, f"{left!r} already has a meaning. Rename the shorthand.")

    symbols = list(dict.fromkeys([*states.values(), *written]))
    numbers = {canonical(name): i for i, name in enumerate(tables)}
    timed = {*states.values(), *shorthands}
    _respell(definitions, states, {*symbols, *shorthands}, {*timed, *numbers}, flat)
    used = {token.text for entry in definitions.values() for token in (*entry.left, *entry.right)}
    unused = [name for name in symbols[len(states) :] if name not in used]
    of_time = {left for left, entry in shorthands.items() if entry.of_time and "t" not in written}
    roles = Roles(len(states), timed, of_time, numbers, unused)

    tape = Tape()
    scope: dict[str, Value] = {
        name: tape.variable(i) for i, name in enumerate(symbols) if name not in numbers
    }
    refused = _refusals(states, written, stratonovich)
    for left in _in_order_of_use(shorthands):
        scope[left] = Parser(shorthands[left].right, tape, scope, refused, roles).parse()

    drift: list[int] = []
    diffusion: list[tuple[int, str, int]] = []
    for state, left in enumerate(states):
        terms = _solve(definitions[left], tape, scope, refused, roles)
        drift.append(terms.get("dt", ZERO))
        diffusion += [(state, noise, node) for noise, node in terms.items() if noise != "dt"]

    noises = sorted({noise for _, noise, _ in diffusion}, key=_natural)
    column = {noise: i for i, noise in enumerate(noises)}
    template = Template.from_tape(
        tape,
        symbols=[written.get(name, name) for name in symbols],
        noises=noises,
        drift=drift,
        diffusion=[(state, column[noise], node) for state, noise, node in diffusion],
        shorthands={left: node for left in shorthands if isinstance(node := scope[left], int)},
        text=text,
        tables=list(tables.items()),
    )
    return template, [written[name] for name in unused]


def _solve(
    entry: Statement, tape: Tape, scope: dict[str, Value], refused: Mapping[str, str], roles: Roles
) -> dict[str, int]:
    """The node that multiplies dt and each noise, once the state's differential stands alone."""
    refuse_open_condition(entry.right)
    right = Parser(entry.right, tape, scope, refused, roles).parse()
    left: Value = {entry.name: ONE}
    if entry.left:
        outer = scope.pop(entry.name, None)  # A parameter may be called dx too.
        scope[entry.name] = left
        left = Parser(entry.left, tape, scope, refused, roles).parse()
        del scope[entry.name]
        scope |= {} if outer is None else {entry.name: outer}
    if isinstance(left, dict) and linear.is_rate(left):
        if isinstance(right, dict) and not linear.is_rate(right):
            raise at_line(
                entry.line,
                f"the differential {next(iter(right))} has no meaning here. Write "
                f"'{entry.name} = f dt + g dW', or '{entry.name}/dt = f + g dW/dt'.",
            )
        left, right = linear.times_dt(left), linear.times_dt(right)
    if right != ZERO and (isinstance(right, int) or linear.is_rate(right)):
        raise missing_differential(entry.right)
    others = dict(left) if isinstance(left, dict) else {}
    factor = others.pop(entry.name, ZERO)
    if factor == ZERO:
        raise at_line(entry.line, f"{entry.name} drops out of the left side. Check its factor.")
    terms = dict(right) if isinstance(right, dict) else {}
    linear.accumulate(tape, terms, "sub", others)
    return {name: tape.binary("div", node, factor) for name, node in terms.items()}


def _refusals(
    states: Mapping[str, str], declared: Collection[str], stratonovich: bool
) -> dict[str, str]:
    """The reason for each name that would be misread as a noise."""
    refused = {
        f"d{name}": f"d{name} can be read in two ways. For a product, write d*{name}. For a "
        "noise, write dW."
        for name in declared
        if "d" in declared and name != "t" and name[0] != "W" and is_differential(f"d{name}")
    }
    for left, name in states.items():
        marked = (f"d{name}{mark}" for mark in ("", "_t", "t") if name[0] != "W")
        for word in (left, *marked):
            refused[word] = (
                f"{word} is the change of the state {name!r}, and cannot stand on a right side. "
                "Write out its terms, or give the noise another name."
            )
    refused.pop("dt", None)
    if not stratonovich:
        refused["∘"] = "∘ marks a Stratonovich integral. Set calculus to 'stratonovich'."
    return refused


def _natural(name: str) -> tuple[list[int | str], str]:
    """Sorts dW2 before dW10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _definitions(
    found: list[list[Token]], started: set[str], declared: Collection[str]
) -> tuple[dict[str, Statement], set[str]]:
    """The statements by the name that they define, and the states that are written as Xt.

    If X has an initial value, then dX_t and dXt define dX.
    """
    simple = {t[0].text for t in found if t[1].kind == "=" or plain(t, 1, 4) == [*"(t)="]}
    shorthands = {name for name in simple if name[:1] != "d" or len(name) == 1}
    spelling = Spelling({*declared, *shorthands}, started, started)
    entries = [read_statement(tokens, spelling, {*declared, *shorthands}) for tokens in found]
    names = {entry.name for entry in entries}
    used = {token.text for entry in entries for token in entry.right}
    definitions: dict[str, Statement] = {}
    flat = set()
    for entry in entries:
        left = entry.name
        state = spelling.name(left[1:]) if left[0] == "d" and left[1:] else None
        is_shorthand = not entry.left and (left in used or f"d{state}" in names)
        if state in started and not is_shorthand:
            flat |= {left[1:-1]} if left == f"d{state}t" else set()
            tokens = [t._replace(text=f"d{state}") if t.text == left else t for t in entry.left]
            entry = entry._replace(name=f"d{state}", left=tokens)
        if entry.name in definitions:
            line = definitions[entry.name].line
            raise at_line(entry.line, f"{entry.name} is already defined on line {line}.")
        definitions[entry.name] = entry
    return definitions, flat


def _respell(
    definitions: dict[str, Statement],
    states: Collection[str],
    known: set[str],
    timed: set[str],
    flat: set[str],
) -> None:
    """Rewrite the sides of each statement in the model's own names."""
    spelling = Spelling(known, timed, flat)
    on_left = Spelling({*known, *states}, timed, flat)
    for entry in definitions.values():
        entry.left[:] = on_left.respell(entry.left)
        entry.right[:] = spelling.respell(entry.right)
    sides = [side for entry in definitions.values() for side in (entry.left, entry.right)]
    label_noises(sides, {*known, *states})


def _find_states(
    definitions: dict[str, Statement], started: set[str], declared: Collection[str]
) -> dict[str, str]:
    """The name of each state, by its differential."""
    used = {token.text for entry in definitions.values() for token in entry.right}
    states = {}
    for left, entry in definitions.items():
        name = left[1:]
        if not left.startswith("d") or not name or left == "dt":
            continue
        words = (token.text for token in entry.right if token.text not in declared)
        moves = any(is_differential(w) and (w[1] in "tW" or w not in definitions) for w in words)
        orphan = name in used and name not in declared and name not in definitions
        if name in started or entry.left or (left not in used and (moves or orphan)):
            if name[0].isdigit():
                raise at_line(entry.line, f"{name!r} cannot name a state. Start it with a letter.")
            if name not in declared:
                spare = [other for other in started if f"d{other}" not in definitions]
                hint = did_you_mean(name, spare).replace("Did you mean", "Is it misspelt as")
                raise at_line(
                    entry.line,
                    f"the state {name!r} has no initial value."
                    + (hint or " Give it a number or a law in initial."),
                )
            states[left] = name
    if not states:
        raise ModelError("There is no equation. Write one for each state: 'dx = -x dt + dW'.")
    return states


def _in_order_of_use(shorthands: dict[str, Statement]) -> list[str]:
    """The shorthands, each after those that it uses."""
    if not shorthands:
        return []
    import graphlib

    uses = {
        left: [token.text for token in entry.right if token.text in shorthands]
        for left, entry in shorthands.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        name = error.args[1][0]
        raise at_line(
            shorthands[name].line,
            f"the shorthand {name!r} is defined in terms of itself. "
            f"The equation of a state reads 'd{name} = ...'.",
        ) from None
