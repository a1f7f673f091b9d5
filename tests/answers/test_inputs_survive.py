"""No output replaces a file that the model was read from."""

import os
import pickle

import pytest

import dgpc
from dgpc._cli.main import main

TEXTS = {
    "m.toml": 'equations = "du = -b*u dt"\nparameters.b = 1\ninitial.u.samples = "data.csv"\n',
    "data.csv": "u\n1\n2\n",
}
WAYS = ["m.toml", "data.csv", "sub/../data.csv", "soft.csv", "hard.csv", "linked/data.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in TEXTS.items():
        (tmp_path / name).write_text(text)
    os.mkdir("sub")
    os.symlink("data.csv", "soft.csv")
    os.symlink(tmp_path, "linked")
    os.link("data.csv", "hard.csv")
    yield tmp_path
    assert {name: (tmp_path / name).read_text() for name in TEXTS} == TEXTS


@pytest.mark.parametrize("flag", ["--csv", "--json", "--save"])
@pytest.mark.parametrize("path", WAYS)
def test_the_command(flag, path, capsys):
    assert main(["run", "m.toml", "--t-end", "1", "--set", "u=1", flag, path]) == 2
    printed = capsys.readouterr()
    assert "would overwrite the input" in printed.err
    assert not printed.out


def test_the_library(folder):
    model = dgpc.SDE.from_file("m.toml")
    os.chdir("sub")
    first = dgpc.solve(model.replace(parameters={"b": 2}), 1)
    continued = dgpc.solve(dgpc.SDE("du = -u dt", initial=first.at(1)), 2)
    for solution in (first, pickle.loads(pickle.dumps(first)), continued):
        for write in (solution.to_csv, solution.to_json, solution.save):
            for path in WAYS:
                with pytest.raises(dgpc.ModelError, match="would overwrite the input"):
                    write(folder / path)
            write("data.csv")  # another file of that name, which may be written again and again
    assert dgpc.load("data.csv").mean("u")[-1] == continued.mean("u")[-1]
    assert os.fsencode(folder) not in (folder / "sub" / "data.csv").read_bytes()
