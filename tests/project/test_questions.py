"""One cheap reference case of each kind of question, and the short scripts in examples/."""

import dataclasses
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import dgpc
from bench import questions

EXAMPLES = Path(__file__).parents[2] / "examples"
CASES = questions.cases()


@pytest.mark.parametrize("name", ["decision", "far_tails", "trap"])
def test_a_reference_case_is_met(name):
    assert questions.verdict(questions.compare(CASES[name], 1e-4)) == "ok"


def test_the_score_sees_a_false_claim():
    rows = [row | {"value": row["value"] + 3e-4 * row["scale"]} for row in CASES["trap"].rows]
    shifted = dataclasses.replace(CASES["trap"], rows=rows)
    assert questions.verdict(questions.compare(shifted, 1e-4)) == "WRONG"


@pytest.mark.parametrize("name", ["finance", "pharmacokinetics", "neuroscience", "vibration"])
def test_an_example_runs_without_a_warning(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    plt.close("all")
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_what_solves_is_imported_on_first_use():
    code = "import sys, dgpc; print(*sys.modules); from dgpc import *; print(Law.__module__)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    *modules, home = run.stdout.split()
    assert not [name for name in modules if name.startswith(("dgpc._engines", "dgpc._verbs"))]
    assert home == "dgpc"
    assert set(dgpc.__all__) <= set(dir(dgpc))
    assert not hasattr(dgpc, "solver")
