"""Several certifiers, on this machine and on a real Dask cluster bound to loopback."""

import os
import signal

import pytest

import gearopt
from running import CASES, assert_right, network_problem

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def assert_agrees(result, problem):
    alone = gearopt.optimize(problem, workers=0)
    assert result.status == "optimal" and result.lower <= alone.upper and alone.lower <= result.upper
    assert gearopt.check(result.run_dir).valid


def test_three_certifiers_make_one_certificate(tmp_path):
    problem = network_problem(tmp_path, (7, 32, 16, 1))
    assert_agrees(gearopt.optimize(problem, workers=3, run_dir=tmp_path / "run"), problem)


def test_a_worker_is_killed_mid_run(tmp_path, client):
    problem, pids, killed = network_problem(tmp_path, (8, 24, 12, 1)), list(client.run(os.getpid).values()), []

    def kill(progress):
        if progress.open_boxes > 1 and not killed:
            killed.append(os.kill(pids[0], signal.SIGKILL))

    result = gearopt.optimize(problem, scheduler=client.scheduler.address, run_dir=tmp_path / "run", progress=kill)
    assert killed
    assert_agrees(result, problem)


def test_a_sweep_on_the_cluster(client):
    found = gearopt.sweep(CASES / "narrow_peak.toml", [0, 1], scheduler=client.scheduler.address)
    assert found.complete
    assert_right(found.results[1], "narrow_peak")
