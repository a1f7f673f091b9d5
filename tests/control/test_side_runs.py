"""Trial runs on spare threads."""

import threading

import pytest
from numpy.testing import assert_array_equal

import dgpc
from bench.reference import load_case
from dgpc._base.clock import Clock, OutOfTime
from dgpc._control.side_runs import SideRuns


@pytest.mark.parametrize(("name", "rtol"), [("van_der_pol", 1e-4), ("bursts", 1e-2)])
def test_results_do_not_depend_on_the_threads(name, rtol):
    """On bursts the lattice fails, with runs still under way."""
    before = threading.active_count()
    one, *others = (dgpc.solve(load_case(name).model(), rtol=rtol, threads=n) for n in (1, 2, 7))
    for other in others:
        assert_array_equal(other.cov(), one.cov())
        assert_array_equal(other.error.cov(), one.error.cov())
    assert threading.active_count() == before


def test_the_caller_gets_results_and_is_left_the_failures_and_the_rest():
    begun = threading.Event()

    def endless(clock):
        begun.set()
        while True:
            clock.check()

    jobs = {"untaken": lambda _: 1, "endless": endless, "bad": lambda _: 1 / 0, "good": lambda _: 2}
    before = threading.active_count()
    runs = SideRuns(jobs, 1)
    runs.start()
    try:
        assert begun.wait(60)
        found = [runs.take(key, Clock()) for key in ("good", "bad", "untaken", "unknown")]
        with pytest.raises(OutOfTime):
            runs.take("endless", Clock(0.0))
    finally:
        runs.close()
    assert found == [2, None, None, None]
    assert threading.active_count() == before
