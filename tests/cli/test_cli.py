"""The command line: its tables, its files, its messages and its exit status."""

import csv
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dgpc
from dgpc._cli.main import main

MODELS = Path(__file__).parents[2] / "examples" / "models"
OU = 'equations = "du = -b*u dt + dW"\n[parameters]\nb = 1\n[initial]\nu = 1\n[solve]\nt_end = 1\n'
GALERKIN = ["--method", "galerkin", "--dt", "0.05", "--noise-modes", "1", "--noise-degree", "2"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder that holds ou.toml, and returns its status and its output."""
    monkeypatch.chdir(tmp_path)
    Path("ou.toml").write_text(OU)

    def command(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return command


def last_row(out):
    return out.splitlines()[-1].split()


def test_the_table_gives_statistics_with_their_errors(run):
    status, out, err = run("run", "ou.toml", "--set", "b=2", "--set", "u = normal(3, 1)")
    assert (status, err) == (0, "")
    name, t, mean, _, mean_error, variance, _, variance_error, *_ = last_row(out)
    assert (name, t) == ("u", "1")
    assert abs(float(mean) - 3 * math.exp(-2)) <= float(mean_error) < 1e-3
    assert abs(float(variance) - (0.25 + 0.75 * math.exp(-4))) <= float(variance_error) < 1e-3


def test_every_output_file(run):
    files = ["--csv", "a.csv", "--json", "a.json", "--plot", "a.png", "--save", "a.bin"]
    status, out, _ = run("run", "ou.toml", "--t-end", "1/2", "--rtol", "1e-5", *files)
    assert status == 0
    truth = pytest.approx(-math.expm1(-1) / 2, 1e-5)
    assert float(list(csv.DictReader(Path("a.csv").read_text().splitlines()))[-1]["var"]) == truth
    assert json.loads(Path("a.json").read_text())["statistics"]["u"]["var"][-1] == truth
    assert dgpc.load("a.bin").var("u")[-1] == truth
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")
    assert run("run", "a.bin") == (0, out, "")


def test_stationary(run):
    status, out, _ = run("stationary", "ou.toml", "--json", "a.json", "--plot", "a.svg")
    assert status == 0
    assert out.startswith("Stationary law: converged")
    document = json.loads(Path("a.json").read_text())
    assert document["statistics"]["u"]["var"] == pytest.approx([0.5], 1e-4)
    assert "<svg" in Path("a.svg").read_text()


def test_a_model_without_an_invariant_measure_fails(run):
    status, _, err = run("stationary", MODELS / "gbm.toml")
    assert status == 1
    assert err.startswith("dgpc: error: ")


def test_a_fixed_method_from_flags_and_from_the_file(run):
    status, out, _ = run(
        "run", "ou.toml", *GALERKIN, "--state-degree", "3", "--correction", "false"
    )
    assert status == 0
    assert "no error was estimated" in out
    assert "correction=False" in out
    method = '{ name = "monte_carlo", paths = 100, dt = 0.1, seed = 1 }'
    Path("ou.toml").write_text(f"{OU}method = {method}")
    assert "MonteCarlo(paths=2000, dt=0.1" in run("run", "ou.toml", "--paths", "2e3")[1]
    assert ": converged" in run("run", "ou.toml", "--method", "auto")[1]


def test_a_missed_tolerance_is_status_1(run):
    status, out, err = run("run", MODELS / "lorenz63.toml", "--rtol", "1e-9", "--max-seconds", "1")
    assert status == 1
    assert "NOT converged" in out
    assert err.startswith("dgpc: warning: ")


def test_a_failure_prints_what_was_computed(run):
    Path("ou.toml").write_text(OU.replace("-b*u dt + dW", "2*b*u**2 dt"))
    status, out, err = run("run", "ou.toml", *GALERKIN, "--state-degree", "2")
    assert status == 1
    assert "dgpc: error: " in err
    assert 0.3 < float(last_row(out)[1]) < 0.6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give a command"),
        (["run", "none.toml"], "no such file"),
        (["run", "."], "cannot read"),
        (["run", "cut.dgpc"], "cut off"),
        (["run", "cut.dgpc", "--rtol", "1"], "--rtol needs a model file"),
        (["run", "ou.toml", "--set", "b"], "NAME=VALUE"),
        (["run", "ou.toml", "--set", "B=2"], "Did you mean 'b'"),
        (["run", "ou.toml", "--set", "b=1,5"], "cannot read"),
        (["run", "ou.toml", "--rtol", "small"], "--rtol"),
        (["run", "ou.toml", "--t-end", "nan"], "t_end"),
        (["run", "ou.toml", "--cells", "4"], "Add --method with one of cubature"),
        (["run", "ou.toml", *GALERKIN, "--state-degree", "x"], "state_degree"),
        (["run", "ou.toml", "--csv", "none/a.csv"], "does not exist"),
        (["run", "ou.toml", "--csv", "."], "is a folder"),
        (["run", "ou.toml", "--json", "./ou.toml"], "overwrite the input"),
        (["run", "ou.toml", "--csv", "a", "--json", "a"], "overwrite the file of --csv"),
        (["run", "ou.toml", "--plot", "a.doc"], "must end in"),
    ],
)
def test_bad_input_is_status_2(run, arguments, message):
    Path("cut.dgpc").write_bytes(
        (Path(__file__).parents[1] / "saved/version_1.dgpc").read_bytes()[:99]
    )
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert sorted(os.listdir()) == ["cut.dgpc", "ou.toml"]


def test_version(run):
    assert run("--version") == (0, f"dgpc {dgpc.__version__}\n", "")


def test_a_plain_run_imports_no_extras_and_survives_an_ascii_terminal():
    command = [sys.executable, "-X", "importtime", "-m", "dgpc", "run", MODELS / "cubic.toml"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert float(last_row(done.stdout)[5]) == pytest.approx(0.7319, abs=2e-4)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"tqdm", "matplotlib", "scipy", "xarray", "dgpc._densities.questions"}


def test_a_file_on_redirected_output_follows_the_table(tmp_path):
    command = [sys.executable, "-m", "dgpc", "run", MODELS / "ou.toml", "--json", "/dev/stdout"]
    with open(tmp_path / "log", "w") as log:
        subprocess.run(command, stdout=log, check=True)
    lines = (tmp_path / "log").read_text().splitlines()
    assert lines[0].startswith("Solution at")
    assert json.loads(lines[-1])["converged"]


def test_ctrl_c_prints_what_was_computed():
    slow = [*GALERKIN[:3], "1e-4", *GALERKIN[4:], "--state-degree", "8", "--t-end", "500"]
    command = [sys.executable, "-m", "dgpc", "run", MODELS / "cubic.toml", "--progress", *slow]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stderr.read(1)  # the bar shows that the solve is under way
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130
    assert b"Traceback" not in err
    assert out.startswith(b"Solution at")


def test_survival_and_expectations_are_printed_and_drawn(run):
    model = MODELS / "decision.toml"
    flags = ["--t-end", "30", "--expect", "x > 0", "--plot", "a.svg", "--rtol", "1e-3"]
    status, out, err = run("run", model, *flags)
    assert (status, err) == (0, "")
    rows = {line.split("  ")[1]: line.split() for line in out.splitlines() if " 30 " in line}
    correct = pytest.approx(1 / (1 + math.exp(-1.6)), 2e-3)
    assert float(rows["absorbed: correct"][3]) == correct
    assert float(rows["x > 0"][4]) == correct
    assert "survival" in rows
    assert "first-passage density" in Path("a.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "column", "truth"),
    [
        (["first-passage", MODELS / "decision.toml"], "mean", [math.tanh(0.8) / 0.8] * 3),
        (["autocovariance", "ou.toml", "--lags", "0:2:3"], "cov", np.exp([0, -1, -2]) / 2),
        (["autocovariance", "ou.toml", "--lags", "0", "--t", "ln(2)"], "cov", [3 / 8]),
        (
            ["spectrum", "ou.toml", "--omega", "1:9:3:log", "--set", "b=3"],
            "psd",
            [0.1, 1 / 18, 1 / 90],
        ),
    ],
    ids=range(4),
)
def test_the_other_questions(run, arguments, column, truth):
    status, out, err = run(*arguments, "--csv", "a.csv", "--save", "a.dgpc")
    assert (status, err) == (0, "")
    rows = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert [float(row[column]) for row in rows] == pytest.approx(truth, 1e-3)
    assert run("run", "a.dgpc") == (0, out, "")
    assert run(arguments[0], "a.dgpc", "--plot", "a.svg") == (0, out, "")
    assert "<svg" in Path("a.svg").read_text()
    assert run("stationary", "a.dgpc")[0] == 2


@pytest.mark.parametrize("text", ["", "1,,2", "0:1", "0:1:1", "0:1:5:log", "1:2:3:lin", "0:inf:3"])
def test_a_list_that_cannot_be_read_is_refused(run, text):
    status, _, err = run("spectrum", "ou.toml", "--omega", text)
    assert status == 2
    assert repr(text) in err
