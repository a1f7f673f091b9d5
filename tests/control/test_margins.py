"""What the witness, the scouts and the rivals make of answers that are spoiled on purpose."""

import dataclasses
import math
from types import SimpleNamespace

import numpy as np
import pytest

import dgpc
from dgpc import _core
from dgpc._base.clock import Clock
from dgpc._base.facade import inside
from dgpc._control.outcome import Outcome
from dgpc._control.rare import Event
from dgpc._control.refined import RefinedTrack
from dgpc._control.request import Request
from dgpc._control.sampled import SampledTrack
from dgpc._control.scrutiny import Scrutiny
from dgpc._control.targets import Targets
from dgpc._control.witness import Witness
from dgpc._engines.compiled import Compiled
from dgpc._engines.cubature import CubatureEngine
from dgpc._engines.ladder import least_for
from dgpc._engines.quasi_monte_carlo import QuasiMonteCarloEngine
from dgpc._engines.seam import Problem


def advance(track):
    for key in track.missing(track.plan):
        track.run(key, math.inf)
    track.judge()


def judged(equations="dx = -x dt + dW", sampled=True, **initial):
    model = inside(dgpc.SDE(equations, initial=initial or {"x": 1}))
    problem = Problem(Compiled(model, Clock(), 1), np.array([1.0]), 1e-3, 2, None)
    targets = Targets(model.system, Request(1e-3, 0, 2, 60, 1, False))
    kind, engine = (
        (SampledTrack, QuasiMonteCarloEngine) if sampled else (RefinedTrack, CubatureEngine)
    )
    track = kind(engine().families(problem)[0], problem, targets)
    advance(track)
    return track


def claim(track, shift):
    """A verdict that is sure of itself, and differs from the track's by this much."""
    return dataclasses.replace(track.best, table=track.best.table + shift, errors=np.zeros(1))


def test_the_witness_disputes_what_lies_beyond_its_slack():
    track = judged()
    witness, error = Witness(track, advance), track.best.changes * [0, 1]
    assert witness.dispute(claim(track, -1.4 * error)) is None
    assert witness.dispute(claim(track, -1.6 * error))[0, 1] == pytest.approx(2.6 * error[0, 1])


def test_the_witness_allows_only_a_few_paths_for_a_tail_that_it_missed():
    """The four furthest of 512 normal points hold 6% of the variance, and eight hold 11%."""
    track = judged()
    witness, slack = Witness(track, advance), 1.5 * track.best.changes * [0, 1]
    variance = track.best.table * [0, 1]
    assert witness.dispute(claim(track, slack + 0.04 * variance)) is None
    assert witness.dispute(claim(track, slack + 0.09 * variance)) is not None


def test_a_rival_contradicts_by_what_lies_beyond_three_of_its_errors():
    track = judged(sampled=False)
    reach = track.best.errors[:, None] * track.best.tolerance
    scrutiny = Scrutiny([track], advance)
    assert not scrutiny.rivalry(claim(track, 2.9 * reach)).any()
    assert scrutiny.rivalry(claim(track, 3.1 * reach)).all()


def test_the_runs_do_not_get_the_whole_tolerance():
    track = judged()
    assert Outcome(track.problem, track.targets, Scrutiny([], advance)).allowance <= 0.98


def test_with_a_kink_the_error_exceeds_the_last_change():
    assert least_for(judged("dx = -abs(x) dt + dW").problem.survey, 0.3) >= 1.5


@pytest.mark.parametrize(("ratio", "is_kept"), [(0.71, True), (0.76, False)])
def test_an_excursion_has_to_shrink_with_the_step(ratio, is_kept):
    track = judged(sampled=False)
    plan = track.plan = track._judged.plan
    for level, excursion in ((plan.level, 0.005 * ratio), (plan.level - 1, 0.005)):
        track.finished[level, plan.stepped].trace.excursion = excursion
    track.judge()
    assert (track.best is not None) == is_kept


@pytest.mark.parametrize(("share", "is_lost"), [(0.14, False), (0.16, True)])
def test_a_variance_that_rests_on_one_path_is_unresolved(share, is_lost):
    x = np.append(np.resize([-1.0, 1.0], 4095), math.sqrt(4095 * share / (1 - share)))
    law = _core.Law.from_points(x[None], np.ones(4096))
    assert judged().tails((law,), np.array([[0.0, 1.0]]))[1].all() == is_lost


def test_what_lies_beyond_the_largest_path_of_a_heavy_tail_is_counted():
    """For squares with the tail y^(-1/0.7), the true variance is 1/0.3. Few samples reach it."""
    track, rng, covered = judged(), np.random.default_rng(0), []
    for _ in range(200):
        squares = rng.random(4096) ** -0.7
        law = _core.Law.from_points(
            (np.sqrt(squares) * np.resize([-1, 1], 4096))[None], np.ones(4096)
        )
        beyond = track.tails((law,), np.array([[0.0, squares.mean()]]))[0][0, 1]
        covered.append(squares.mean() + beyond >= 1 / 0.3)
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize(("held", "is_missed"), [(1 / 25, False), (1 / 35, True)])
def test_a_law_must_hold_a_fair_share_of_a_rare_event(held, is_missed):
    chance = math.erfc(4 / math.sqrt(2)) / 2
    event = Event(0, None, np.ones(1), np.ones(1), lambda: held * chance, deviate=4.0)
    assert event.is_missed == is_missed
    assert event.chance >= 3.6 * chance


def test_an_event_gets_the_probability_that_its_heats_imply():
    """A hundred attempts at a deviate of five succeed with the probability 2.9e-5."""
    event = Event(0, lambda places: places[0] > 0, np.ones(1), np.ones(1), SimpleNamespace)
    for heat in (2.2, 1.6):
        chance = -math.expm1(-100 * math.erfc(5 / heat / math.sqrt(2)) / 2)
        event.observe((np.arange(100_000) < 100_000 * min(chance, 0.45))[None] * 1.0, heat)
    assert 2.9e-5 <= event.chance <= 0.03
