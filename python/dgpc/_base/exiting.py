"""Ends the solves of daemon threads before Python exits.

Python kills a daemon thread when it next asks for the interpreter, and that aborts the process if
the thread is inside the compiled core. So at exit, each such solve is ended by a `SystemExit`,
which a thread takes in silence, and Python waits until they have all left dgpc.
"""

from __future__ import annotations

import atexit
import sys
import threading
import time
from types import FrameType

_PATIENCE = 10.0
"""The seconds after which Python exits anyway. A solve stops within a fraction of one."""

_exiting = threading.Event()


def leave_if_exiting() -> None:
    if _exiting.is_set() and threading.current_thread().daemon:
        raise SystemExit


def _is_inside(frame: FrameType | None) -> bool:
    while frame is not None and not str(frame.f_globals.get("__name__")).startswith("dgpc."):
        frame = frame.f_back
    return frame is not None


@atexit.register
def _wait_for_daemons() -> None:
    _exiting.set()
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        frames = sys._current_frames()
        daemons = (thread for thread in threading.enumerate() if thread.daemon)
        if not any(_is_inside(frames.get(thread.ident or 0)) for thread in daemons):
            return
        time.sleep(0.005)
