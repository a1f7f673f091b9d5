"""Other CMake projects can link the library in the wheel. .ci/run checks a plain install."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import dgpc
from bench.reference import load_case

ROOT = Path(__file__).parents[2]


def run(*command):
    """The output of a command, which finds the tools of this Python's environment."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build(source, folder, *options):
    run("cmake", "-S", source, "-B", folder, "-G", "Ninja", *options)
    run("cmake", "--build", folder)


@pytest.fixture(scope="module")
def wheel():
    """The folder of the wheel's CMake package."""
    if Path(dgpc._core.__file__).is_relative_to(ROOT / "python"):
        pytest.skip("dgpc is imported from its sources, not from a wheel")
    return Path(run(sys.executable, "-m", "dgpc", "cmake-dir").strip())


@pytest.fixture(params=["wheel", "unoptimised"])
def objects(request, tmp_path):
    """Files that hold the kernels. Without optimisation, nothing is inlined away."""
    if request.param == "wheel":
        return [request.getfixturevalue("wheel").parents[1] / "libdgpc.a"]
    python = f"-DPython_EXECUTABLE={sys.executable}"  # supplies Eigen where the system has none
    debug = ("-DCMAKE_BUILD_TYPE=Debug", "-DCMAKE_CXX_FLAGS_DEBUG=")
    run("cmake", "-S", ROOT, "-B", tmp_path, "-G", "Ninja", *debug, python)
    rules = (tmp_path / "build.ninja").read_text()
    names = re.findall(r"^build (\S+kernel_level\S+\.o):", rules, re.MULTILINE)
    run("cmake", "--build", tmp_path, "--target", *names)
    return [tmp_path / name for name in names]


def test_the_example_prints_the_variance(wheel, tmp_path):
    build(ROOT / "examples" / "cpp", tmp_path, f"-Ddgpc_DIR={wheel}")
    word, value = run(tmp_path / "cubic").split()
    assert word == "variance"
    assert float(value) == pytest.approx(load_case("cubic").final("var")["v"]["value"], rel=1e-5)


def test_each_kernel_level_exports_only_its_table(objects):
    """The linker merges weak symbols, which would run one level's code on another's processor."""
    listing = run(
        "nm", "--extern-only", "--defined-only", *objects, *objects[:1]
    )  # Two get headings.
    levels = [part for part in listing.split("\n\n") if "kernel_level" in part]
    assert levels
    for level in levels:
        symbols = [line.split()[-1] for line in level.strip().splitlines()[1:]]
        symbols = [name for name in symbols if "gxx_personality" not in name]  # data, not code
        assert len(symbols) == 1, level
        assert re.search("kernels_(portable|avx2|avx512)", symbols[0])


def from_the_guide(language):
    guide = (ROOT / "docs" / "cpp.md").read_text("utf-8")
    return re.search(f"```{language}\n(.*?)```", guide, re.DOTALL)[1]


def output_of(program, package, folder):
    """Builds one file as the guide says, held to C++17 and free of warnings, and runs it."""
    (folder / "main.cpp").write_text(program)
    (folder / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(mine CXX)\n"
        "add_compile_options(-std=c++17 -Wall -Wextra -Wpedantic -Werror)\n"
        "set(CMAKE_NO_SYSTEM_FROM_IMPORTED ON)\n"
        "add_executable(my_program main.cpp)\n" + from_the_guide("cmake")
    )
    build(folder, folder / "build", f"-Ddgpc_DIR={package}")
    return run(folder / "build" / "my_program")


def test_the_program_in_the_guide_runs(wheel, tmp_path):
    assert "the variance passes 1 at t = " in output_of(from_the_guide("cpp"), wheel, tmp_path)


def test_cpp_and_python_give_the_same_numbers(wheel, tmp_path):
    program = (ROOT / "cpp" / "tests" / "consumer" / "agreement.cpp").read_text()
    from_cpp = np.loadtxt(output_of(program, wheel, tmp_path).splitlines())
    from_python = []
    for start, damping, method in [
        (dgpc.Normal(1, 0.2), dgpc.Uniform(1, 2), dgpc.Galerkin(dt=0.1)),
        (1.0, dgpc.Samples([1, 3]), dgpc.Cubature(dt=0.1)),
    ]:
        model = dgpc.SDE(
            "dx = (cos(t) - b*x - sin(x)) dt + (0.5 + 0.1*x) dW",
            initial={"x": start},
            parameters={"b": damping},
        )
        solution = dgpc.solve(model, 1.0, t_eval=[0.25, 1.0], method=method)
        from_python += [
            [law.mean("x"), law.var("x"), law.cov("x", "b"), law.cumulant(x=3, b=1)]
            for law in map(solution.at, [0.25, 1.0])
        ]
    np.testing.assert_allclose(from_cpp, from_python, rtol=1e-11, atol=1e-14)
