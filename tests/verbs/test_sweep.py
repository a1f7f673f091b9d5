"""Sweeps on threads, on processes and on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dgpc
from dgpc import SDE, AccuracyWarning, ModelError, SolverError
from dgpc._base.progress import Progress
from dgpc._verbs import stopping

MODEL = SDE("du = -u/tau dt + s dW", initial={"u": 1}, parameters={"tau": 1, "s": 0.5})
ENDLESS = dgpc.MonteCarlo(10_000, 1e-7, 0)


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


def final_variance(solution):
    return solution.var("u")[-1]


def exact_variance(tau, s=0.5):
    return -(s**2) * tau / 2 * np.expm1(-2 / tau)


def test_a_grid_of_parameters_and_initial_values():
    tau, start = np.array([0.5, 1, 2]), [0.0, dgpc.Normal(0, 1)]
    result = dgpc.sweep(MODEL, {"tau": tau, "u": start}, t_eval=[0.5, 1])
    assert result.points[1] == {"tau": 0.5, "u": start[1]}
    truth = exact_variance(tau)[:, None] + np.outer(np.exp(-2 / tau), [0, 1])
    assert_allclose(result.collect(final_variance), truth, 1e-4, 0)
    assert result.collect(lambda sol: sol.mean("u")).shape == (3, 2, 2)
    assert repr(result) == "Sweep over tau, u: 6 of 6 points solved, 6 converged"


def test_failed_points_do_not_lose_the_others():
    model = SDE("du = u**2/tau dt", initial={"u": 1}, parameters={"tau": 1})
    with pytest.warns(AccuracyWarning, match="2 of 4 points failed.*tau = 0.5: SolverError"):
        result = dgpc.sweep(
            model, {"tau": [2, 0.5, 0, 4]}, t_end=1, method=dgpc.Galerkin(0.01, 1, 1, 1)
        )
    means = result.collect(lambda sol: sol.mean("u")[-1])
    assert_allclose(means, [2, np.nan, np.nan, 4 / 3], 1e-6, 0)
    assert [type(error) for error in result.failures.values()] == [SolverError, ModelError]
    assert 0.4 < result.failures[1].partial.t[-1] < 0.6


def test_a_process_pool():
    tau = np.array([0.5, 1, 2])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = dgpc.sweep(MODEL, {"tau": tau}, executor=pool, t_end=1)
    assert_allclose(result.collect(final_variance), exact_variance(tau), 1e-4, 0)


def test_an_interrupt_stops_the_threads_and_keeps_finished_points(monkeypatch):
    class Pool(ThreadPoolExecutor):
        """The first point is quick. The others would take hours."""

        def submit(self, task, model, options, key):
            futures.append(super().submit(task, model, options | slower, key))
            slower["method"] = ENDLESS
            return futures[-1]

    def update(self, label, fraction):
        if label == "sweep" and fraction > 0 and futures[1].running():
            signal.raise_signal(signal.SIGINT)

    futures, slower = [], {}
    monkeypatch.setattr(Progress, "update", update)
    with Pool(1) as pool, pytest.raises(KeyboardInterrupt) as caught:
        dgpc.sweep(MODEL, {"tau": [1, 2, 3]}, executor=pool, t_end=1)
    variances = caught.value.partial.collect(final_variance)
    assert_allclose(variances, [exact_variance(1), np.nan, np.nan], 1e-4, 0)
    assert str(futures[1].exception()) == "the sweep was interrupted"
    assert futures[2].cancelled()


def interrupt_an_endless_sweep(executor, folder, monkeypatch):
    """Ctrl-C comes once a point is running in the executor's one worker."""

    def update(self, label, fraction):
        if any(folder.iterdir()):
            signal.raise_signal(signal.SIGINT)

    touch = f"open({str(folder / 'running')!r}, 'w').close()"
    code = f"from dgpc._base.progress import Progress; Progress.update = lambda *_: {touch}"
    executor.submit(exec, code, {}).result()
    monkeypatch.setattr(Progress, "update", update)
    with pytest.raises(KeyboardInterrupt):
        dgpc.sweep(MODEL, {"tau": [1, 2, 3]}, executor=executor, t_end=1, method=ENDLESS)


def test_an_interrupt_frees_a_process_pool(tmp_path, monkeypatch):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        worker = pool.submit(os.getpid).result()
        interrupt_an_endless_sweep(pool, tmp_path, monkeypatch)
        try:
            assert pool.submit(os.getpid).result(60) == worker
        except TimeoutError:
            os.kill(worker, signal.SIGKILL)
            raise


def test_an_interrupt_frees_dask_workers_on_other_machines(tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(stopping, "new_key", lambda: str(tmp_path / "no folder" / "so no file"))
    with local_cluster(1) as cluster, Client(cluster) as client:
        worker = client.submit(os.getpid, pure=False).result()
        interrupt_an_endless_sweep(client, tmp_path, monkeypatch)
        assert client.submit(os.getpid, pure=False).result(60) == worker


def test_a_bad_value_is_refused_before_any_work():
    class Pool:
        def submit(self, *task):
            pytest.fail("work was started")

    for bad in ("fast", np.nan, None, [1, 2], "1.5 +- 0.1", dgpc.Samples(np.eye(2))):
        with pytest.raises(ModelError, match="'tau'"):
            dgpc.sweep(MODEL, {"s": [1], "tau": [1, 2, bad]}, executor=Pool(), t_end=1)


def test_points_that_miss_give_one_warning():
    model = SDE("du = -u dt + dW", initial={"u": dgpc.Moments([0, 1])})
    values = {"u": [dgpc.Moments([k, 10]) for k in range(3)]}
    with pytest.warns(AccuracyWarning, match="3 of 3 points did not converge") as caught:
        dgpc.sweep(model, values, t_end=1, order=4, max_seconds=0.2)
    assert len(caught) == 1


def test_a_dask_cluster_survives_the_loss_of_a_worker(monkeypatch):
    from distributed import Client

    def kill_midway(self, label, fraction):
        if 0 < fraction < 1 and not killed.is_set():
            killed.set()
            os.kill(workers[0], signal.SIGKILL)

    killed, tau = threading.Event(), np.linspace(0.5, 2, 24)
    monkeypatch.setattr(Progress, "update", kill_midway)
    with local_cluster(2) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())
        result = dgpc.sweep(MODEL, {"tau": tau}, executor=client, t_end=1)
        client.wait_for_workers(2)
        assert workers[0] not in client.run(os.getpid, on_error="ignore").values()
    assert killed.is_set()
    assert len({os.getpid(), *workers}) == 3
    assert_allclose(result.collect(final_variance), exact_variance(tau), 1e-4, 0)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"Tau": [1]}, {}, "Did you mean 'tau'"),
        ({"tau": 1}, {}, "needs a list"),
        ({"tau": []}, {}, "needs a list"),
        ([1, 2], {}, "values such as"),
        ({"tau": range(2000), "s": range(2000)}, {}, "exceeds the limit"),
        ({"tau": [1]}, {"tend": 1}, "Did you mean 't_end'"),
        ({"tau": [1, 2]}, {"t_end": 1, "rtol": -1}, "rtol"),
        ({"tau": [1]}, {"executor": ThreadPoolExecutor}, "executor must be"),
    ],
)
def test_bad_sweeps(values, options, message):
    with pytest.raises(ModelError, match=message):
        dgpc.sweep(MODEL, values, **options)


def test_every_function_can_be_swept():
    taus, omega = np.array([0.5, 2.0]), np.array([0.0, 1.0])
    variances = taus / 8
    fenced = SDE("dx = dW", initial={"x": 0}, parameters={"tau": 1}, absorb=["x > tau", "x < -1"])
    for model, using, options, statistic, truth in [
        (MODEL, dgpc.stationary, {"expect": ["u^2"]}, lambda x: x.expect("u^2"), variances),
        (MODEL, dgpc.autocovariance, {"lags": [0]}, lambda x: x.cov("u")[0], variances),
        (MODEL, dgpc.spectrum, {"omega": omega}, lambda x: x.psd("u")[0], taus**2 / 4),
        (fenced, dgpc.first_passage, {}, lambda x: x.mean(), taus),
        (
            fenced,
            dgpc.solve,
            {"t_eval": [40]},
            lambda x: x.absorbed("x < -1")[0],
            taus / (1 + taus),
        ),
    ]:
        grid = dgpc.sweep(model, {"tau": taus}, using=using, **options)
        assert_allclose(grid.collect(statistic), truth, 1e-4, 0)


def test_a_function_gets_only_its_own_options():
    with pytest.raises(ModelError, match="'t_end' is not an option of spectrum"):
        dgpc.sweep(MODEL, {"tau": [1]}, using=dgpc.spectrum, t_end=1)
    with pytest.raises(ModelError, match="using must be one of"):
        dgpc.sweep(MODEL, {"tau": [1]}, using="spectrum")
