"""Stops the running points of a sweep, in whichever process they are.

A task holds only the key of its sweep, so it can be pickled. The word that a sweep has stopped
reaches threads through a set in this module, other processes of the same machine through an empty
temporary file, and Dask's workers through a call on each of them.
"""

from __future__ import annotations

import atexit
import contextlib
import os
import threading
import time
from contextvars import ContextVar
from typing import Any

in_sweep: ContextVar[bool] = ContextVar("in_sweep", default=False)
"""Whether a solve is a point of a sweep, which gives one warning for all its points."""

_LOOK_SECONDS = 0.1
_stopped: set[str] = set()


def new_key() -> str:
    """The path of the file that will say that the sweep has stopped."""
    import tempfile

    name = f"dgpc-stop-{os.urandom(16).hex()}"
    try:
        return os.path.join(tempfile.gettempdir(), name)
    except OSError:  # no folder can be written
        return os.path.join(os.devnull, name)


def stop(key: str, executor: Any) -> None:
    _note(key)
    with contextlib.suppress(OSError), open(key, "x"):
        atexit.register(_remove, key)
    if hasattr(executor, "get_executor"):
        with contextlib.suppress(Exception):  # a cluster that is gone has nothing left to stop
            executor.run(_note, key)


def _note(key: str) -> None:
    _stopped.add(key)


def _remove(path: str) -> None:
    with contextlib.suppress(OSError):
        os.remove(path)


class Stop(threading.Event):
    """An event that is set once the sweep with this key has stopped."""

    def __init__(self, key: str) -> None:
        super().__init__()
        self._key = key
        self._next_look = 0.0

    def is_set(self) -> bool:
        if (now := time.monotonic()) >= self._next_look:
            self._next_look = now + _LOOK_SECONDS
            if os.path.exists(self._key):
                self.set()
        return self._key in _stopped or super().is_set()
