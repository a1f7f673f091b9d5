"""A progress bar that appears only on long work that someone is watching."""

from __future__ import annotations

import sys
import threading
from time import monotonic
from typing import Any

_DELAY = 1.0
"""Seconds of work before a bar appears unasked."""
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


class Progress:
    """A context that shows a bar always, never, or (for None) on long work that is watched."""

    def __init__(self, show: bool | None) -> None:
        self._enabled = _is_watched() if show is None else show
        self._from = monotonic() + (_DELAY if show is None else 0.0)
        self._bar: Any = None

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def update(self, label: str, fraction: float) -> None:
        """Show that `fraction` of the stage `label` is done. A new stage may start again at 0."""
        if not self._enabled or monotonic() < self._from:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=1.0, desc=label, bar_format=_FORMAT, leave=False)
        self._bar.n = min(fraction, 1.0) if fraction > 0 else 0.0
        self._bar.set_description_str(label)


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread() or sys.stderr is None:
        return False
    try:
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False
