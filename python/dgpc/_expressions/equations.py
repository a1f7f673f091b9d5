"""Reads a set of equations and shorthands into a `Template`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from .._base.errors import ModelError, did_you_mean
from .parser import BUILT_IN, Parser, Value, is_differential, missing_differential
from .tape import ZERO, Tape, at_line
from .template import Template
from .tokens import Token, canonical, spell, statements


class _Definition(NamedTuple):
    line: int
    right: list[Token]
    derivative: bool
    """Whether the left side is written dx/dt."""


def parse_equations(
    text: str,
    started: Collection[str],
    parameters: Collection[str],
    *,
    stratonovich: bool,
    first_line: int = 1,
) -> Template:
    """`started` are the names with an initial value, which tell `dx = 0` from `delta = 0`."""
    spelling = {canonical(name): name for name in (*started, *parameters)}
    if "dt" in spelling:
        raise ModelError("'dt' is the differential of time and cannot take a value. Rename it.")
    definitions = _definitions(text, first_line)
    states = _find_states(definitions, {canonical(name) for name in started}, spelling)
    shorthands = {left: entry for left, entry in definitions.items() if left not in states}
    symbols = list(dict.fromkeys([*states.values(), *spelling]))

    tape = Tape()
    scope: dict[str, Value] = {name: tape.variable(i) for i, name in enumerate(symbols)}
    for left, entry in shorthands.items():
        if left in scope or left == "dt":
            raise at_line(entry.line, f"{left!r} already has a meaning. Rename the shorthand.")
    known = {*scope, *shorthands}
    timed = {*states.values(), *shorthands}
    for entry in definitions.values():
        entry.right[:] = _drop_time_arguments(_separate(entry.right, known), timed)

    refused = {
        left: f"{left} is the change of the state {name!r}, and cannot stand on a right side. "
        "Write out its terms, or give the noise another name."
        for left, name in states.items()
    }
    if not stratonovich:
        refused["∘"] = "∘ marks a Stratonovich integral. Set calculus to 'stratonovich'."
    for left in _in_order_of_use(shorthands):
        scope[left] = Parser(shorthands[left].right, tape, scope, refused).parse()

    drift: list[int] = []
    diffusion: list[tuple[int, str, int]] = []
    for state, left in enumerate(states):
        _, right, derivative = definitions[left]
        parser = Parser(right, tape, scope, refused)
        terms = {"dt": parser.plain()} if derivative else parser.parse()
        if isinstance(terms, int):
            if terms != ZERO:
                raise missing_differential(right)
            terms = {}
        drift.append(terms.get("dt", ZERO))
        diffusion += [(state, noise, node) for noise, node in terms.items() if noise != "dt"]

    noises = sorted({noise for _, noise, _ in diffusion}, key=_natural)
    column = {noise: i for i, noise in enumerate(noises)}
    return Template.from_tape(
        tape,
        symbols=[spelling.get(name, name) for name in symbols],
        noises=noises,
        drift=drift,
        diffusion=[(state, column[noise], node) for state, noise, node in diffusion],
        shorthands={left: node for left in shorthands if isinstance(node := scope[left], int)},
        text=text,
    )


def _natural(name: str) -> tuple[list[int | str], str]:
    """Sorts dW2 before dW10."""
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name


def _definitions(text: str, first_line: int) -> dict[str, _Definition]:
    """The statements, by the name on their left."""
    found: dict[str, _Definition] = {}
    for tokens in statements(text, first_line):
        kind, left, line = tokens[0]
        cut = next((i for i, token in enumerate(tokens) if token.kind == "="), 0)
        between = [token.text for token in tokens[1:cut]]
        derivative = between[-2:] == ["/", "dt"] and left.startswith("d") and left != "d"
        if not cut or kind != "name" or between[: -2 if derivative else None] not in ([], [*"(t)"]):
            raise at_line(
                line,
                f"expected 'dx = ...' or 'name = ...', but found {spell(tokens)}."
                + ("" if cut else " To continue a line, leave a bracket open."),
            )
        if left in found:
            raise at_line(line, f"{left} is already defined on line {found[left].line}.")
        found[left] = _Definition(line, tokens[cut + 1 :], derivative)
    return found


def _find_states(
    definitions: dict[str, _Definition], started: set[str], declared: Collection[str]
) -> dict[str, str]:
    """The name of each state, by the left side of its equation."""
    used = {token.text for entry in definitions.values() for token in entry.right}
    states = {}
    for left, (line, right, derivative) in definitions.items():
        name = left[1:]
        if not left.startswith("d") or not name or left == "dt":
            continue
        moves = any(is_differential(word) and word not in declared for _, word, _ in right)
        orphan = name in used and name not in declared and name not in definitions
        if name in started or derivative or (left not in used and (moves or orphan)):
            if name[0].isdigit():
                raise at_line(line, f"{name!r} cannot name a state. Start it with a letter.")
            if name not in declared:
                spare = [other for other in started if f"d{other}" not in definitions]
                hint = did_you_mean(name, spare).replace("Did you mean", "Is it misspelt as")
                raise at_line(
                    line,
                    f"the state {name!r} has no initial value."
                    + (hint or " Give it a number or a law in initial."),
                )
            states[left] = name
    if not states:
        raise ModelError("There is no equation. Write one for each state: 'dx = -x dt + dW'.")
    return states


def _drop_time_arguments(tokens: list[Token], timed: set[str]) -> Iterator[Token]:
    """Reads X(t) as X, for states, shorthands and noises."""
    skip_to = 0
    for i, token in enumerate(tokens):
        if i < skip_to:
            continue
        yield token
        if (
            token.kind == "name"
            and tokens[i + 1].kind == "("
            and (token.text in timed or token.text.startswith("dW"))
            and [later.text for later in tokens[i + 1 : i + 4]] == [*"(t)"]
        ):
            skip_to = i + 4


def _separate(tokens: list[Token], known: set[str]) -> list[Token]:
    """Splits names that print runs together, such as σSdW and xdt."""
    result = []
    for token in tokens:
        word = token.text
        if token.kind != "name" or word in known or word in BUILT_IN or is_differential(word):
            result.append(token)
        else:
            result += [token._replace(text=part) for part in _factors(word, known)]
    return result


def _factors(word: str, known: set[str]) -> list[str]:
    """The one way to read `word` as known names, or else the word itself.

    Latin names are split only from a differential, since `bv` may be a slip for `b_v`.
    """
    match = re.fullmatch(r"(.+?)(dt|dW.*)?", word)
    head, tail = (match[1], [match[2]] if match[2] else []) if match else (word, [])
    if head in known:
        return [head, *tail]
    if head.isascii() or any(f"{head[:i]}_{head[i:]}" in known for i in range(len(head))):
        return [word]
    readings: list[list[list[str]]] = [[[]]]
    for end in range(1, len(head) + 1):
        parts = [(start, head[start:end]) for start in range(end)]
        readings.append(
            [
                [*before, part]
                for start, part in parts
                if part in known or part in ("t", "π")
                for before in readings[start]
            ][:2]
        )
    return [*readings[-1][0], *tail] if len(readings[-1]) == 1 else [word]


def _in_order_of_use(shorthands: dict[str, _Definition]) -> list[str]:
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
