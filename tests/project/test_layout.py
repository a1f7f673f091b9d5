"""Imports between folders run one way, in the order that docs/architecture.md lists them."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGE, SOURCES = ROOT / "python" / "dgpc", ROOT / "cpp" / "src"
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")
PYTHON = re.findall(r"^\| `(_\w+)` \|", PAGE, re.MULTILINE)
CPP = re.findall(r"^\| `src/(\w+)` \|", PAGE, re.MULTILINE)


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == 2 and node.module:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom) and node.level == 2:
            yield from (name.name for name in node.names if name.name in PYTHON)
        elif isinstance(node, ast.ImportFrom | ast.Import):
            assert not re.search(r"\bdgpc\b", ast.unparse(node)), f"{path}: use a relative import"


def test_the_page_lists_every_folder():
    assert sorted(PYTHON) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))
    assert sorted(CPP) == sorted(path.name for path in SOURCES.iterdir())
    assert len([path for path in PACKAGE.iterdir() if path.name != "__pycache__"]) <= 20


@pytest.mark.parametrize("folder", PYTHON)
def test_python_imports_only_from_below(folder):
    for path in (PACKAGE / folder).glob("*.py"):
        assert set(imported_folders(path)) <= set(PYTHON[PYTHON.index(folder) :]), path


@pytest.mark.parametrize("folder", CPP)
def test_cpp_includes_only_from_below(folder):
    for path in (SOURCES / folder).iterdir():
        included = set(re.findall(r'#include "(\w+)/', path.read_text("utf-8")))
        assert included <= {"dgpc", *CPP[CPP.index(folder) :]}, path


def test_error_control_knows_no_engine_by_name():
    from dgpc._engines.registry import ENGINES

    modules = {type(engine).__module__.rpartition(".")[2] for engine in ENGINES}
    for folder in ("_control", "_statistics", "_answers"):
        for path in (PACKAGE / folder).glob("*.py"):
            assert not modules & set(re.findall(r"_engines\.(\w+)", path.read_text("utf-8"))), path


def test_no_object_reaches_into_the_private_names_of_another_file():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        own = {getattr(node, "name", None) or getattr(node, "id", None) for node in nodes}
        reads = [node for node in nodes if isinstance(node, ast.Attribute)]
        own |= {node.attr for node in reads if isinstance(node.ctx, ast.Store)}
        for node in reads:
            is_private = re.fullmatch(r"_(?!_|replace$).*", node.attr)  # `_replace` is a tuple's.
            is_own = ast.unparse(node.value) in ("self", "cls", "sys") or node.attr in own
            assert is_own or not is_private, f"{path}:{node.lineno} reads {node.attr}"
