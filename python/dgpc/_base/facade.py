"""The public classes are thin fronts for plain records, on which the rest of dgpc works."""

from __future__ import annotations

from typing import Any, Generic, TypeVar

_Inside = TypeVar("_Inside")


class Facade(Generic[_Inside]):
    """A public object. Its record is hidden, so that the record may change between releases."""

    _inside: _Inside


class Continuable(Facade[Any]):
    """The law of an earlier solve, which a model may take as its start."""


def continuable(record: Any) -> Any:
    """The `Law` that holds this record. It is found as a subclass, as models cannot import it."""
    law: Any = Continuable.__subclasses__()[0]
    return law(record)


def inside(facade: Facade[_Inside]) -> _Inside:
    """The record behind a public object."""
    return facade._inside
