"""Equations whose parameters are still symbols, and their binding to values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.record import record
from .._base.system import Array, Node, System
from .parser import Value, parse_expression
from .tape import ZERO, Tape
from .tokens import canonical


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
    ) -> System:
        """Substitute `fixed`, and write the noises as `noise_factor` times independent ones.

        Noises that are left without any effect are dropped.
        """
        tape, _, moved = self._bind(variables, fixed)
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
        nodes, kept = tape.extract([*drift, *entries.values()])
        return System(
            variables,
            tuple(self.noises[noise] for noise in active),
            nodes,
            tuple(kept[node] for node in drift),
            tuple((state, active[noise], kept[node]) for (state, noise), node in entries.items()),
            stratonovich,
        )

    def expression(
        self, text: str, variables: tuple[str, ...], fixed: Mapping[str, float]
    ) -> tuple[Node, ...]:
        """A tape over `variables` whose last node is the value of `text`."""
        tape, leaves, moved = self._bind(variables, fixed)
        scope: dict[str, Value] = {canonical(name): node for name, node in leaves.items()}
        scope |= {name: moved[node] for name, node in self.shorthands.items()}
        return tape.extract([parse_expression(text, tape, scope)])[0]

    def _bind(
        self, variables: tuple[str, ...], fixed: Mapping[str, float]
    ) -> tuple[Tape, dict[str, int], list[int]]:
        tape = Tape()
        leaves = {name: tape.constant(value) for name, value in fixed.items()}
        leaves |= {name: tape.variable(i) for i, name in enumerate(variables)}
        symbols = [leaves.get(name, ZERO) for name in self.symbols]  # only unused ones are absent
        return tape, leaves, tape.replay(self.tape, self.lines, symbols)
