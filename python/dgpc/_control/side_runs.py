"""Whole runs on the spare threads, for an engine whose steps are too short to share.

They are only a cache. The caller still asks for each run in its own order, and does any that no
thread took or that failed here, so the outcome does not depend on the number of threads.
"""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Hashable, Mapping
from typing import Generic, TypeVar

from .._base.clock import Clock, cancellation

_Key = TypeVar("_Key", bound=Hashable)
_Result = TypeVar("_Result")

_PAUSE = 0.02


class SideRuns(Generic[_Key, _Result]):
    """The threads take the last jobs first, and the caller asks for the first jobs first."""

    def __init__(self, jobs: Mapping[_Key, Callable[[Clock], _Result]], threads: int) -> None:
        self._waiting = dict(jobs)
        self._ended = {key: threading.Event() for key in jobs}
        self._results: dict[_Key, _Result] = {}
        self._closing = threading.Event()
        self._wanted = min(threads, len(jobs))
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        with contextlib.suppress(RuntimeError):  # The system may have no more threads to give.
            for _ in range(self._wanted):
                thread = threading.Thread(target=self._serve, name="dgpc")
                thread.start()
                self._threads.append(thread)

    def take(self, key: _Key, clock: Clock) -> _Result | None:
        """None if the caller has to do the job itself."""
        if key not in self._ended or self._waiting.pop(key, None) is not None:
            return None
        while not self._ended[key].wait(_PAUSE):
            clock.check()
        return self._results.pop(key, None)

    def close(self) -> None:
        self._closing.set()
        self._waiting.clear()
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        cancellation.set(self._closing)
        while True:
            try:
                key, job = self._waiting.popitem()
            except KeyError:
                return
            # The caller meets any failure again when it repeats the job, and reports it then.
            with contextlib.suppress(Exception, KeyboardInterrupt):
                self._results[key] = job(Clock())
            self._ended[key].set()
