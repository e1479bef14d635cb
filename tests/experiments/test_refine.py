"""`refine`: a simulator that runs unattended."""

import csv
import json
import shlex
import shutil
import sys
import threading
import time
from contextlib import closing
from itertools import product

import numpy as np
import psutil
import pytest
import tomli_w

import gearopt
from gearopt import InputError
from gearopt.cli import main
from gearopt.experiments.bench import Bench
from gearopt.experiments.campaign import Campaign, recorded_rows
from gearopt.experiments.choosing.hazards import clear_of_failures
from gearopt.experiments.choosing.space import Space
from gearopt.experiments.record import Record
from gearopt.experiments.simulator import Simulator
from gearopt.problem.load import load_unmodelled
from running import start, wait_for

LINE = {"outputs": ["y"], "maximize": "y", "variables": {"x": {"range": [0, 1], "radius": 0.05}}}
# Logs each call. From the seventh on it hangs, for as long as the file `hang` exists.
SIMULATOR = """
import json, os, sys, time
x = json.load(sys.stdin)["x"]
with open(sys.argv[1] + "/calls", "a+") as log:
    print(x, os.getpid(), file=log, flush=True)
    log.seek(0)
    late = len(log.readlines()) > 6
while late and os.path.exists(sys.argv[1] + "/hang"):
    time.sleep(0.1)
print(json.dumps({"y": 1 - (x - 0.4) ** 2}))
"""


def python(code):
    return sys.executable, "-S", "-c", code


def gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def table(run):
    return list(csv.DictReader((run / "measurements.csv").read_text().splitlines()))


def campaign(function, budget, problem=LINE, parallel=1, client=None, first=None):
    space = Space(load_unmodelled(problem))
    record = Record(space.problem, None)
    with closing(Bench(Simulator(function, ("y",), 60), record, parallel, client)) as bench:
        Campaign(space, budget, first or budget, 0).run(record, bench, 0, float("inf"), None)
    return space, record


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import sys; sys.exit('no licence')", "exit code 1: no licence"),
        ("import os; os.kill(os.getpid(), 9)", "was killed"),
        ("""print('{"y": NaN}')""", "gave nan for 'y'"),
        ("""print('{"y": null}')""", "gave None for 'y'"),
        ("""print('{"Y": 1}')""", "gave no 'y'; did you mean 'Y'?"),
        ("""print('\\x1b[1mdiverged\\n{"y": 1}')""", "diverged"),
        ("pass", "printed nothing"),
        ("while True: print('x' * 9999)", "more than 1 MB"),
    ],
)
def test_a_failure_is_recorded_with_its_cause(code, cause):
    outcome = Simulator(python(code), ("y",), 60).measure({"x": 1})
    assert cause in outcome.failure and outcome.failure.isprintable() and not outcome.outputs


def test_a_hang_ends_with_its_children():
    outcome = Simulator(("sh", "-c", "sleep 100 & echo $! >&2; wait"), ("y",), 1).measure({})
    assert outcome.failure.startswith("ran over the time limit of 1 s: ")
    wait_for(lambda: gone(outcome.failure.split()[-1]), 10)


def test_no_shell_reads_the_command_or_the_inputs():
    code = "import json, sys; print(json.dumps({'y': len(sys.argv[1] + json.load(sys.stdin)['c'])}))"
    assert Simulator((*python(code), "$HOME;*"), ("y",), 60).measure({"c": "`é`"}).outputs == {"y": 10}


def test_as_many_run_at_once_as_asked():
    meeting, inside, most = threading.Barrier(3, timeout=60), set(), []

    def device(inputs):
        inside.add(inputs["x"])
        meeting.wait()
        most.append(len(inside))
        time.sleep(0.02)
        inside.remove(inputs["x"])
        return inputs["x"]

    _, record = campaign(device, 9, parallel=3, first=6)
    assert [trial.outcome.outputs["y"] for trial in record.trials] == [trial.inputs["x"] for trial in record.trials]
    assert max(most) == 3 and len(most) == 9


def test_on_a_cluster():
    from distributed import Client

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **local
    ) as client:
        _, record = campaign(lambda inputs: "Dask" in threading.current_thread().name, 4, parallel=2, client=client)
    assert [trial.outcome.outputs for trial in record.trials] == [{"y": 1}] * 4


def test_failures_with_a_place_become_conditions_and_those_at_random_do_not():
    problem = LINE | {"variables": LINE["variables"] | {"z": {"range": [0, 1]}}}
    space, record = campaign(lambda inputs: 1 / (inputs["x"] < 0.7), 30, problem)
    (condition,) = clear_of_failures(space, recorded_rows(record))
    assert condition.startswith("x <= ") and float(condition[5:]) == pytest.approx(0.7, abs=0.04)
    calls = iter(range(30))
    space, record = campaign(lambda inputs: 1 / (next(calls) % 6), 30, problem)
    assert recorded_rows(record).failed.sum() == 5 and not clear_of_failures(space, recorded_rows(record))


def test_a_broken_command_stops_the_run_in_its_own_words(tmp_path, capsys):
    (path := tmp_path / "p.toml").write_text(tomli_w.dumps(LINE))
    words = ["refine", str(path), "--budget", "40", "--run-dir", str(run := tmp_path / "run"), "--command"]
    assert main([*words, "no-such-program"]) == 2 and not run.exists()
    assert main([*words, shlex.join(python("import sys; sys.exit('no licence')"))]) == 2
    error = capsys.readouterr().err
    assert "no licence" in error and "`gearopt resume` with --command" in error
    with pytest.raises(InputError, match=r"give --command again$"):
        gearopt.resume(run)
    assert len(table(run)) == 5 and gearopt.status(run).failed == 0
    (run / "problem.toml").write_text(tomli_w.dumps(LINE | {"maximize": "-y"}))
    with pytest.raises(InputError, match="was edited"):
        gearopt.resume(run, function=float)


def test_a_killed_run_goes_on_without_repeating_and_ends_in_a_proof(tmp_path):
    (path := tmp_path / "p.toml").write_text(tomli_w.dumps(LINE))
    (tmp_path / "hang").touch()
    run, command = tmp_path / "run", shlex.join([*python(SIMULATOR), str(tmp_path)])

    def calls():
        return [line.split() for line in (tmp_path / "calls").read_text().splitlines()]

    with start("refine", path, "--command", command, "--budget", 10, "--run-dir", run) as process:
        try:
            wait_for(lambda: (tmp_path / "calls").exists() and len(calls()) == 7, 300)
            status = gearopt.status(run)
        finally:
            process.kill()
    assert (status.alive, status.measured, status.pending) == (True, 6, 1)
    wait_for(lambda: gone(calls()[-1][1]), 10)
    (tmp_path / "hang").unlink()
    with (run / "experiments.jsonl").open("a") as journal:
        journal.write('{"ended": 6, "outp')
    assert "killed" in str(gearopt.status(run)) and "The experiments" in gearopt.write_report(run).read_text()
    assert not any(b"json.load" in file.read_bytes() for file in run.iterdir())
    with pytest.raises(InputError, match="nothing is proved"):
        gearopt.check(run)
    with pytest.raises(InputError, match="give --command again"):
        gearopt.resume(run)

    result = gearopt.resume(run, function=command, budget=12, workers=0)
    asked = [x for x, _ in calls()]
    assert asked[6] == asked[7] and [row["x"] for row in table(run)] == asked[:6] + asked[7:] and len(asked) == 13
    assert result.status == "optimal" and result.center["x"] == pytest.approx(0.4, abs=0.03)
    assert result.device_estimate["low"] - 1e-3 < 1 - (abs(result.center["x"] - 0.4) + 0.05) ** 2
    assert gearopt.check(run, workers=0).valid and gearopt.status(run).lower == result.lower
    assert gearopt.resume(run, workers=0).center == result.center
    assert "How the advice settled" in gearopt.write_report(result).read_text()


def test_the_fit_gets_a_function_s_results_and_keeps_clear_of_its_failures(monkeypatch):
    def device(inputs):
        if inputs["alloy"] == "316L":
            raise ValueError("it melts")
        return inputs["x"] * inputs["t"]

    def refuse(spec, points, values, *_):
        assert spec.require == ('alloy != "316L"',)
        assert np.array_equal(values[:, 0], np.where(points[:, 1] == 1, np.nan, points[:, 0] * points[:, 2]), True)
        raise InputError("not today")

    monkeypatch.setattr("gearopt.studies.refinement.fit_problem", refuse)
    more = {"alloy": {"choices": ["304", "316L", "410"]}, "t": {"grid": [2, 7], "role": "environment"}}
    monkeypatch.setattr("gearopt.studies.refinement.first_runs", lambda space, budget: 18)
    result = gearopt.refine(LINE | {"variables": LINE["variables"] | more}, device, budget=20)
    assert result.status == "stopped" and result.reason == "no model fits 14 results: not today"


def test_quick_failures_do_not_stop_a_run_whose_first_result_is_on_its_way():
    calls, failed = iter(range(8)), threading.Event()

    def device(inputs):
        call = next(calls)
        if call == 7:
            failed.set()
        return 1 if call == 0 and failed.wait(60) else 1 / 0

    assert [trial.status for trial in campaign(device, 8, parallel=2)[1].trials].count("ok") == 1


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_amplifier_meets_its_requirement_in_ngspice(tmp_path, capsys):
    assert main(["example", "--amplifier", str(tmp_path)]) == 0
    words = sys.executable, "-S", str(tmp_path / "simulate.py")
    flags = ["--command", shlex.join(words), "--budget", "30", "--parallel", "2", "--workers", "0", "--json"]
    capsys.readouterr()
    assert main(["refine", str(tmp_path / "problem.toml"), "--run-dir", str(tmp_path / "run"), *flags]) == 0
    result, simulator = json.loads(capsys.readouterr().out), Simulator(words, ("gain", "level"), 60)
    sides = result["region"] | {"temperature": [-20, 70]}
    corners = [simulator.measure(dict(zip(sides, x, strict=True))).outputs for x in product(*sides.values())]
    assert all(2.9 < corner["level"] < 9.1 for corner in corners)
    assert min(corner["gain"] for corner in corners) > 13
