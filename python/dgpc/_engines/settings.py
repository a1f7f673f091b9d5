"""The base of the public classes that hold an engine's settings, and the checks of their values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from .._base.checks import brief, positive_number, whole_number
from .._base.errors import ModelError, did_you_mean

Check = Callable[[Any, str], object]
"""Takes a value and the name of its setting. It returns the value to keep, or raises ModelError."""


def whole(low: int, high: int) -> Check:
    return lambda value, name: whole_number(value, name, low, high)


def degrees(value: Any, name: str) -> object:
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        raise ModelError(f"{name} must be a list of degrees, but is {brief(value)}.")
    return tuple(whole_number(limit, f"Each of {name}", 1, 100) for limit in value)


def one_of(*choices: object) -> Check:
    def check(value: Any, name: str) -> object:
        is_text = isinstance(choices[0], str)
        if isinstance(value, str) != is_text or value not in choices:
            wanted = " or ".join(map(repr, choices))
            hint = did_you_mean(value, map(str, choices)) if is_text else ""
            raise ModelError(f"{name} must be {wanted}, but is {brief(value)}.{hint}")
        return choices[choices.index(value)]

    return check


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Method:
    """Checked when made, and shown without the rarer settings that are at their defaults."""

    _checks: ClassVar[Mapping[str, Check]] = {}
    """By the name of the setting. Any other must be a positive number."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not field.default:
                check = self._checks.get(field.name, positive_number)
                object.__setattr__(self, field.name, check(value, field.name))

    def __repr__(self) -> str:
        values = [(field, getattr(self, field.name)) for field in dataclasses.fields(self)]
        shown = [f"{f.name}={x!r}" for f, x in values if not f.kw_only or x != f.default]
        return f"{type(self).__name__}({', '.join(shown)})"


def changed(method: Method, settings: Mapping[str, Any]) -> Method:
    """A copy with other settings. They are not checked, since that would slow small solves."""
    copy = object.__new__(type(method))
    vars(copy).update(vars(method), **settings)
    return copy
