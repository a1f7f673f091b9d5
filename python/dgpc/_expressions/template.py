"""Equations whose parameters are still symbols, and their binding to values."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from .._base.checks import brief
from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Array, Node, Series, System
from .boundary import Condition, as_boundary
from .functions import interpolate
from .linear import Value
from .parser import parse_expression
from .scope import Roles
from .substitution import ancestors, rebuild
from .tape import ZERO, Tape
from .tokens import canonical

_NOTHING: Node = ("constant", 0, 0, 0.0)


@record
class Template:
    """What text and traced functions both become. The fields mirror those of `System`."""

    symbols: tuple[str, ...]
    """The variables of the tape: the states, then every other declared name."""
    noises: tuple[str, ...]
    tape: tuple[Node, ...]
    lines: tuple[int, ...]
    """The line of each node, or 0."""
    drift: tuple[int, ...]
    diffusion: tuple[tuple[int, int, int], ...]
    shorthands: Mapping[str, int]
    text: str
    """The equations as they were written. Empty for traced functions."""
    tables: tuple[tuple[str, Series], ...] = ()
    """Each with its name, which is also among the symbols. That of an np.interp is empty."""

    @classmethod
    def from_tape(
        cls,
        tape: Tape,
        *,
        symbols: Sequence[str],
        noises: Sequence[str],
        drift: Sequence[int],
        diffusion: Sequence[tuple[int, int, int]],
        shorthands: Mapping[str, int],
        text: str,
        tables: Sequence[tuple[str, Series]],
    ) -> Template:
        nodes, moved = tape.extract(
            [*drift, *(entry[2] for entry in diffusion), *shorthands.values()]
        )
        return cls(
            tuple(symbols),
            tuple(noises),
            nodes,
            tuple(tape.lines[old] for old in moved),
            tuple(moved[node] for node in drift),
            tuple((state, noise, moved[node]) for state, noise, node in diffusion),
            {name: moved[node] for name, node in shorthands.items()},
            text,
            tuple(tables),
        )

    @property
    def states(self) -> tuple[str, ...]:
        return self.symbols[: len(self.drift)]

    def used_symbols(self) -> set[str]:
        return {self.symbols[a] for operation, a, _, _ in self.tape if operation == "variable"}

    def system(
        self,
        variables: tuple[str, ...],
        fixed: Mapping[str, float],
        noise_factor: Array | None,
        stratonovich: bool,
        conditions: Sequence[Condition] = (),
        watched: Sequence[str] = (),
    ) -> System:
        """Substitute `fixed`, and write the noises as `noise_factor` times independent ones.

        Noises that are left without any effect are dropped.
        """
        tape, leaves, moved = self._bind(variables, fixed)
        read, boundaries, expected = self._reader(tape, leaves, moved), [], []
        for each in conditions:
            with about(f"{each.keyword} = {brief(each.text)}"):
                boundaries.append(as_boundary(tape, read(each.text), each, self.states))
        for text in watched:
            with about(brief(text)):
                expected.append(read(text))
        entries: dict[tuple[int, int], int] = {}
        for state, noise, node in self.diffusion:
            if noise_factor is None:
                entries[state, noise] = moved[node]
                continue
            for column in np.flatnonzero(noise_factor[noise]).tolist():
                weight = tape.constant(float(noise_factor[noise, column]))
                term = tape.binary("mul", weight, moved[node])
                entries[state, column] = tape.binary(
                    "add", entries.get((state, column), ZERO), term
                )
        entries = {place: node for place, node in sorted(entries.items()) if node != ZERO}
        active = {noise: i for i, noise in enumerate(sorted({noise for _, noise in entries}))}
        drift = [moved[node] for node in self.drift]
        levels = [each.level for each in boundaries]
        nodes, kept = tape.extract([*drift, *entries.values(), *levels, *expected])
        return System(
            variables,
            tuple(self.noises[noise] for noise in active),
            nodes,
            tuple(kept[node] for node in drift),
            tuple((state, active[noise], kept[node]) for (state, noise), node in entries.items()),
            stratonovich,
            tuple(series for _, series in self.tables),
            tuple(dataclasses.replace(each, level=kept[each.level]) for each in boundaries),
            tuple(kept[node] for node in expected),
        )

    def expression(
        self, text: str, variables: tuple[str, ...], fixed: Mapping[str, float]
    ) -> tuple[Node, ...]:
        """A tape over `variables` whose last node is the value of `text`. It reads no tables."""
        tape, leaves, moved = self._bind(variables, fixed)
        root = self._reader(tape, leaves, moved)(text)

        def write_out(x: int, number: int) -> int:
            series = self.tables[number][1]
            knots, values = ([*map(tape.constant, row)] for row in (series.times, series.values))
            return interpolate(tape, x, knots, values, held=series.held)

        return tape.extract([rebuild(tape, root, table=write_out) if self.tables else root])[0]

    def _reader(
        self, tape: Tape, leaves: Mapping[str, int], moved: Sequence[int]
    ) -> Callable[[str], int]:
        """A function from an expression in the model's names to its node on a bound tape."""
        scope: dict[str, Value] = {canonical(name): node for name, node in leaves.items()}
        scope |= {name: moved[node] for name, node in self.shorthands.items()}
        timed = {*map(canonical, self.states), *self.shorthands}
        numbers = {canonical(name): i for i, (name, _) in enumerate(self.tables) if name}
        roles = Roles(len(self.states), timed, tables=numbers, unused=list(scope))
        return lambda text: parse_expression(text, tape, scope, roles)

    def _bind(
        self, variables: tuple[str, ...], fixed: Mapping[str, float]
    ) -> tuple[Tape, dict[str, int], list[int]]:
        tape = Tape()
        leaves = {name: tape.constant(value) for name, value in fixed.items()}
        leaves |= {name: tape.variable(i) for i, name in enumerate(variables)}
        symbols = [leaves.get(name, ZERO) for name in self.symbols]  # only unused ones are absent
        try:
            return tape, leaves, tape.replay(self.tape, self.lines, symbols)
        except ModelError:
            return tape, leaves, tape.replay(self._chosen(tape, symbols), self.lines, symbols)

    def _chosen(self, tape: Tape, symbols: Sequence[int]) -> list[Node]:
        """The nodes, without the branches that the parameters rule out.

        In where(k > 0, 1/k, 0) with k = 0, the division is no fault.
        """
        nodes = list(self.tape)
        for number, (operation, condition, _, _) in enumerate(self.tape):
            with contextlib.suppress(ModelError):
                if operation == "gate":
                    moved = tape.replay(_only(nodes, [condition]), self.lines, symbols)
                    nodes[number] = _NOTHING if moved[condition] == ZERO else nodes[number]
        noise = (node for _, _, node in self.diffusion)
        return _only(nodes, [*self.drift, *noise, *self.shorthands.values()])


@contextlib.contextmanager
def about(what: str) -> Iterator[None]:
    """Makes errors say which expression they are about."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"In {what}: {error}") from None


def _only(nodes: Sequence[Node], roots: Iterable[int]) -> list[Node]:
    """The nodes in their places, with 0 for those that `roots` do not depend on."""
    kept = ancestors(nodes, roots)
    return [node if number in kept else _NOTHING for number, node in enumerate(nodes)]
