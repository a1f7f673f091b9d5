"""Deadlines, cancellation and progress: what a computation checks a few times a second."""

from __future__ import annotations

import math
import threading
import time
from contextvars import ContextVar

from .exiting import leave_if_exiting
from .progress import Progress

cancellation: ContextVar[threading.Event | None] = ContextVar("cancellation", default=None)
"""Once this event is set, a solve in its context ends as if by Ctrl-C."""

_PAUSE = 0.05


class OutOfTime(Exception):
    """The deadline has passed."""


class Clock:
    def __init__(self, seconds: float = math.inf, progress: Progress | None = None) -> None:
        leave_if_exiting()
        self.seconds = seconds
        self.label = ""
        self.fraction = 0.0
        self._progress = progress
        self._cancelled = cancellation.get()
        self._started = time.monotonic()
        self._next_report = 0.0

    @property
    def remaining(self) -> float:
        return self._started + self.seconds - time.monotonic()

    def check(self) -> None:
        leave_if_exiting()
        elapsed = time.monotonic() - self._started
        if self._cancelled is not None and self._cancelled.is_set():
            raise KeyboardInterrupt
        if elapsed > self.seconds:
            raise OutOfTime
        if self._progress is not None and elapsed >= self._next_report:
            self._next_report = elapsed + _PAUSE
            self._progress.update(self.label, self.fraction)
