"""Remembers the files that a model was read from, so that no output replaces one."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_found: ContextVar[list[str] | None] = ContextVar("files_read", default=None)


@contextlib.contextmanager
def files_read() -> Iterator[list[str]]:
    """A list that gets the full path of each file that is read within the context."""
    found: list[str] = []
    token = _found.set(found)
    try:
        yield found
    finally:
        _found.reset(token)


def note(path: str | os.PathLike[str]) -> None:
    if (found := _found.get()) is not None:
        found.append(os.path.realpath(path))


def same_as(path: str | os.PathLike[str], files: Iterable[str]) -> str | None:
    """The one of `files` that `path` leads to, by any link or spelling. Devices do not count."""
    for file in files:
        with contextlib.suppress(OSError, ValueError):
            if os.path.isfile(file) and os.path.samefile(os.path.realpath(path), file):
                return file
    return None
