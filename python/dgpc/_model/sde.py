"""The model: equations together with their parameters and initial values."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from .._base.checks import brief
from .._base.container import VERSION
from .._base.errors import ModelError, did_you_mean
from .._base.facade import Facade, continuable, inside
from .._expressions.equations import parse_equations
from .._expressions.table import describe, split_tables
from .._expressions.tape import at_line
from .._inputs.values import Block, all_names, read_blocks
from .boundaries import read_conditions
from .correlation import noise_factor
from .definition import Definition, check_roles, is_result, named_in
from .model import Model
from .replacement import replaced
from .unused import warn_of_unused

_SHOWN = 12


class SDE(Facade[Model]):
    """A system of stochastic differential equations. It is immutable and can be pickled.

    Args:
        equations: One equation on each line, such as ``"dx = -b*x dt + 0.5 dW"``.
        initial: A number or a law for each state. A joint law takes a tuple of names as its key.
            A `Law` from an earlier solve continues that run from its own time.
        parameters: A number, a law or a `Table` for each other name in the equations.
        calculus: ``"ito"`` or ``"stratonovich"``.
        noise_correlation: A dict such as ``{("dW1", "dW2"): -0.7}``, a matrix in the order of the
            noises' names, or one number for two noises. By default they are independent.
        absorb: Where a path stops, as a condition such as ``"x >= 1"``, or a dict of named ones.
            A condition compares one state with a function of ``t`` and the parameters.
        reflect: Likewise, the side that a state cannot enter, such as ``"x <= 0"``.

    Raises:
        ModelError: If any of these is invalid.
    """

    def __init__(
        self,
        equations: str,
        *,
        initial: object,
        parameters: Mapping[Any, object] | None = None,
        calculus: str = "ito",
        noise_correlation: object = None,
        absorb: str | Mapping[str, str] | None = None,
        reflect: str | Mapping[str, str] | None = None,
    ) -> None:
        definition, unused = _from_text(equations, initial, parameters, calculus, noise_correlation)
        definition, unused = _bounded(definition, unused, absorb, reflect)
        self._adopt(definition)
        warn_of_unused(unused, definition.blocks)

    @classmethod
    def from_functions(
        cls,
        drift: Callable[..., object],
        diffusion: Callable[..., object] | None,
        *,
        initial: object,
        parameters: Mapping[Any, object] | None = None,
        calculus: str = "ito",
        noise_correlation: object = None,
        names: Sequence[str] | None = None,
        absorb: str | Mapping[str, str] | None = None,
        reflect: str | Mapping[str, str] | None = None,
    ) -> SDE:
        """A model from ``drift(t, x)`` and ``diffusion(t, x)``, written with NumPy functions.

        Each is called with symbols in the array `x`, so it chooses with ``np.where`` and not with
        ``if``. It is then called at a few numbers, to check what was recorded. With `parameters`,
        they take a third argument `p` and read ``p.b`` or ``p["b"]``.

        `diffusion` returns a matrix of states by noises, or a vector that gives each state a
        noise of its own. It is None for a model without noise.

        `initial` is a dict, whose keys name the states in order, or else a sequence, a number or
        a law. The states are then called `names`, by default x0, x1, ... The conditions
        `absorb` and `reflect` are text in those names.
        """
        from .from_functions import name_states, trace

        stratonovich = _is_stratonovich(calculus)
        parameters, tables = split_tables(parameters)
        given = read_blocks(parameters, "parameters")
        states, initial = name_states(initial, names, all_names(given))
        start, started = _read_initial(initial)
        declared = [*all_names([*given, *started]), *(() if start is None else start.variables)]
        typical = {
            name: float(offset)
            for block in (*started, *given)
            for name, offset in zip(block.names, block.inputs.offset, strict=True)
        }
        template, unused = trace(drift, diffusion, states, declared, tables, typical)
        check_roles(template, started, given)
        factor = noise_factor(noise_correlation, template.noises)
        definition = Definition(template, (*started, *given), start, factor, stratonovich)
        definition, unused = _bounded(definition, _among(unused, given, tables), absorb, reflect)
        model = cls._of(definition)
        warn_of_unused(unused, given)
        return model

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> SDE:
        """A model from a TOML file, whose ``[solve]`` table gives `solve` its defaults."""
        from .from_file import read_model_file

        file = read_model_file(path)
        try:
            definition, unused = _from_text(
                file.equations,
                file.initial,
                file.parameters,
                file.calculus,
                file.noise_correlation,
                file.first_line,
                file.lines,
            )
            definition, unused = _bounded(definition, unused, file.absorb, file.reflect)
            definition = dataclasses.replace(definition, defaults=file.defaults, files=file.files)
            model = cls._of(definition)
        except ModelError as error:
            raise ModelError(f"{os.fspath(path)}: {error}") from None
        asked = named_in(file.defaults.get("expect", ()), unused)
        unused = [name for name in unused if name not in asked]
        warn_of_unused(unused, definition.blocks, f"{os.fspath(path)}: ")
        return model

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order in which they were given."""
        return self._inside.names

    def replace(
        self,
        *,
        parameters: Mapping[Any, object] | None = None,
        initial: object = None,
        absorb: str | Mapping[str, str] | None = None,
        reflect: str | Mapping[str, str] | None = None,
    ) -> SDE:
        """A new model in which these values override the present ones.

        `absorb` and `reflect` each replace all boundaries of their kind, and ``{}`` leaves none.
        """
        old = self._inside.definition
        kept = [{c.name: c.text for c in old.conditions if c.absorbs == k} for k in (True, False)]
        absorb, reflect = (
            kept[0] if absorb is None else absorb,
            kept[1] if reflect is None else reflect,
        )
        old = dataclasses.replace(old, conditions=read_conditions(absorb, reflect))
        if initial is not None and not isinstance(initial, Mapping) and not old.template.text:
            from .from_functions import name_states

            initial = name_states(initial, self.names, ())[1]
        start, started = _read_initial(initial)
        return self._of(replaced(old, parameters, started, start))

    def __repr__(self) -> str:
        definition, system = self._inside.definition, self._inside.system
        counts = [_count(len(self.names), "state"), _count(len(system.noises), "noise")]
        counts.append("Stratonovich" if system.stratonovich else "Itô")
        if definition.noise_factor is not None:
            counts.append("correlated")
        equations = [line.strip() for line in definition.template.text.splitlines() if line.strip()]
        values = [
            f"{', '.join(f'{n}(0)' if n in self.names else n for n in block.names)} "
            f"{'~' if block.inputs.sources else '='} {block.label}"
            for block in definition.blocks[: _SHOWN + 1]
        ]
        values += [
            f"{name} = {describe(rows)}" for name, rows in definition.template.tables if name
        ]
        bounds = [
            f"{c.keyword}s where {c.text.strip()}" + f" ({c.name})" * (c.name != c.text.strip())
            for c in definition.conditions
        ]
        lines = [*_first(equations or ["traced from functions"]), *_first(bounds), *_first(values)]
        if definition.start is not None:
            lines.append(f"continues from t = {definition.start.t:g}")
        return "\n  ".join([f"SDE: {', '.join(counts)}", *lines])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("An SDE is immutable. Use model.replace(...) for other values.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> tuple[Any, ...]:
        from .as_data import to_data

        definition = self._inside.definition
        start = None if definition.start is None else continuable(definition.start)
        return VERSION, *to_data(definition, live=True), start

    def __setstate__(self, state: Any) -> None:
        from .as_data import from_data

        if isinstance(state, dict):  # The first release pickled its private records.
            start = _read_initial(state["_start"])[0]
            self._adopt(dataclasses.replace(state["_definition"], start=start))
        else:
            self._adopt(from_data(state[1], state[2], _read_initial(state[3])[0]))

    @classmethod
    def _of(cls, definition: Definition) -> SDE:
        model = cls.__new__(cls)
        model._adopt(definition)
        return model

    def _adopt(self, definition: Definition) -> None:
        vars(self).update(_inside=Model(definition))


def with_defaults(model: SDE, defaults: Mapping[str, Any]) -> SDE:
    """The model with other defaults for the options of `solve`."""
    return model._of(dataclasses.replace(inside(model).definition, defaults=defaults))


def _from_text(
    equations: object,
    initial: object,
    parameters: object,
    calculus: object,
    noise_correlation: object,
    first_line: int = 1,
    lines: Mapping[str, int] | None = None,
) -> tuple[Definition, list[str]]:
    """The definition, and the parameters that no equation uses."""
    if isinstance(equations, list | tuple) and all(isinstance(line, str) for line in equations):
        equations = "\n".join(equations)
    if not isinstance(equations, str):
        raise ModelError(
            f"The equations must be text such as 'dx = -x dt + dW', but are {brief(equations)}. "
            "SDE.from_file reads a file, and SDE.from_functions takes functions."
        )
    if equations.endswith(".toml") and "=" not in equations:
        raise ModelError(f"To read the file {brief(equations)}, use SDE.from_file.")
    with _placed(lines, "calculus"):
        stratonovich = _is_stratonovich(calculus)
    start, started = _read_initial(initial)
    parameters, tables = split_tables(parameters)
    given = read_blocks(parameters, "parameters")
    joint = [block for block in given if len(block.names) > 1]
    template, unused = parse_equations(
        equations,
        [*all_names([*started, *joint]), *(() if start is None else start.variables)],
        all_names(given),
        tables,
        stratonovich=stratonovich,
        first_line=first_line,
    )
    check_roles(template, started, given, lines)
    with _placed(lines, "noise_correlation"):
        factor = noise_factor(noise_correlation, template.noises)
    definition = Definition(template, (*started, *given), start, factor, stratonovich)
    return definition, _among(unused, given, tables)


def _bounded(
    definition: Definition, unused: list[str], absorb: object, reflect: object
) -> tuple[Definition, list[str]]:
    """The definition with these boundaries, and the parameters that are still unused."""
    conditions = read_conditions(absorb, reflect)
    used = named_in([each.text for each in conditions], unused)
    unused = [name for name in unused if name not in used]
    return dataclasses.replace(definition, conditions=conditions), unused


def _among(names: list[str], given: list[Block], tables: Mapping[str, object]) -> list[str]:
    """The names that were given as parameters, and do not just come with a continued law."""
    parameters = {*all_names(given), *tables}
    return [name for name in names if name in parameters]


@contextlib.contextmanager
def _placed(lines: Mapping[str, int] | None, setting: str) -> Iterator[None]:
    """Adds the line of a model file's `setting` to errors."""
    try:
        yield
    except ModelError as error:
        raise at_line((lines or {}).get(setting, 0), str(error)) from None


def _read_initial(initial: object) -> tuple[Any, list[Block]]:
    return (inside(initial), []) if is_result(initial) else (None, read_blocks(initial, "initial"))


def _is_stratonovich(calculus: object) -> bool:
    known = ("ito", "stratonovich")
    name = str(calculus).strip().lower().replace("ô", "o").replace("ō", "o")
    if name not in known:
        raise ModelError(
            f"calculus must be 'ito' or 'stratonovich', but is {brief(calculus)}."
            + did_you_mean(name, known)
        )
    return name == "stratonovich"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _first(lines: list[str]) -> list[str]:
    shown = [line if len(line) <= 96 else line[:93] + "..." for line in lines[:_SHOWN]]
    return shown + ["..."] * (len(lines) > _SHOWN)
