"""A bar appears when asked for, or on long work in a terminal, and never otherwise."""

import io
import sys

import pytest

from dgpc._base import progress as _progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("show", "stream", "seconds", "shown"),
    [
        (True, io.StringIO, 0, True),
        (False, Terminal, 9, False),
        (None, Terminal, 9, True),
        (None, Notebook, 9, True),
        (None, Terminal, 0.5, False),
        (None, io.StringIO, 9, False),
    ],
)
def test_when_a_bar_is_shown(monkeypatch, show, stream, seconds, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(_progress, "monotonic", lambda: 0.0)
    with _progress.Progress(show) as bar:
        monkeypatch.setattr(_progress, "monotonic", lambda: seconds)
        bar.update("run 3", 0.25)
    text = sys.stderr.getvalue()
    assert "run 3  25%" in text if shown else text == ""
