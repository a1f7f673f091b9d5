"""Private dataclasses, which are compared by identity and frozen only for the type checker.

Python compiles each generated method on import. With all six, these classes doubled that time.
"""

from __future__ import annotations

import dataclasses
from typing import TypeVar, dataclass_transform

_Class = TypeVar("_Class")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(dataclasses.field,))
def record(cls: type[_Class]) -> type[_Class]:
    cls.__doc__ = cls.__doc__ or cls.__name__  # A missing one is slow to generate too.
    return dataclasses.dataclass(cls, eq=False, repr=False)
