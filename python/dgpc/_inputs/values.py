"""The values and laws given to the names of a model."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from .._base.checks import brief, finite_number
from .._base.errors import ModelError
from .._base.record import record
from .._base.system import Inputs, Source
from .distributions import InputLaw, inputs_of, labels_of
from .from_scipy import is_scipy_law, read_scipy_law
from .from_text import parse_value
from .labels import order_of
from .sources import Atoms


@record
class Block:
    """Names that share one law, independent of every other block."""

    names: tuple[str, ...]
    inputs: Inputs
    label: str

    def without(self, dropped: Collection[str]) -> Block:
        """The marginal law of the other names."""
        rows = [i for i, name in enumerate(self.names) if name not in dropped]
        if len(rows) == len(self.names):
            return self
        mixing = self.inputs.mixing[rows]
        sources: list[Source] = []
        columns: list[int] = []
        start = 0
        for source in self.inputs.sources:
            end = start + width(source)
            if mixing[:, start:end].any():
                sources.append(source)
                columns += range(start, end)
            start = end
        inputs = Inputs(self.inputs.offset[rows], mixing[:, columns], tuple(sources))
        return Block(tuple(self.names[i] for i in rows), inputs, f"marginal of {self.label}")


def width(source: Source) -> int:
    return source.points.shape[1] if isinstance(source, Atoms) else 1


def names_in(key: object, what: str) -> tuple[str, ...]:
    """The names in a key: "u", ("u", "v") or "u, v"."""
    names = key.strip("() ").split(",") if isinstance(key, str) else key
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        raise ModelError(f"A key of {what} is a name or a tuple of names, unlike {brief(key)}.")
    stripped = tuple(name.strip() for name in names)
    if not stripped or not all(stripped):
        raise ModelError(f"The key {brief(key)} of {what} has an empty name.")
    return stripped


def read_value(value: object, what: str) -> tuple[Inputs, str]:
    """The inputs that a number or a law stands for, and its description."""
    try:
        if isinstance(value, str):
            value = parse_value(value)
        if isinstance(value, InputLaw):
            return inputs_of(value), repr(value)
        if is_scipy_law(value):
            return read_scipy_law(value)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        raise ModelError(
            f"{what} must be a number or a law, but is {brief(value)}. For draws from a law, use "
            "Samples(data)."
        )
    if not hasattr(value, "__float__"):
        raise ModelError(f"{what} must be a number or a law, but is {brief(value)}.")
    number = finite_number(value, what)
    return Inputs(np.array([number]), np.zeros((1, 0)), ()), repr(number)


def read_blocks(values: object, what: str) -> list[Block]:
    """The entries of `initial` or `parameters`."""
    if values is None:
        return []
    if not isinstance(values, Mapping):
        raise ModelError(
            f"{what} must be a dict from names to numbers or laws, but is {brief(values)}."
        )
    blocks = []
    for key, value in values.items():
        names = names_in(key, what)
        inputs, label = read_value(value, f"{what}[{key!r}]")
        if len(inputs.offset) != len(names):
            raise ModelError(
                f"{what}[{key!r}] names {len(names)} variable(s), but {label} describes "
                f"{len(inputs.offset)}. A joint law takes a tuple with one name for each."
            )
        try:
            rows = order_of(labels_of(value) or (), names)
        except ModelError as error:
            raise ModelError(f"{what}[{key!r}]: {error}") from None
        inputs = Inputs(inputs.offset[rows], inputs.mixing[rows], inputs.sources)
        blocks.append(Block(names, inputs, label))
    return blocks


def all_names(blocks: Iterable[Block]) -> list[str]:
    return [name for block in blocks for name in block.names]


def fixed_values(blocks: Iterable[Block]) -> dict[str, float]:
    """The names that are not random, point masses included."""
    return {
        name: float(block.inputs.offset[i])
        for block in blocks
        for i, name in enumerate(block.names)
        if not block.inputs.sources or not block.inputs.mixing[i].any()
    }


def join(blocks: Sequence[Block], variables: Sequence[str]) -> Inputs:
    """The inputs of `variables`, with the sources in the order of their first variable."""
    row = {name: i for i, name in enumerate(variables)}
    offset = np.zeros(len(row))
    mixing = np.zeros((len(row), sum(block.inputs.mixing.shape[1] for block in blocks)))
    sources: list[Source] = []
    start = 0
    for block in sorted(blocks, key=lambda block: min(row.get(n, len(row)) for n in block.names)):
        end = start + block.inputs.mixing.shape[1]
        for i, name in enumerate(block.names):
            if name in row:
                offset[row[name]] = block.inputs.offset[i]
                mixing[row[name], start:end] = block.inputs.mixing[i]
        sources += block.inputs.sources
        start = end
    offset.flags.writeable = mixing.flags.writeable = False
    return Inputs(offset, mixing, tuple(sources))
