"""Work stops when it is told to: at the deadline, and when Python exits."""

import subprocess
import sys

import pytest

import dgpc
from dgpc._base.clock import Clock, OutOfTime

DAEMONS = """
import threading, dgpc
from dgpc._base.progress import Progress

def update(self, label, fraction):
    if fraction > 0:
        solving.set()

def work():
    model = dgpc.SDE("dx = y dt; dy = (-y - x**3) dt + dW", initial={"x": 1, "y": 0})
    while True:
        %s

solving, Progress.update = threading.Event(), update
for _ in range(2):
    threading.Thread(target=work, daemon=True).start()
solving.wait()
"""


@pytest.mark.parametrize(
    "call",
    [
        "dgpc.solve(model, 1, method=dgpc.MonteCarlo(10_000, 1e-6), threads=2)",
        "dgpc.solve(model, 50, rtol=1e-11, threads=2)",
    ],
)
def test_python_exits_while_daemon_threads_solve(call):
    done = subprocess.run([sys.executable, "-c", DAEMONS % call], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_deadline_is_seen_among_high_cumulants(monkeypatch):
    """The clock here runs out at the hundredth cumulant, of 68,000 in the first run alone."""
    cumulant, calls = dgpc._core.Law.cumulant, []

    def counted(law, factors):
        calls.append(factors)
        return cumulant(law, factors)

    def check(self):
        if len(calls) >= 100:
            raise OutOfTime

    monkeypatch.setattr(dgpc._core.Law, "cumulant", counted)
    monkeypatch.setattr(Clock, "check", check)
    text = "\n".join(f"dx{i} = (x{(i + 1) % 5} - x{i}**3) dt + 0.1 dW{i}" for i in range(5))
    model = dgpc.SDE(text, initial={f"x{i}": 1 for i in range(5)})
    with pytest.warns(dgpc.AccuracyWarning, match="max_seconds"):
        solution = dgpc.solve(model, 0.5, order=12, threads=1)
    assert len(calls) == 100
    assert solution.t[-1] == 0.5
