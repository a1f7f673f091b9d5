"""The Python examples in the README and the docs run, from the top of each page to its end."""

import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import dgpc
from dgpc._cli.main import main

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
CLASSES = ("SDE", "Solution", "Law", "Sweep", "FirstPassage", "Autocovariance", "Spectrum")
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]


def code_of(text):
    """The page's code, each line at its own number."""
    code = ""
    for block in BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path, monkeypatch):
    script = tmp_path / f"{page.stem}_page.py"
    script.write_text(code_of(page.read_text("utf-8")), "utf-8")
    (tmp_path / "examples").mkdir()
    (tmp_path / "examples" / "models").symlink_to(ROOT / "examples" / "models")
    monkeypatch.setenv("MPLBACKEND", "agg")
    command = [sys.executable, "-W", "error", script]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


def test_the_commands_of_the_command_line_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    commands = re.findall(r"^dgpc (.*)$", text, re.MULTILINE)
    assert commands
    for command in commands:
        assert main(shlex.split(command)) == 0, command


def test_the_reference_has_every_public_name_and_argument():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name in dgpc.__all__:
        public = getattr(dgpc, name)
        assert f"`{name}" in text
        if name in CLASSES:
            members = [member for member in dir(public) if not member.startswith("_")]
            assert all(re.search(rf"[`.]{member}[`(]", text) for member in members), name
        elif not name.endswith(("Error", "Warning")):
            (listed,) = re.findall(rf"`{name}\(([^`]*)\)`", text)
            arguments = re.findall(r"(?:^|, )\**(\w+)", listed)
            assert arguments == list(inspect.signature(public).parameters)
