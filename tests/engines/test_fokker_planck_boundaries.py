"""Boundaries and expectations on the grid for one state, against closed forms."""

import math

import numpy as np
import pytest

import dgpc
from bench import barriers
from bench.barriers import CASES, Phi, passage, passed

GRID = dgpc.FokkerPlanck(8, nodes=18)
SLOW = {"against_the_drift", "random_drift", "steep", "valley", "weak_noise"}
"""These are left to the benchmark."""

pytestmark = pytest.mark.filterwarnings("ignore:No equation uses")


def worst_error(case, method=GRID):
    sol = dgpc.solve(case.model(), t_eval=case.times, expect=case.expect, method=method)
    return max(
        (error / (scale or 1e-300), key) for key, error, _, scale in barriers.figures(case, sol)
    )


def walk(start=0.0, equations="dx = dW", **options):
    return dgpc.SDE(equations, initial={"x": start}, **options)


@pytest.mark.parametrize("name", sorted(CASES.keys() - SLOW))
def test_closed_forms(name):
    error, key = worst_error(CASES[name])
    assert error < 1e-4, key


@pytest.mark.parametrize("seed", range(8))
def test_straight_boundaries_in_any_units_have_honest_errors(seed):
    random = np.random.default_rng(seed)
    length, period = (10 ** random.uniform(-7, 7, 2)).tolist()
    drift, slope, gap = (random.uniform([-2, -2, 0.05], [2, 2, 3]) * length).tolist()
    times = (period * np.sort(random.uniform(0.2, 3, 2))).tolist()
    case = barriers.line(drift / period, length / math.sqrt(period), gap, times, slope / period)
    sol = dgpc.solve(case.model(), t_eval=times, rtol=1e-5)
    assert sol.converged
    for key, error, estimate, scale in barriers.figures(case, sol):
        assert error <= min(3 * estimate, 1e-5 * scale), key


def test_the_error_falls_geometrically_with_the_resolution():
    for resolution in (5, 7, 9, 11):
        error, key = worst_error(CASES["approaching"], dgpc.FokkerPlanck(resolution))
        assert error < 10 ** (1 - 0.75 * resolution), key


@pytest.mark.parametrize("start", [1.0, 2.0])
def test_a_start_on_or_past_a_boundary_stays_where_it_is(start):
    sol = dgpc.solve(walk(start, absorb="x >= 1"), t_eval=[0, 1], method=GRID)
    assert sol.absorbed().tolist() == [1, 1]
    assert sol.mean("x").tolist() == [start, start]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("feller", "No path can reach the boundary 'x <= 0'"),
        ("unreachable", "No path can reach the boundary 'x <= -1'"),
        ("overtaken", "No path can reach the boundary 'hidden'"),
        ("triangle", "From t = 1 on, no paths survive"),
    ],
)
def test_the_report_says_what_is_not_reached(name, words):
    sol = dgpc.solve(CASES[name].model(), t_eval=CASES[name].times)
    assert words in " ".join(repr(sol).split())


def test_a_continued_run_keeps_the_absorbed_paths():
    def run(start, level, times):
        model = dgpc.SDE("dx = 0.5 dt + dW", initial=start, absorb=level)
        return dgpc.solve(model, t_eval=times, method=GRID)

    first = run({"x": 0}, "x >= 2 - t/2", [1]).at(1)
    same = run(first, "x >= 2 - t/2", [1, 3])
    assert same.absorbed() == pytest.approx([passed(1, 1, 2, t) for t in (1, 3)], rel=1e-5)
    assert same.flux() == pytest.approx([passage(1, 1, 2, t)["flux"] for t in (1, 3)], rel=1e-3)
    density = barriers.killed(1, 1, 2, 1)
    alive = barriers.quad(lambda y: density(y) * (1 - passed(0.5, 1, y - 1, 2)), 1, 15)
    assert run(first, "x >= 0.5", [3]).survival()[0] == pytest.approx(alive, rel=1e-5)


def test_a_boundary_may_pass_a_kink_just_at_an_output_time():
    case = CASES["stopped_early"]
    sol = dgpc.solve(case.model(), t_end=3, expect=case.expect, method=GRID)
    assert sol.expect("x > 0.5")[-1] == pytest.approx(passed(1, 1, 2, 1.5), rel=1e-5)


def test_an_event_beyond_the_last_node_of_a_short_rule_is_found():
    model = walk(0, "dx = exp(s) dW", absorb="x >= 60", parameters={"s": "normal(0, 0.5)"})
    truth = barriers.quad(
        lambda z: barriers.bell(z, 1) * passed(0, math.exp(z / 2), 60, 1), 0, 6, 12
    )
    sol = dgpc.solve(model, t_eval=[1], method=dgpc.FokkerPlanck(5, nodes=5))
    assert sol.absorbed()[0] == pytest.approx(truth, rel=0.3, abs=0)


def test_a_thin_layer_beside_a_level_that_passes_the_start_is_found():
    model = walk(0, "dx = 0.05 dW", absorb="x >= b", parameters={"b": "normal(3, 0.6)"})
    layer = barriers.quad(lambda b: barriers.bell(b - 3, 0.36) * passed(0, 0.05, b, 1), 0, 0.5)
    sol = dgpc.solve(model, t_eval=[1], method=dgpc.FokkerPlanck(6, nodes=3))
    assert sol.absorbed()[0] == pytest.approx(Phi(-5) + layer, rel=1e-2, abs=0)


def test_lines_may_die_out_while_absorption_is_rare_on_the_whole():
    model = walk(0, "dx = 1 dt + 0.05 dW", absorb="x >= b", parameters={"b": "normal(3, 0.6)"})
    truth = barriers.quad(lambda b: barriers.bell(b - 3, 0.36) * passed(1, 0.05, b, 1), -3, 0, 1, 2)
    sol = dgpc.solve(model, t_eval=[1], method=dgpc.FokkerPlanck(5, nodes=5))
    assert sol.absorbed()[0] == pytest.approx(truth, rel=0.3)


def test_a_kink_in_a_clock_gives_the_law_of_the_exit_time():
    model = dgpc.SDE("dx = dW\ndc = 1 dt", initial={"x": 0, "c": 0}, absorb="x >= 1")
    sol = dgpc.solve(model, t_eval=[3], expect=["c < 0.7"], method=dgpc.FokkerPlanck(9))
    assert sol.expect("c < 0.7")[0] == pytest.approx(passed(0, 1, 1, 0.7), rel=1e-5)


@pytest.mark.parametrize("slope", [-0.6, 0.6])
def test_a_moving_boundary_passes_a_jump_in_the_noise(slope):
    # Without a drift the stopped process keeps its mean, whichever way the boundary goes.
    model = walk(-1, "dx = (1 + (x > 0)) dW", absorb=f"x >= {-slope} + {slope}*t")
    coarse, fine = (dgpc.solve(model, t_eval=[2], method=dgpc.FokkerPlanck(r)) for r in (7, 9))
    assert fine.mean("x")[0] == pytest.approx(-1, abs=1e-5)
    assert coarse.survival()[0] == pytest.approx(fine.survival()[0], abs=1e-4)


def test_reflection_settles_with_its_far_tail():
    law = dgpc.stationary(walk(2, "dx = -x dt + sqrt(2) dW", reflect="x <= 1"), expect=["x > 9"])
    assert law.converged
    assert law.mean("x") == pytest.approx(barriers.bell(1, 1) / Phi(-1), rel=1e-6)
    assert law.expect("x > 9") == pytest.approx(Phi(-9) / Phi(-1), rel=1e-4, abs=0)


@pytest.mark.filterwarnings("ignore::dgpc.AccuracyWarning")
def test_an_infinite_expectation_does_not_converge():
    model = walk(1, "dx = -x^3 dt + dW")
    assert not dgpc.solve(model, t_eval=[1], expect=["1/abs(x - 0.3)"], max_seconds=0.3).converged


def test_what_the_grid_cannot_do_is_refused():
    with pytest.raises(dgpc.SolverError, match="two reflecting boundaries meet"):
        dgpc.solve(walk(reflect={"a": "x >= 1", "b": "x <= t - 0.5"}), t_eval=[2], method=GRID)
    clocked = dgpc.SDE("dx = dW\ndc = 1 dt", initial={"x": 0, "c": 0}, absorb="c >= 1")
    with pytest.raises(dgpc.ModelError, match="does not reach the state of the boundary"):
        dgpc.solve(clocked, t_eval=[2], method=GRID)
    both = walk(absorb="x >= a + b", parameters={"a": "normal(1, 1)", "b": "normal(0, 1)"})
    with pytest.raises(dgpc.ModelError, match="several random parameters"):
        dgpc.solve(both, t_eval=[2], method=GRID)
