"""Several certifiers, on this machine and on a real Dask cluster bound to loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest

import gearopt
from gearopt.checker import crew
from running import CASES, assert_right, endless_problem, network_problem, start, wait_for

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


SCHEDULER = """
import time, distributed
cluster = distributed.LocalCluster(1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
                                   dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0")
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""


@pytest.fixture
def scheduler():
    """A process that can be killed or stopped, and its address."""
    with subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@pytest.mark.parametrize(("number", "reason"), [(signal.SIGKILL, "was lost"), (signal.SIGSTOP, "terminated")])
def test_a_lost_or_stalled_scheduler_leaves_the_bounds(tmp_path, scheduler, number, reason):
    """A stalled one must not keep the run from seeing a signal, or its time limit."""
    run, (server, address) = tmp_path / "run", scheduler
    process = start("optimize", endless_problem(tmp_path), "--run-dir", run, "--scheduler", address, "--json")
    try:
        wait_for(lambda: (run / "options.json").exists() and gearopt.status(run).upper is not None)
        server.send_signal(number)
        if number == signal.SIGSTOP:
            seconds = gearopt.status(run).result.seconds
            wait_for(lambda: gearopt.status(run).result.seconds > seconds + 3)
            process.terminate()
        output, errors = process.communicate(timeout=60)
    finally:
        process.kill()
    result = json.loads(output)
    assert process.returncode == 3 and reason in result["reason"] and result["upper"] is not None
    assert "Traceback" not in errors, errors


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_lost_or_stalled_scheduler_leaves_a_check_without_a_verdict(tmp_path, monkeypatch, scheduler, number):
    server, address = scheduler
    run = gearopt.optimize(CASES / "narrow_peak.toml", run_dir=tmp_path / "run", workers=0, check=False).run_dir
    submit = crew.Crew.submit

    def struck(*call):
        server.send_signal(number)
        monkeypatch.setattr("gearopt.scheduler.STALL_SECONDS", 1.0)
        submit(*call)

    monkeypatch.setattr(crew.Crew, "submit", struck)
    monkeypatch.setattr(crew, "_PATIENCE", 0.2)
    found = gearopt.check(run, scheduler=address)
    assert not found.valid and str(found).startswith("Not checked")
    assert number == signal.SIGKILL or "stopped answering" in found.reason


def test_a_scheduler_that_is_stalled_from_the_start(monkeypatch, scheduler):
    server, address = scheduler
    server.send_signal(signal.SIGSTOP)
    monkeypatch.setattr("gearopt.scheduler.STALL_SECONDS", 1.0)
    with pytest.raises(gearopt.InputError, match="it does not answer"):
        gearopt.optimize(CASES / "narrow_peak.toml", scheduler=address)


def test_a_fault_in_dask_is_no_verdict(tmp_path, monkeypatch, client):
    run = gearopt.optimize(CASES / "narrow_peak.toml", run_dir=tmp_path / "run", workers=0, check=False).run_dir
    monkeypatch.setattr(distributed.Client, "submit", lambda *_, **__: [][0])
    assert str(gearopt.check(run, scheduler=client.scheduler.address)).startswith("Not checked")
